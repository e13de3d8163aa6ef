//! The denial records of one reply.

use transport::dnssec::{Bogus, Budget, Keys, Nsec, Rrsig, Verified, rrsets};
use transport::{Name, Record, Type};

use super::link::{HashedLink, Place, PlainLink, safest};
use super::rules::{self, Chain, NoDs, Proven};

/// Beyond this many iterations a denial is not checked, and is insecure (RFC 9276, 3.2).
const MAX_ITERATIONS: u16 = 100;

/// The SOA, NSEC and NSEC3 records of one zone in a reply, with their signatures checked.
pub(crate) struct Proofs<'a> {
    pub(super) zone: Name,
    pub(super) sets: Vec<Verified<'a>>,
    plain: Vec<PlainLink<'a>>,
    /// Sorted by their parameters.
    hashed: Vec<HashedLink<'a>>,
    too_costly: bool,
}

impl<'a> Proofs<'a> {
    /// Checks the RRsets in `authority` that belong to the zone of `keys`, and leaves the others.
    pub(crate) fn verify(
        keys: &Keys,
        authority: &'a [Record],
        now: u32,
        budget: &mut Budget,
    ) -> Result<Self, Bogus> {
        let zone = keys.zone();
        let mut proofs = Self {
            zone: zone.clone(),
            sets: Vec::new(),
            plain: Vec::new(),
            hashed: Vec::new(),
            too_costly: false,
        };
        for rrset in rrsets(authority) {
            let mut signatures = rrset.iter().filter_map(Rrsig::of);
            let belongs = match rrset[0].rtype {
                Type::SOA => rrset[0].name == *zone,
                Type::NSEC | Type::NSEC3 => signatures.any(|rrsig| rrsig.signer == *zone),
                _ => false,
            };
            if belongs {
                proofs.add(keys.verify(rrset, now, budget)?);
            }
        }
        proofs.hashed.sort_by_key(HashedLink::parameters);
        Ok(proofs)
    }

    fn add(&mut self, set: Verified<'a>) {
        // A name has one link. Taking more would let a single signature bring in thousands.
        let record = &set.records()[0];
        match set.wildcard() {
            // A wildcard's link can be replayed under any name that it matches (CVE-2017-15105).
            Some(encloser) => {
                let owner = rules::wildcard_below(&encloser);
                (self.plain).extend(owner.and_then(|owner| PlainLink::new(owner, record)));
            }
            None => match HashedLink::new(&self.zone, record) {
                Some(link) if link.data.iterations > MAX_ITERATIONS => self.too_costly = true,
                Some(link) => self.hashed.push(link),
                None => (self.plain).extend(PlainLink::new(record.name.clone(), record)),
            },
        }
        self.sets.push(set);
    }

    /// That `name` does not exist.
    pub(crate) fn nxdomain(&self, name: &Name, budget: &mut Budget) -> Result<Proven, Bogus> {
        let rule = |chain: &mut dyn Chain<'_>| rules::nxdomain(chain, name);
        self.prove(name, budget, Proven::Insecure, rule)
    }

    /// That `name`, or the wildcard that matches it, has no records of this type.
    pub(crate) fn nodata(
        &self,
        name: &Name,
        qtype: Type,
        budget: &mut Budget,
    ) -> Result<Proven, Bogus> {
        let rule = |chain: &mut dyn Chain<'_>| rules::nodata(chain, name, qtype);
        self.prove(name, budget, Proven::Insecure, rule)
    }

    /// That the wildcard below `encloser` is the closest match for `name`.
    pub(crate) fn wildcard(
        &self,
        name: &Name,
        encloser: &Name,
        budget: &mut Budget,
    ) -> Result<Proven, Bogus> {
        let rule = |chain: &mut dyn Chain<'_>| rules::wildcard(chain, name, encloser);
        self.prove(name, budget, Proven::Insecure, rule)
    }

    /// That `name` has no DS records, and whether a zone starts there.
    pub(crate) fn no_ds(&self, name: &Name, budget: &mut Budget) -> Result<NoDs, Bogus> {
        let rule = |chain: &mut dyn Chain<'_>| rules::no_ds(chain, name);
        self.prove(name, budget, NoDs::Unsigned, rule)
    }

    /// Applies `rule` to each kind of link in the reply. A zone that is changing from one kind to
    /// the other has both.
    fn prove<T>(
        &self,
        name: &Name,
        budget: &mut Budget,
        unchecked: T,
        rule: impl Fn(&mut dyn Chain<'_>) -> Result<T, Bogus>,
    ) -> Result<T, Bogus> {
        let mut links = Links {
            proofs: self,
            hashed: self.plain.is_empty(),
            budget,
        };
        let mut result = rule(&mut links);
        if result.is_err() && !links.hashed && !self.hashed.is_empty() {
            links.hashed = true;
            result = rule(&mut links);
        }
        match result {
            Err(_) if self.too_costly && name.is_within(&self.zone) => Ok(unchecked),
            result => result,
        }
    }

    /// The seconds for which the denial holds (RFC 9077).
    pub(crate) fn ttl(&self) -> u32 {
        let soa = self.sets.iter().find_map(|set| set.records()[0].soa());
        let all = self.sets.iter().map(Verified::ttl);
        all.fold(soa.map_or(u32::MAX, |soa| soa.minimum), u32::min)
    }

    /// The RRsets that were checked, with their signatures.
    pub(crate) fn records(&self) -> Vec<Record> {
        let all = self.sets.iter().flat_map(Verified::rrset);
        all.cloned().collect()
    }
}

/// Both zones at a cut have an NSEC record there, and the two are no RRset (RFC 4035, 5.3.2).
/// Where a reply has both, this leaves the one of `zone`.
pub(crate) fn keep_own_side(authority: &mut Vec<Record>, zone: &Name) {
    let seconds = rrsets(authority).filter_map(|set| set.get(1));
    let cuts = seconds.filter(|second| second.rtype == Type::NSEC);
    let cuts: Vec<Name> = cuts.map(|second| second.name.clone()).collect();
    authority.retain(|record| match record.rtype {
        _ if !cuts.contains(&record.name) => true,
        Type::NSEC => Nsec::parse(&record.data)
            .is_some_and(|nsec| nsec.types.contains(Type::SOA) == (record.name == *zone)),
        _ => Rrsig::of(record).is_none_or(|rrsig| rrsig.signer == *zone),
    });
}

/// The links of one kind.
struct Links<'p, 'a> {
    proofs: &'p Proofs<'a>,
    hashed: bool,
    budget: &'p mut Budget,
}

impl<'a> Chain<'a> for Links<'_, 'a> {
    fn zone(&self) -> &Name {
        &self.proofs.zone
    }

    fn is_hashed(&self) -> bool {
        self.hashed
    }

    fn probe(&mut self, name: &Name) -> Result<Option<Place<'a>>, Bogus> {
        let Proofs { plain, hashed, .. } = self.proofs;
        if !self.hashed {
            return Ok(safest(plain.iter().filter_map(|link| link.place(name))));
        }
        let mut places = Vec::new();
        for alike in hashed.chunk_by(|a, b| a.parameters() == b.parameters()) {
            let hash = self.budget.hash(name, &alike[0].data)?;
            places.extend(alike.iter().filter_map(|link| link.place(name, hash)));
        }
        Ok(safest(places))
    }
}
