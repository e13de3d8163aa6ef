//! The entries that make up one reply: any aliases, then the final answer.

use smallvec::SmallVec;
use transport::{Full, Rcode, Section, Type, Writer};

use super::entry::{Entry, Packed, Security};
use crate::budget::MAX_ALIASES;

/// The TTL on expired data (RFC 8767, 4).
const STALE_TTL: u32 = 30;

#[derive(Default)]
pub(crate) struct Chain {
    pub(crate) links: SmallVec<[Entry; MAX_ALIASES + 1]>,
    /// Whether a link is served past its expiry.
    pub(crate) stale: bool,
}

impl Chain {
    /// RFC 6604: the last link decides.
    #[inline]
    pub(crate) fn rcode(&self) -> Rcode {
        let last = self.links.last();
        last.map_or(Rcode::SERVFAIL, |entry| entry.outcome().rcode())
    }

    #[inline]
    pub(crate) fn is_secure(&self) -> bool {
        let mut links = self.links.iter();
        links.all(|entry| entry.security() == Security::Secure)
    }

    /// RFC 6303, 3. The first link decides (RFC 6604, 2.1).
    #[inline]
    pub(crate) fn is_authoritative(&self) -> bool {
        let first = self.links.first();
        first.is_some_and(|entry| entry.security() == Security::Local)
    }

    /// Writes both sections. `turn` picks the record that comes first in the RRset, which spreads
    /// clients over a name's addresses.
    #[inline]
    pub(crate) fn write(
        &self,
        writer: &mut Writer<'_>,
        now: u32,
        dnssec_ok: bool,
        turn: usize,
    ) -> Result<(), Full> {
        let question = self.links.first().map_or(&[][..], Entry::name);
        let mut has_authority = false;
        for section in [Section::Answer, Section::Authority] {
            for (index, entry) in self.links.iter().enumerate() {
                let ttl = match entry.ttl(now) {
                    0 if self.stale && entry.first_ttl() > 0 => STALE_TTL,
                    ttl => ttl,
                };
                let mut write = |record: Packed<'_>| {
                    has_authority |= record.section() == Section::Authority;
                    let wanted = dnssec_ok || !record.is_dnssec_only();
                    if record.section() == section && wanted && !self.repeats(index, record) {
                        record.write(writer, question, ttl)?;
                    }
                    Ok(())
                };
                match entry.set_size() {
                    size @ 2.. => {
                        let (set, first) = (entry.packed().take(size), turn % size);
                        let set = set.clone().skip(first).chain(set.take(first));
                        set.chain(entry.packed().skip(size)).try_for_each(write)?;
                    }
                    _ => entry.packed().try_for_each(&mut write)?,
                }
            }
            if !has_authority {
                break;
            }
        }
        Ok(())
    }

    /// Whether an earlier link has the record: two may share a DNAME or a proof.
    #[inline]
    fn repeats(&self, index: usize, record: Packed<'_>) -> bool {
        let mut earlier = self.links[..index].iter().flat_map(Entry::packed);
        let may_repeat = record.section() == Section::Authority
            || matches!(record.rtype(), Type::DNAME | Type::RRSIG);
        may_repeat && earlier.any(|other| other.is_same(record))
    }
}
