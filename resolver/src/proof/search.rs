//! Putting a denial together from the stored links of one zone.

use transport::dnssec::{Bogus, Budget};
use transport::{Name, Record, Type};

use super::link::{HashedLink, Place, PlainLink};
use super::rules::{self, Chain, Proven};
use super::store::{Held, Position, Zone};
use crate::cache::{Answer, Outcome, Security};

pub(super) struct Search<'a, 'b> {
    apex: &'a Name,
    zone: &'a Zone,
    now: u32,
    budget: &'b mut Budget,
    /// What was found for each name so far, so that none is hashed twice.
    probed: Vec<(Name, Option<(Place<'a>, &'a Held)>)>,
}

impl<'a, 'b> Search<'a, 'b> {
    pub(super) fn new(apex: &'a Name, zone: &'a Zone, now: u32, budget: &'b mut Budget) -> Self {
        let probed = Vec::new();
        Self {
            apex,
            zone,
            now,
            budget,
            probed,
        }
    }

    pub(super) fn denial(mut self, name: &Name, qtype: Type) -> Option<Answer> {
        let needed = match rules::locate(&mut self, name).ok()?? {
            Place::Exists(_) => vec![name.clone()],
            Place::Absent { opt_out: true, .. } => return None,
            Place::Absent { encloser, .. } => {
                let wildcard = rules::wildcard_below(&encloser)?;
                match self.is_hashed() {
                    true => vec![name.suffix(encloser.label_count() + 1), encloser, wildcard],
                    false => vec![name.clone(), wildcard],
                }
            }
        };
        let outcome = if rules::nxdomain(&mut self, name) == Ok(Proven::Secure) {
            Outcome::NxDomain
        } else if rules::nodata(&mut self, name, qtype) == Ok(Proven::Secure) {
            Outcome::NoData
        } else {
            return None;
        };
        let mut used = vec![self.zone.soa.as_ref()?];
        for (_, found) in self.probed.iter().filter(|(name, _)| needed.contains(name)) {
            let (_, link) = found.as_ref()?;
            if !used.iter().any(|held| std::ptr::eq(*held, *link)) {
                used.push(link);
            }
        }
        let mut answer = Answer::new(outcome, Vec::new(), self.records(&used)?);
        answer.security = Security::Secure;
        Some(answer)
    }

    pub(super) fn wildcard(mut self, name: &Name, encloser: &Name) -> Option<Vec<Record>> {
        let proven = rules::wildcard(&mut self, name, encloser) == Ok(Proven::Secure);
        let (_, link) = self.probed.pop().filter(|_| proven)?.1?;
        self.records(&[link])
    }

    /// The records and their signatures, with the TTL that is left of the first to expire.
    fn records(&self, used: &[&Held]) -> Option<Vec<Record>> {
        let expires = used.iter().map(|held| held.expires).min()?;
        let ttl = expires.checked_sub(self.now).filter(|ttl| *ttl > 0)?;
        let records = used.iter().flat_map(|held| [&held.record, &held.signature]);
        let aged = |record: &Record| Record {
            ttl,
            ..record.clone()
        };
        Some(records.map(aged).collect())
    }

    pub(super) fn find(&mut self, name: &Name) -> Option<(Place<'a>, &'a Held)> {
        let links = &self.zone.links;
        let (_, last) = links.last_key_value()?;
        let hash = match HashedLink::new(self.apex, &last.record) {
            Some(link) => Some(self.budget.hash(name, &link.data).ok()?),
            None => None,
        };
        let position = hash.map_or_else(|| Position::Name(name.clone()), Position::Hash);
        // The last link of a hashed chain also spans the hashes before the first.
        let before = links.range(..=position).next_back();
        let held = before.map_or(last, |(_, held)| held);
        let record = (self.now < held.expires).then_some(&held.record)?;
        let place = match hash {
            Some(hash) => HashedLink::new(self.apex, record)?.place(name, hash),
            None => PlainLink::new(record.name.clone(), record)?.place(name),
        };
        Some((place?, held))
    }
}

impl<'a> Chain<'a> for Search<'a, '_> {
    fn zone(&self) -> &Name {
        self.apex
    }

    fn is_hashed(&self) -> bool {
        self.zone.parameters.is_some()
    }

    fn probe(&mut self, name: &Name) -> Result<Option<Place<'a>>, Bogus> {
        let known = self.probed.iter().position(|(known, _)| known == name);
        let index = known.unwrap_or_else(|| {
            let found = self.find(name);
            self.probed.push((name.clone(), found));
            self.probed.len() - 1
        });
        Ok(self.probed[index]
            .1
            .as_ref()
            .map(|(place, _)| place.clone()))
    }
}
