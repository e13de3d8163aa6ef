//! Comparing the replies of an unsigned zone's members (7.5).

use std::collections::{BTreeMap, BTreeSet};

use transport::{Flags, Message, Name, Rcode, Record, Type};

/// A record without its TTL.
type Identity = (Name, u16, u16, Vec<u8>);

/// What replies must share to count as the same: the answer, or all of a referral.
#[derive(PartialEq, Eq)]
struct Gist(Rcode, bool, BTreeSet<Identity>);

#[derive(Default)]
pub(super) struct Ballots(Vec<(Gist, Vec<Message>)>);

impl Ballots {
    pub(super) fn cast(&mut self, reply: Message) {
        let authoritative = reply.flags.contains(Flags::AA);
        let rest = reply.authority.iter().chain(&reply.additional);
        let records = reply.answer.iter().chain(rest.filter(|_| !authoritative));
        let identities = records.map(|record| identity(record, false)).collect();
        let gist = Gist(reply.rcode, authoritative, identities);
        match self.0.iter_mut().find(|(known, _)| *known == gist) {
            Some((_, replies)) => replies.push(reply),
            None => self.0.push((gist, vec![reply])),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.0.iter().map(|(_, like)| like.len()).sum()
    }

    /// The size of the largest group of like replies.
    pub(super) fn lead(&self) -> usize {
        self.0.iter().map(|(_, like)| like.len()).max().unwrap_or(0)
    }

    pub(super) fn is_unanimous(&self) -> bool {
        self.0.len() <= 1
    }

    /// What more than half of the replies say. It holds only the records that all of those have,
    /// at the least TTL, so a liar gains nothing by voting with the truth.
    pub(super) fn majority(self) -> Option<Message> {
        let cast = self.count();
        let (_, like) = self.0.into_iter().find(|(_, like)| 2 * like.len() > cast)?;
        like.into_iter().reduce(|mut common, other| {
            intersect(&mut common.answer, &other.answer, false);
            intersect(&mut common.authority, &other.authority, true);
            intersect(&mut common.additional, &other.additional, false);
            common
        })
    }
}

/// The SOA record beside a denial differs while a transfer is under way, and only its TTL is used.
fn identity(record: &Record, any_soa: bool) -> Identity {
    let data = match any_soa && record.rtype == Type::SOA {
        true => Vec::new(),
        false => record.canonical_data(),
    };
    (record.name.clone(), record.rtype.0, record.class.0, data)
}

fn intersect(ours: &mut Vec<Record>, theirs: &[Record], any_soa: bool) {
    let ttls = theirs.iter().map(|r| (identity(r, any_soa), r.ttl));
    let ttls: BTreeMap<Identity, u32> = ttls.collect();
    ours.retain_mut(|record| {
        let ttl = ttls.get(&identity(record, any_soa));
        ttl.map(|ttl| record.ttl = record.ttl.min(*ttl)).is_some()
    });
}
