//! The rules of passive and lazy mode, which go by what the links say. There are no sockets and
//! no clock here.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use transport::Name;

use crate::effect::Effect;
use crate::report::Word;
use crate::standing::{Standing, ZoneRecord};
use crate::time::Now;
use crate::{Settings, quorum};

/// Zones remembered. Past that, the one longest unused is forgotten until it is asked for again.
const MAX_ZONES: usize = 50_000;
/// Names remembered as having been asked about.
const MAX_ASKED: usize = 50_000;
/// Milliseconds for which a newly protected zone can go unnoticed, if `recheck` is longer.
const MAX_FRESH: u64 = 300_000;
/// Milliseconds before a name that found no quorum is asked about again.
const NO_QUORUM_PAUSE: u64 = 2000;

struct Known {
    record: ZoneRecord,
    used_at: u64,
}

pub(crate) struct Hearsay {
    settings: Settings,
    zones: BTreeMap<Name, Known>,
    /// Until which tick the links need not be asked about a name, and whether that holds for all
    /// below it too.
    asked: HashMap<Name, (u64, bool)>,
    effects: Vec<Effect>,
}

impl Hearsay {
    pub(crate) fn new(settings: Settings, stored: Vec<(Name, ZoneRecord)>) -> Self {
        let known = |(zone, record)| (zone, Known { record, used_at: 0 });
        Self {
            settings,
            zones: stored.into_iter().map(known).collect(),
            asked: HashMap::new(),
            effects: Vec::new(),
        }
    }

    pub(crate) fn reconfigure(&mut self, settings: Settings) {
        self.settings = settings;
        self.asked.clear();
    }

