//! Everything that the resolver remembers, within `cache_size`.

mod answers;
mod chain;
mod entry;
mod facts;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashSet;
use parking_lot::RwLock;
use transport::dnssec::Keys;
use transport::{Name, Type, suffixes};

use self::answers::Answers;
pub(crate) use self::chain::Chain;
pub(crate) use self::entry::{Answer, Entry, Outcome, Security};
use self::facts::Table;
pub(crate) use self::facts::{Fact, Facts};
use crate::Failure;
use crate::budget::MAX_ALIASES;
use crate::iterate::Delegation;
use crate::lookup::Mode;
use crate::proof::Denials;
use crate::validate::Cut;

/// The type under which a validated NXDOMAIN is kept, for every type and every name below it.
pub(crate) const WHOLE_NAME: Type = Type(0);

/// Flushes remembered, so that a look-up in progress does not put back what one dropped. A look-up
/// older than all of them stores nothing.
const RECENT_FLUSHES: usize = 64;

// Percentages of `cache_size`.
const ANSWERS: u64 = 72;
const DENIALS: u64 = 4;
/// In the order of [`Cache::tables`].
const FACTS: [u64; 5] = [12, 2, 4, 5, 1];

/// A failure, and the seconds for which it is being remembered.
pub(crate) type Failed = (Failure, u32);

pub(crate) struct Cache {
    pub(crate) answers: Answers,
    pub(crate) delegations: Facts<Arc<Delegation>>,
    /// Names that minimisation found to be no zone cut.
    pub(crate) inner_names: Facts<()>,
    pub(crate) cuts: Facts<Cut>,
    pub(crate) keys: Facts<Arc<Keys>>,
    pub(crate) failures: Facts<Failed, (Type, Mode)>,
    pub(crate) denials: Denials,
    /// Counts flushes.
    epoch: AtomicU64,
    /// The latest flushes, newest first.
    flushed: RwLock<VecDeque<Arc<Zones>>>,
}

/// Zones in lower-case wire form.
struct Zones(HashSet<Box<[u8]>>);

impl Zones {
    fn hold(&self, lower_name: &[u8]) -> bool {
        suffixes(lower_name).any(|suffix| self.0.contains(suffix))
    }
}

impl Cache {
    pub(crate) fn new(bytes: u64) -> Self {
        let [delegations, inner_names, cuts, keys, failures] = FACTS.map(|p| bytes / 100 * p);
        Self {
            answers: Answers::new(bytes / 100 * ANSWERS),
            delegations: Facts::new(delegations),
            inner_names: Facts::new(inner_names),
            cuts: Facts::new(cuts),
            keys: Facts::new(keys),
            failures: Facts::new(failures),
            denials: Denials::new(bytes / 100 * DENIALS),
            epoch: AtomicU64::new(0),
            flushed: RwLock::default(),
        }
    }

    fn tables(&self) -> [&dyn Table; 5] {
        [
            &self.delegations,
            &self.inner_names,
            &self.cuts,
            &self.keys,
            &self.failures,
        ]
    }

