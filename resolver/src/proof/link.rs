//! What one link of a zone's NSEC or NSEC3 chain says about a name.

use transport::dnssec::{Nsec, Nsec3, TypeBitmap};
use transport::{Name, Record, Type};

/// Where a name stands in its zone.
#[derive(Clone, Debug)]
pub(super) enum Place<'a> {
    /// With these types, or with none if it is an empty non-terminal.
    Exists(TypeBitmap<'a>),
    Absent {
        /// Its longest ancestor that exists.
        encloser: Name,
        /// It may yet be an unsigned delegation, or lie above or below one.
        opt_out: bool,
    },
}

/// Whether names below one with these types are not the zone's to deny (RFC 6840, 4.1).
pub(super) fn ends_zone(types: TypeBitmap<'_>) -> bool {
    types.is_delegation() || types.contains(Type::DNAME)
}

pub(super) struct PlainLink<'a> {
    owner: Name,
    data: Nsec<'a>,
}

impl<'a> PlainLink<'a> {
    pub(super) fn new(owner: Name, record: &'a Record) -> Option<Self> {
        let data = Nsec::parse(&record.data).filter(|_| record.rtype == Type::NSEC)?;
        Some(Self { owner, data })
    }

    /// Whether it was made for one answer, and spans no other name (RFC 9824).
    pub(super) fn is_compact(&self) -> bool {
        self.owner.child(&[0]).is_ok_and(|n| n == self.data.next)
    }

    pub(super) fn place(&self, name: &Name) -> Option<Place<'a>> {
        let (owner, Nsec { next, types, .. }) = (&self.owner, &self.data);
        if name == owner {
            return Some(Place::Exists(*types));
        }
        // The last link leads back to the apex.
        let before_next = match owner < next {
            true => name < next,
            false => name.is_below(next),
        };
        if name < owner || !before_next || name.is_below(owner) && ends_zone(*types) {
            return None;
        }
        if next.is_below(name) {
            return TypeBitmap::parse(&[]).map(Place::Exists);
        }
        let mut ancestors = name.ancestors();
        let encloser = ancestors.find(|above| owner.is_within(above) || next.is_within(above))?;
        let opt_out = false;
        Some(Place::Absent { encloser, opt_out })
    }
}

pub(super) struct HashedLink<'a> {
    owner: [u8; 20],
    pub(super) data: Nsec3<'a>,
}

impl<'a> HashedLink<'a> {
    pub(super) fn new(zone: &Name, record: &'a Record) -> Option<Self> {
        let in_chain = record.rtype == Type::NSEC3 && record.name.parent()? == *zone;
        let data = Nsec3::parse(&record.data).filter(|_| in_chain)?;
        let owner = Nsec3::owner_hash(&record.name)?;
        Some(Self { owner, data })
    }

    pub(super) fn owner(&self) -> [u8; 20] {
        self.owner
    }

    pub(super) fn parameters(&self) -> (u16, &'a [u8]) {
        (self.data.iterations, self.data.salt)
    }

    /// A hash says nothing of a name's ancestors, so the encloser given holds only if the name's
    /// parent is known to exist.
    pub(super) fn place(&self, name: &Name, hash: [u8; 20]) -> Option<Place<'a>> {
        let (owner, next) = (self.owner, self.data.next);
        if hash == owner {
            return Some(Place::Exists(self.data.types));
        }
        let covers = match owner < next {
            true => owner < hash && hash < next,
            false => owner < hash || hash < next,
        };
        let (encloser, opt_out) = (name.parent()?, self.data.opt_out);
        covers.then_some(Place::Absent { encloser, opt_out })
    }
}

/// Of what several links say, that a name exists comes first, and then any doubt.
pub(super) fn safest<'a>(places: impl IntoIterator<Item = Place<'a>>) -> Option<Place<'a>> {
    places.into_iter().max_by_key(|place| match place {
        Place::Exists(types) => (2, usize::from(!types.is_empty())),
        Place::Absent { encloser, opt_out } => (u8::from(*opt_out), encloser.label_count()),
    })
}
