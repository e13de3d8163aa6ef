//! Names that the resolver answers itself: the operator's records, and the special-use names.

mod private;
mod special;
#[cfg(test)]
mod tests;

use std::path::Path;

use foldhash::HashMap;
use transport::zonefile::{Error, Note};
use transport::{Name, Record, Type};

use crate::cache::{Answer, Outcome, Security};

pub(crate) use private::private_address;
pub(crate) use special::is_special;

/// Local records. One with type SOA makes a whole zone local; any other, only its own name.
#[derive(Default)]
pub(crate) struct Local {
    /// Each owner, and each of its ancestors.
    nodes: HashMap<Name, Node>,
}

#[derive(Default)]
struct Node {
    records: Vec<Record>,
    /// The types whose records are the operator's, and not built in.
    configured: Vec<Type>,
}

impl Local {
    pub(crate) fn new(records: &[String], special_names: bool) -> Result<Self, Error> {
        let mut local = Self::default();
        if special_names {
            for record in special::records()? {
                local.node(&record.name).records.push(record);
            }
        }
        for text in records {
            let record = text.parse().map_err(|note: Note| note.text);
            record
                .and_then(|record| local.add(record))
                .map_err(|cause| {
                    let key = Path::new("[resolver] local_records");
                    Note::new(key, 0, format!("{text:?}: {cause}"))
                })?;
        }
        Ok(local)
    }

    fn node(&mut self, name: &Name) -> &mut Node {
        for ancestor in name.ancestors().skip(1) {
            self.nodes.entry(ancestor).or_default();
        }
        self.nodes.entry(name.clone()).or_default()
    }

    fn add(&mut self, record: Record) -> Result<(), String> {
        if matches!(record.rtype, Type::DNAME | Type::RRSIG) {
            return Err(format!("a local record cannot be of type {}", record.rtype));
        }
        let node = self.node(&record.name);
        // The operator's records replace the built-in ones of their type.
        if !node.configured.contains(&record.rtype) {
            node.records.retain(|old| old.rtype != record.rtype);
            node.configured.push(record.rtype);
        }
        let same = |old: &Record| old.rtype == record.rtype && old.data == record.data;
        if !node.records.iter().any(same) {
            node.records.push(record);
        }
        if node.records.len() > 1 && node.first(Type::CNAME).is_some() {
            return Err("a name with a CNAME can have no other record".into());
        }
        Ok(())
    }

    /// The local answer, if there is one. `route` is the forward, stub or protected zone that
    /// holds the name, or the root. It wins over a local zone or wildcard at or above it.
    pub(crate) fn answer(&self, name: &Name, qtype: Type, route: &Name) -> Option<Answer> {
        if self.nodes.is_empty() {
            return None;
        }
        let mut ancestors = name.ancestors();
        let (encloser, node) = ancestors.find_map(|above| self.nodes.get_key_value(&above))?;
        let exists = encloser == name;
        let wins = |zone: &Name| route.is_root() || zone.is_below(route);
        let zones = encloser.ancestors().take_while(wins);
        let soa = zones
            .filter_map(|zone| self.nodes.get(&zone)?.first(Type::SOA))
            .next();
        // A validating client needs the parent's proof that the zone is unsigned (RFC 8375, 4).
        if qtype == Type::DS && soa.is_some_and(|soa| soa.name == *name && name.label_count() > 1) {
            return None;
        }
        // A single local record at a zone's apex must not cut the chain of trust to the rest.
        if soa.is_none() && matches!(qtype, Type::DS | Type::DNSKEY) {
            return None;
        }
        let source = match exists {
            true => Some(node),
            false if wins(encloser) => self.nodes.get(&encloser.child(b"*").ok()?),
            false => None,
        };
        let (outcome, records) = match source {
            Some(node) if !node.configured.is_empty() || soa.is_some() => node.select(name, qtype),
            _ => soa.map(|_| (Outcome::NxDomain, Vec::new()))?,
        };
        let authority = soa.filter(|_| outcome.is_negative());
        let mut answer = Answer::new(outcome, records, authority.into_iter().cloned().collect());
        answer.security = Security::Local;
        Some(answer)
    }
}

impl Node {
    fn first(&self, rtype: Type) -> Option<&Record> {
        self.records.iter().find(|record| record.rtype == rtype)
    }

    fn select(&self, name: &Name, qtype: Type) -> (Outcome, Vec<Record>) {
        let (outcome, rtype) = match self.records.first() {
            // One RRset is a whole answer (RFC 8482, 4.1).
            Some(first) if qtype == Type::ANY => (Outcome::Data, first.rtype),
            _ if self.first(qtype).is_some() => (Outcome::Data, qtype),
            _ if self.first(Type::CNAME).is_some() => (Outcome::Alias, Type::CNAME),
            _ => return (Outcome::NoData, Vec::new()),
        };
        let set = self.records.iter().filter(|record| record.rtype == rtype);
        let owned = set.map(|record| Record {
            name: name.clone(),
            ..record.clone()
        });
        (outcome, owned.collect())
    }
}