    pub(crate) fn resize(&self, bytes: u64) {
        self.answers.resize(bytes / 100 * ANSWERS);
        self.denials.resize(bytes / 100 * DENIALS);
        for (table, percent) in self.tables().into_iter().zip(FACTS) {
            table.resize(bytes / 100 * percent);
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        let facts: u64 = self.tables().into_iter().map(Table::bytes).sum();
        self.answers.bytes() + self.denials.bytes() + facts
    }

    /// An entry that suits `mode` and is fresh, or expired less than `grace` seconds ago while
    /// its signatures have not.
    #[inline]
    pub(crate) fn entry(
        &self,
        lower_name: &[u8],
        (qtype, mode): (Type, Mode),
        now: u32,
        grace: u32,
    ) -> Option<Entry> {
        self.answers.get(lower_name, qtype).filter(|entry| {
            let may_be_stale =
                || now < entry.expires().saturating_add(grace) && entry.signatures_hold();
            (now < entry.expires() || may_be_stale())
                && (mode == Mode::Unchecked || entry.security() != Security::Unchecked)
        })
    }

    /// Fills `chain` with a whole answer, if every link of it is held. It allocates nothing.
    #[inline]
    pub(crate) fn chain(
        &self,
        lower_name: &[u8],
        question: (Type, Mode),
        (now, grace): (u32, u32),
        chain: &mut Chain,
    ) -> bool {
        let mut next = self.entry(lower_name, question, now, grace);
        while let Some(entry) = next {
            let target = entry.target();
            let complete = target.is_none();
            next = target
                .filter(|_| chain.links.len() < MAX_ALIASES)
                .and_then(|target| self.entry(target, question, now, grace));
            chain.stale |= entry.ttl(now) == 0;
            chain.links.push(entry);
            if complete {
                return true;
            }
        }
        false
    }

    /// To be read before the work whose results are stored.
    pub(crate) fn epoch(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }

    /// Runs `store`, unless `name` has been flushed since `epoch`. A flush that starts meanwhile
    /// waits, and then drops what was stored.
    pub(crate) fn unless_flushed(&self, epoch: u64, name: &Name, store: impl FnOnce()) {
        let flushed = self.flushed.read();
        let missed = (self.epoch() - epoch) as usize;
        let mut since = flushed.iter().take(missed);
        if missed <= flushed.len() && !since.any(|zones| zones.hold(name.to_lowercase().as_wire()))
        {
            store();
        }
    }

    /// An entry with a TTL of zero is not kept, but still replaces the older one. An unchecked
    /// one does not replace a secure one that is fresh (RFC 2181, 5.4.1).
    pub(crate) fn store(&self, epoch: u64, name: &Name, entry: &Entry) {
        let now = entry.expires() - entry.first_ttl();
        let outranks = |old: Entry| old.security() == Security::Secure && old.ttl(now) > 0;
        if entry.security() == Security::Unchecked
            && (self.answers.get(entry.name(), entry.qtype())).is_some_and(outranks)
        {
            return;
        }
        self.unless_flushed(epoch, name, || match entry.first_ttl() {
            0 => self.answers.remove(entry),
            _ => self.answers.insert(entry.clone()),
        });
    }

    pub(crate) fn learn<V: Clone, Q: std::hash::Hash + Eq>(
        &self,
        epoch: u64,
        table: &Facts<V, Q>,
        (name, which): (&Name, Q),
        fact: Fact<V>,
    ) {
        self.unless_flushed(epoch, name, || table.insert(name, which, fact));
    }

    /// Drops one answer, if it is held.
    pub(crate) fn forget(&self, lower_name: &[u8], qtype: Type) {
        if let Some(entry) = self.answers.get(lower_name, qtype) {
            self.answers.remove(&entry);
        }
    }

    /// Drops the DS records and keys of one zone, whose name is in lower case.
    pub(crate) fn forget_trust(&self, zone: &Name) {
        self.cuts.remove(zone, ());
        self.keys.remove(zone, ());
        for rtype in [Type::DS, Type::DNSKEY] {
            self.failures.remove(zone, (rtype, Mode::Checked));
            self.forget(zone.as_wire(), rtype);
        }
    }

    /// Drops all that is known at and below `zones`, and gives the number of answers dropped. It
    /// reads the whole cache once, however many zones there are.
    pub(crate) fn flush(&self, zones: &[Name]) -> usize {
        if zones.is_empty() {
            return 0;
        }
        let lower = zones.iter().map(|z| z.to_lowercase().as_wire().into());
        let set = Arc::new(Zones(lower.collect()));
        {
            let mut flushed = self.flushed.write();
            flushed.truncate(RECENT_FLUSHES - 1);
            flushed.push_front(set.clone());
            self.epoch.fetch_add(1, Ordering::Release);
        }
        for table in self.tables() {
            table.retain(&|name| !set.hold(name.to_lowercase().as_wire()));
        }
        for zone in zones {
            self.denials.flush(zone);
            // A denial above the zone would go on hiding it.
            for ancestor in zone.to_lowercase().ancestors().skip(1) {
                self.forget(ancestor.as_wire(), WHOLE_NAME);
            }
        }
        let dropped = std::cell::Cell::new(0);
        self.answers.retain(|name| {
            let drop = set.hold(name);
            dropped.set(dropped.get() + usize::from(drop));
            !drop
        });
        dropped.get()
    }
}