    pub(crate) fn take_effects(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.effects)
    }

    /// The zones to ask about every `recheck`.
    pub(crate) fn zones(&self) -> Vec<Name> {
        self.zones.keys().cloned().collect()
    }

    /// Whether the links have lately been asked about this name, or about all below a suffix.
    pub(crate) fn is_fresh(&mut self, name: &Name, now: Now) -> bool {
        let mut fresh = false;
        for (steps, suffix) in name.ancestors().enumerate() {
            let covers = |&(until, below): &(u64, bool)| until > now.tick && (below || steps == 0);
            fresh |= self.asked.get(&suffix).is_some_and(covers);
            if let Some(known) = self.zones.get_mut(&suffix) {
                known.used_at = now.tick;
            }
        }
        fresh
    }

    /// Whether `k+1` links say exactly the same, so that the others need not be waited for.
    pub(crate) fn is_decided(&self, words: &[Word<'_>], k: usize, now: Now) -> bool {
        let alike = |a: &Word<'_>, b: &Word<'_>| {
            let mut pairs = a.chain.iter().zip(&b.chain);
            a.chain.len() == b.chain.len() && pairs.all(|(a, b)| a.resolves_like(b))
        };
        // A liar among only k+1 could end a claim by giving it old dates.
        let live = |standing: &&Standing| {
            let mut members = standing.members.iter();
            !standing.has_lapsed(&self.settings, now.unix) && members.all(|m| m.expires > now.unix)
        };
        // So it could with dates that pass by themselves, but not when joined with an honest link's.
        let holds = |standing: &&Standing| {
            let joint = quorum::agreed(&reports_on(words, &standing.claim.zone), k, now.unix);
            joint.is_some_and(|joint| live(&&joint))
        };
        let words = || words.iter().filter(|word| word.chain.iter().all(live));
        words().any(|one| {
            words().filter(|other| alike(one, other)).count() > k && one.chain.iter().all(holds)
        })
    }

    /// The claim that one link's word makes standing for now, in lazy mode.
    pub(crate) fn believe(&self, word: &Word<'_>, now: Now) -> Option<Standing> {
        let admit = |standing: &&Standing| self.admit((*standing).clone(), now);
        word.chain.iter().find_map(admit)
    }

    fn admit(&self, mut standing: Standing, now: Now) -> Option<Standing> {
        standing.prune(&self.settings, now.unix);
        let blank = ZoneRecord::default();
        let known = self.zones.get(&standing.claim.zone);
        let record = known.map_or(&blank, |known| &known.record);
        let admitted = record.admits(&standing, &self.settings, now.unix);
        admitted.then_some(standing)
    }

    /// Takes in what the links said about `name`, one word a link. False if there was no quorum
    /// on some zone at or above it; the last result for that zone then stays.
    pub(crate) fn heard(&mut self, name: &Name, words: &[Word<'_>], k: usize, now: Now) -> bool {
        let reported = words.iter().flat_map(|word| &word.chain);
        let mut zones: BTreeSet<Name> = reported.map(|s| s.claim.zone.clone()).collect();
        zones.extend(name.ancestors().filter(|z| self.zones.contains_key(z)));
        let mut decided = words.len() > k;
        for zone in &zones {
            let reports = reports_on(words, zone);
            let last = self
                .zones
                .get(zone)
                .and_then(|z| z.record.standing.as_ref());
            let standing = match quorum::agreed(&reports, k, now.unix) {
                Some(mut agreed) => {
                    if let Some(last) = last {
                        quorum::keep_unrefuted(&mut agreed, last, &reports, k);
                    }
                    self.admit(agreed, now)
                }
                None if words.len() - reports.len() > k => None,
                None => {
                    decided = false;
                    last.and_then(|last| self.admit(last.clone(), now))
                }
            };
            self.update(zone, now, |record| match standing {
                Some(standing) => record.adopt(standing),
                None => record.standing = None,
            });
        }
        // The (k+1)-th shortest suffix is one that an honest link called quiet.
        let mut quiet: Vec<u8> = words.iter().filter_map(|word| word.quiet).collect();
        quiet.sort_unstable();
        let fresh_for = MAX_FRESH.min(self.settings.recheck_ms());
        let (suffix, time, below) = match quiet.get(k) {
            _ if !decided => (name.clone(), NO_QUORUM_PAUSE.min(fresh_for), false),
            Some(labels) => (name.suffix((*labels).into()), fresh_for, true),
            None => (name.clone(), fresh_for, false),
        };
        if self.asked.len() >= MAX_ASKED {
            self.asked.clear();
        }
        self.asked.insert(suffix, (now.tick + time, below));
        decided
    }

    /// Lets a standing claim go at the operator's word. False if there is none.
    pub(crate) fn release(&mut self, zone: &Name, now: Now) -> bool {
        let mut stood = false;
        self.update(zone, now, |record| stood = record.let_go(now.unix));
        stood
    }

    fn update(&mut self, zone: &Name, now: Now, change: impl FnOnce(&mut ZoneRecord)) {
        let (old, used_at) = match self.zones.remove(zone) {
            Some(known) => (known.record, known.used_at),
            None => (ZoneRecord::default(), now.tick),
        };
        let mut record = old.clone();
        change(&mut record);
        let release = &mut record.release;
        release.take_if(|release| release.needed_until(&self.settings) <= now.unix);
        if record != old {
            self.report_change(zone, &old, &record);
        }
        if !record.is_empty() {
            self.make_room();
            self.zones.insert(zone.clone(), Known { record, used_at });
        }
    }

    fn report_change(&mut self, zone: &Name, old: &ZoneRecord, new: &ZoneRecord) {
        let effects = &mut self.effects;
        effects.push(Effect::Save(zone.clone(), Box::new(new.clone())));
        let (old, new) = (old.standing.as_ref(), new.standing.as_ref());
        let lost_a_key = |(old, new): (&Standing, &Standing)| {
            let replaced = |name| old.names().any(|known| known == name);
            let mut heirs = new.members.iter().filter(|m| !old.has(&m.node));
            heirs.any(|heir| replaced(&heir.node.name))
        };
        if Effect::spoils_cache(old, new) || old.zip(new).is_some_and(lost_a_key) {
            effects.push(Effect::DropCache(zone.clone()));
        }
        let disputed = new.is_some_and(|standing| standing.disputed);
        let objection = disputed.then_some("the links report that the parent disagrees");
        effects.push(Effect::dispute(zone, objection));
    }

    fn make_room(&mut self) {
        if self.zones.len() < MAX_ZONES {
            return;
        }
        let idlest = self.zones.iter().min_by_key(|(_, known)| known.used_at);
        let idlest = idlest.map(|(zone, _)| zone.clone());
        if let Some((zone, known)) = idlest.and_then(|zone| self.zones.remove_entry(&zone)) {
            self.report_change(&zone, &known.record, &ZoneRecord::default());
            self.asked.clear();
        }
    }
}

fn reports_on<'a>(words: &[Word<'a>], zone: &Name) -> Vec<&'a Standing> {
    words.iter().filter_map(|word| word.on(zone)).collect()
}
