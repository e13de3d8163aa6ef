//! What each kind of answer must prove, alike for NSEC and NSEC3.

use std::fmt::Display;

use transport::dnssec::{Bogus, TypeBitmap};
use transport::{Ede, Name, Type};

use super::link::{Place, ends_zone};

/// A denial that is not bogus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proven {
    Secure,
    /// It rests on an opt-out span (RFC 5155, 9.2), or on hashes too costly to check.
    Insecure,
}

/// What it means that a name has no DS records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoDs {
    /// An unsigned zone starts at the name, or may do so.
    Unsigned,
    /// No zone starts there.
    NoCut,
}

/// Validated links of one zone's chain.
pub(super) trait Chain<'a> {
    fn zone(&self) -> &Name;

    /// Whether the links are NSEC3 records.
    fn is_hashed(&self) -> bool;

    /// What a single link says of `name`.
    fn probe(&mut self, name: &Name) -> Result<Option<Place<'a>>, Bogus>;
}

/// Where `name` stands, if the links show it.
pub(super) fn locate<'a>(
    chain: &mut dyn Chain<'a>,
    name: &Name,
) -> Result<Option<Place<'a>>, Bogus> {
    if !name.is_within(chain.zone()) {
        return Ok(None);
    }
    let own = chain.probe(name)?;
    if !chain.is_hashed() || matches!(own, Some(Place::Exists(_))) {
        return Ok(own);
    }
    // The closest encloser proof (RFC 5155, 8.3). Going down from the apex, the cost depends on
    // the depth of the zone, and not on the length of a name that anyone can ask for.
    let mut parent_exists = false;
    for labels in chain.zone().label_count()..name.label_count() {
        parent_exists = match chain.probe(&name.suffix(labels))? {
            Some(Place::Exists(types)) if ends_zone(types) => return Ok(None),
            Some(Place::Exists(_)) => true,
            Some(absent) if parent_exists => return Ok(Some(absent)),
            _ => false,
        };
    }
    Ok(own.filter(|_| parent_exists))
}

pub(super) fn nxdomain(chain: &mut dyn Chain<'_>, name: &Name) -> Result<Proven, Bogus> {
    let (encloser, opt_out) = match locate(chain, name)? {
        Some(Place::Absent { encloser, opt_out }) => (encloser, opt_out),
        Some(Place::Exists(_)) => return Err(contrary(format_args!("{name} exists"))),
        None => return Err(missing(format_args!("{name} does not exist"))),
    };
    match probe_wildcard(chain, &encloser)? {
        Some(Place::Absent { .. }) => Ok(unless(opt_out)),
        Some(Place::Exists(_)) => Err(contrary(format_args!("a wildcard matches {name}"))),
        None => Err(missing(format_args!("no wildcard matches {name}"))),
    }
}

pub(super) fn nodata(chain: &mut dyn Chain<'_>, name: &Name, qtype: Type) -> Result<Proven, Bogus> {
    let unproven = || missing(format_args!("{name} has no {qtype} records"));
    let (encloser, opt_out) = match locate(chain, name)?.ok_or_else(unproven)? {
        // An NSEC record shows itself and its signature, whatever its bits say (RFC 4035, 5.4).
        Place::Exists(types)
            if matches!(qtype, Type::NSEC | Type::RRSIG)
                && !chain.is_hashed()
                && !types.is_empty() =>
        {
            return Err(contrary(format_args!("{name} has {qtype} records")));
        }
        Place::Exists(types) => return lacks(types, name, qtype).map(|()| Proven::Secure),
        Place::Absent { encloser, opt_out } => (encloser, opt_out),
    };
    match probe_wildcard(chain, &encloser)? {
        // An unsigned delegation (RFC 5155, 8.6), or an empty name above one (its erratum 3441).
        _ if opt_out => Ok(Proven::Insecure),
        Some(Place::Exists(types)) => lacks(types, name, qtype).map(|()| Proven::Secure),
        _ => Err(unproven()),
    }
}

/// That `name` was rightly answered from the wildcard below `encloser`.
pub(super) fn wildcard(
    chain: &mut dyn Chain<'_>,
    name: &Name,
    encloser: &Name,
) -> Result<Proven, Bogus> {
    // The wildcard's signature shows that the encloser exists (RFC 5155, 8.8).
    let next_closer = name.suffix(encloser.label_count() + 1);
    let in_zone = name.is_below(encloser) && encloser.is_within(chain.zone());
    match chain.probe(&next_closer)? {
        Some(Place::Absent {
            encloser: closest,
            opt_out,
        }) if in_zone && closest == *encloser => Ok(unless(opt_out)),
        _ => Err(missing(format_args!(
            "the wildcard below {encloser} is the closest match for {name}"
        ))),
    }
}

pub(super) fn no_ds(chain: &mut dyn Chain<'_>, name: &Name) -> Result<NoDs, Bogus> {
    let unproven = || missing(format_args!("{name} has no DS records"));
    match locate(chain, name)?.ok_or_else(unproven)? {
        // Without the NS bit, any name could be passed off as a delegation (RFC 6840, 4.4).
        Place::Exists(types) if types.contains(Type::NS) || types.contains(Type::DS) => {
            lacks(types, name, Type::DS).map(|()| NoDs::Unsigned)
        }
        Place::Absent { opt_out: true, .. } => Ok(NoDs::Unsigned),
        _ => Ok(NoDs::NoCut),
    }
}

/// The wildcard below `encloser`, which has room for it since a longer name was asked for.
pub(super) fn wildcard_below(encloser: &Name) -> Option<Name> {
    encloser.child(b"*").ok()
}

fn probe_wildcard<'a>(
    chain: &mut dyn Chain<'a>,
    encloser: &Name,
) -> Result<Option<Place<'a>>, Bogus> {
    wildcard_below(encloser).map_or(Ok(None), |wildcard| chain.probe(&wildcard))
}

fn lacks(types: TypeBitmap<'_>, name: &Name, qtype: Type) -> Result<(), Bogus> {
    // An alias would have been the answer (RFC 6840, 4.3).
    let found = match qtype {
        // A compact denial lists these two and NXNAME at a name that has nothing (RFC 9824, 3).
        // No such meta-type counts as data (RFC 4034, 4.1.2).
        Type::ANY => {
            (types.types()).find(|t| !matches!(*t, Type::RRSIG | Type::NSEC) && !t.is_meta())
        }
        _ => [qtype, Type::CNAME]
            .into_iter()
            .find(|t| types.contains(*t)),
    };
    if let Some(found) = found {
        return Err(contrary(format_args!("{name} has {found} records")));
    }
    let wrong_side = match qtype {
        Type::DS => types.contains(Type::SOA) && !name.is_root(),
        _ => types.is_delegation(),
    };
    if wrong_side {
        let cause =
            format_args!("{name} {qtype} is denied by the zone on the wrong side of the cut");
        return Err(Bogus::new(Ede::DNSSEC_BOGUS, cause));
    }
    Ok(())
}

fn unless(opt_out: bool) -> Proven {
    match opt_out {
        true => Proven::Insecure,
        false => Proven::Secure,
    }
}

fn missing(claim: impl Display) -> Bogus {
    let cause = format_args!("no NSEC or NSEC3 record proves that {claim}");
    Bogus::new(Ede::NSEC_MISSING, cause)
}

fn contrary(fact: impl Display) -> Bogus {
    let cause = format_args!("the denial's own records show that {fact}");
    Bogus::new(Ede::DNSSEC_BOGUS, cause)
}
