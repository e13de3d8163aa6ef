//! Finds addresses for a zone's servers where the glue is missing or wrong.

use std::net::IpAddr;

use transport::{Name, Type};

use super::delegation::{Delegation, MAX_ADDRESSES};
use super::exchange::Endpoint;
use crate::Failure;
use crate::cache::{Entry, Outcome};
use crate::lookup::{Lookup, Mode};

/// Server names looked up for one question. A referral to hundreds of names must not turn into
/// hundreds of queries (NXNSAttack).
const MAX_NAMES: usize = 5;

/// Which names may be looked up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// Those outside the zone that came without glue.
    Glueless,
    OutsideZone,
    Any,
}

/// How far the search for one question's servers has got.
#[derive(Default)]
pub(super) struct Finder {
    /// The names tried, each with the address type that is still to be asked for.
    tried: Vec<(Name, Option<Type>)>,
    used_other_glue: bool,
    problem: Option<String>,
}

impl Finder {
    /// Takes one more step, which may find nothing. `None` when no step is left.
    pub(super) async fn next(
        &mut self,
        lookup: &mut Lookup<'_>,
        delegation: &Delegation,
        reach: Reach,
    ) -> Result<Option<Vec<Endpoint>>, Failure> {
        // A search inside a search for the same zone could find nothing that the outer will not.
        let nested = lookup.is_finding(&delegation.zone);
        let next = (!nested).then(|| self.next_question(lookup, delegation, reach));
        let Some((index, qtype)) = next.flatten() else {
            if nested {
                self.problem = Some("its servers' names depend on each other".to_owned());
            }
            return Ok(self.other_glue(lookup, delegation, reach));
        };
        lookup.budget.spend_server_lookup()?;
        let (name, remaining) = &mut self.tried[index];
        lookup.finding.push(delegation.zone.clone());
        let found = lookup.resolve_nested(name, qtype, Mode::Unchecked).await;
        lookup.finding.pop();
        let problem = match found {
            Err(failure) if lookup.budget.is_spent() => return Err(failure),
            Err(failure) => failure.to_string(),
            Ok(entry) if entry.outcome() == Outcome::NxDomain => format!("{name} does not exist"),
            Ok(entry) => {
                let usable = addresses(&entry).filter_map(|ip| lookup.settings.endpoint(ip));
                return Ok(Some(usable.collect()));
            }
        };
        (*remaining, self.problem) = (None, Some(problem));
        Ok(Some(Vec::new()))
    }

    pub(super) fn problem(&self) -> &str {
        let problem = self.problem.as_deref();
        problem.unwrap_or("none has an address that may be asked")
    }

    /// A new name if there is one, or else the other address type of an earlier name.
    fn next_question(
        &mut self,
        lookup: &Lookup<'_>,
        delegation: &Delegation,
        reach: Reach,
    ) -> Option<(usize, Type)> {
        let in_reach = |name: &&Name| reach == Reach::Any || !name.is_within(&delegation.zone);
        let parents = delegation.hosts.iter();
        let parents = parents.filter(|host| reach != Reach::Glueless || host.glue.is_empty());
        let own = delegation.child_hosts().iter();
        let own = own.filter(|_| reach != Reach::Glueless);
        let fresh = own
            .chain(parents.map(|host| &host.name))
            .filter(in_reach)
            .filter(|name| self.tried.iter().all(|(tried, _)| tried != *name))
            .min_by_key(|_| rand::random::<u32>());
        if let Some(name) = fresh.filter(|_| self.tried.len() < MAX_NAMES) {
            let mut types = lookup.settings.address_types();
            let first = types.next()?;
            self.tried.push((name.clone(), types.next()));
            return Some((self.tried.len() - 1, first));
        }
        let mut tried = self.tried.iter_mut().enumerate();
        tried.find_map(|(index, (_, remaining))| Some((index, remaining.take()?)))
    }

    /// The glue that other delegations hold for these names. It may work where a zone's own
    /// address records are out of date.
    fn other_glue(
        &mut self,
        lookup: &Lookup<'_>,
        delegation: &Delegation,
        reach: Reach,
    ) -> Option<Vec<Endpoint>> {
        if reach == Reach::Glueless || std::mem::replace(&mut self.used_other_glue, true) {
            return None;
        }
        let mut found = Vec::new();
        let names = delegation.hosts.iter().map(|host| &host.name);
        for name in names.chain(delegation.child_hosts()) {
            let Some(holder) = lookup.cached_delegation(name, &lookup.route(name).apex) else {
                continue;
            };
            let hosts = holder.hosts.iter().filter(|host| host.name == *name);
            let glue = hosts.flat_map(|host| &host.glue);
            found.extend(glue.filter_map(|ip| lookup.settings.endpoint(*ip)));
        }
        Some(found)
    }
}

impl Lookup<'_> {
    /// Gives `add` every address of the zone's servers that is known without a query.
    pub(super) fn known_endpoints(&self, delegation: &Delegation, mut add: impl FnMut(Endpoint)) {
        delegation.endpoints.iter().cloned().for_each(&mut add);
        let mut add = |ip| self.settings.endpoint(ip).map(&mut add).unwrap_or(());
        for host in &delegation.hosts {
            host.glue.iter().copied().for_each(&mut add);
            if !host.glue.is_empty() {
                continue;
            }
            let name = host.name.to_lowercase();
            for qtype in self.settings.address_types() {
                if let Some(entry) = self.cached(&name, qtype, Mode::Unchecked) {
                    addresses(&entry).for_each(&mut add);
                }
            }
        }
    }
}

fn addresses(entry: &Entry) -> impl Iterator<Item = IpAddr> {
    let all = entry.packed().filter_map(|record| match record.rtype() {
        Type::A => <[u8; 4]>::try_from(record.data()).ok().map(IpAddr::from),
        Type::AAAA => <[u8; 16]>::try_from(record.data()).ok().map(IpAddr::from),
        _ => None,
    });
    all.take(MAX_ADDRESSES)
}
