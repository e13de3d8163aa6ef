//! The review of one zone: apply what is known, tell the driver, and set the next timer.

use transport::Name;

use super::amend::Motion;
use super::{Entry, Rules, START_WAIT};
use crate::alarms::kind;
use crate::effect::Effect;
use crate::parent::ParentView;
use crate::time::Now;

/// Checks in a row that miss the parent before that is worth an alarm.
const SILENCES_TO_ALARM: u32 = 3;
/// Seconds between looks at a deadline on the wall clock, which may be stepped meanwhile.
const WALL_CLOCK_POLL: u64 = 600;

impl Rules {
    pub(super) fn review(&mut self, zone: &Name, now: Now) {
        let Some(mut entry) = self.zones.remove(zone) else {
            return;
        };
        if let Some(at) = entry.timer.take() {
            self.timers.remove(&(at, zone.clone()));
        }
        let counts = |node: &_| {
            self.offer(node, zone)
                .is_some_and(|o| self.counts(node, &o.claim))
        };
        entry.claimants.retain(counts);
        let motion = self.settle(&mut entry, now);
        self.let_lapse(&mut entry, now);
        let undecided = matches!(motion, Motion::Tied | Motion::Unvouched);
        // A fresh answer from the parent may decide it, but asking again would bring no other.
        entry.wants_check |= undecided && std::mem::take(&mut entry.has_news);
        let wakes = [
            self.schedule(zone, &mut entry, now),
            self.sound_alarms(zone, &mut entry, &motion, now),
            matches!(motion, Motion::Carried(..)).then(|| entry.changes.ready_at()),
            self.wall_deadline(&entry, now),
        ];
        self.save(zone, &mut entry);
        let mut wake = wakes.into_iter().flatten().min();
        let unwanted = entry.record.is_empty() && entry.claimants.is_empty();
        if unwanted && entry.alarms.is_empty() && entry.round.is_none() && !entry.waiting {
            if entry.damped_until() <= now.tick {
                return self.untrack(zone, &entry);
            }
            wake = wake.into_iter().chain([entry.damped_until()]).min();
        }
        entry.timer = wake.map(|at| at.max(now.tick + 1));
        self.timers.extend(entry.timer.map(|at| (at, zone.clone())));
        self.zones.insert(zone.clone(), entry);
    }

    /// Updates the members, and then the claim by their votes. Gives the motion left open.
    pub(super) fn settle(&self, entry: &mut Entry, now: Now) -> Motion {
        let Some(mut standing) = entry.record.standing.take() else {
            return Motion::None;
        };
        self.update_members(entry, &mut standing, now.unix);
        let mut motion = self.motion(entry, &standing, now);
        if matches!(motion, Motion::Carried(..))
            && entry.changes.take(now.tick)
            && let Motion::Carried(claim, anchor) = std::mem::replace(&mut motion, Motion::None)
        {
            (standing.claim, standing.anchor) = (*claim, anchor);
            self.update_members(entry, &mut standing, now.unix);
            entry.wants_check = true;
        }
        if standing.is_verified() {
            entry.proved.clear();
        }
        match standing.members.is_empty() {
            true => entry.reopen(now),
            false => entry.record.standing = Some(standing),
        }
        motion
    }

    fn let_lapse(&self, entry: &mut Entry, now: Now) {
        let settings = &self.settings;
        // A dispute that was stored or reported may be over, so the parent gets a hearing first.
        let lapsed = entry
            .standing()
            .is_some_and(|s| s.has_lapsed(settings, now.unix));
        if lapsed && entry.parent.is_some() {
            entry.let_go(now);
        }
        let release = &mut entry.record.release;
        release.take_if(|release| release.needed_until(settings) <= now.unix);
    }

    fn wall_deadline(&self, entry: &Entry, now: Now) -> Option<u64> {
        let standing = entry.standing();
        let expiries = standing.iter().flat_map(|s| &s.members).map(|m| m.expires);
        let release = entry.record.release.as_ref();
        let deadlines = expiries
            .chain(standing.and_then(|standing| standing.lapses_at(&self.settings)))
            .chain(release.map(|release| release.needed_until(&self.settings)));
        let seconds = deadlines.min()?.saturating_sub(now.unix);
        Some(now.tick + 1000 * seconds.clamp(1, WALL_CLOCK_POLL))
    }

    /// Raises and clears the zone's alarms. Gives the tick at which a damped one can be cleared.
    fn sound_alarms(
        &mut self,
        zone: &Name,
        entry: &mut Entry,
        motion: &Motion,
        now: Now,
    ) -> Option<u64> {
        let disputed = entry.standing().is_some_and(|standing| standing.disputed);
        let objection = disputed.then(|| {
            let second_hand = || "the parent disagrees with the claim".into();
            entry.objection().unwrap_or_else(second_hand)
        });
        let rival = self.rival_key(entry).map(|node| {
            format!("another key claims the zone as {node}; it is not verified, and is ignored")
        });
        let unvouched = matches!(motion, Motion::Unvouched).then(|| {
            "its members announce DNSSEC keys that neither the old keys nor the parent vouch for; \
             the old claim stays"
                .to_owned()
        });
        let silent = entry.standing().is_some()
            && (entry.silences >= SILENCES_TO_ALARM || entry.alarms.contains(&kind::PARENT_SILENT));
        let silence = match &entry.parent {
            Some((ParentView::Unreachable(cause), _)) if silent => Some(format!(
                "the parent gives no valid answer, so the claim cannot be checked: {cause}"
            )),
            _ => None,
        };
        let wanted = [
            (kind::DISPUTED, objection),
            (kind::RIVAL_KEY, rival),
            (kind::ANCHOR, unvouched),
            (kind::PARENT_SILENT, silence),
            (kind::UNCONFIRMED, self.own_trouble(zone, entry)),
        ];
        let mut wake = None;
        for (kind, text) in wanted {
            if entry.alarms.contains(&kind) == text.is_some() {
                continue;
            }
            if text.is_none() {
                // After a restart, an alarm stays up until its cause has been looked at again.
                let unseen = entry.inherited_alarms && now.tick < START_WAIT;
                if unseen && kind != kind::DISPUTED {
                    wake = Some(START_WAIT);
                    continue;
                }
                let provoked = [kind::RIVAL_KEY, kind::ANCHOR].contains(&kind);
                if provoked && !entry.alarm_changes.take(now.tick) {
                    wake = Some(entry.alarm_changes.ready_at());
                    continue;
                }
            }
            entry.alarms.retain(|up| *up != kind);
            entry.alarms.extend(text.as_ref().map(|_| kind));
            self.effects.push(match kind {
                kind::DISPUTED => Effect::dispute(zone, text.as_deref()),
                _ => Effect::Alarm(kind, zone.clone(), text),
            });
        }
        wake
    }

    /// Why the parent keeps our own claim from standing.
    fn own_trouble(&self, zone: &Name, entry: &Entry) -> Option<String> {
        let me = self.me.as_ref().filter(|me| entry.claimants.contains(me))?;
        if entry.standing().is_some_and(|standing| standing.has(me)) {
            return None;
        }
        let objection = entry.objection_to(&self.offer(me, zone)?.claim, [&me.name])?;
        Some(format!("our claim does not stand: {objection}"))
    }

    fn save(&mut self, zone: &Name, entry: &mut Entry) {
        let spoiled = Effect::spoils_cache(entry.saved.standing.as_ref(), entry.standing());
        if entry.saved.standing.is_none() && entry.standing().is_some() {
            self.recheck_below(zone);
        }
        if entry.record != entry.saved {
            entry.saved = entry.record.clone();
            let record = Box::new(entry.record.clone());
            self.effects.push(Effect::Save(zone.clone(), record));
        }
        if std::mem::take(&mut entry.drop_cache) || spoiled {
            self.effects.push(Effect::DropCache(zone.clone()));
        }
    }

    /// The zone's members now speak for the parent of the claims that stand below it.
    fn recheck_below(&mut self, zone: &Name) {
        // In canonical order, the names below a name follow it directly.
        let after = self.zones.range_mut(zone..);
        for (below, entry) in after.take_while(|(name, _)| name.is_within(zone)) {
            if entry.standing().is_some() {
                entry.wants_check = true;
                self.marked.insert(below.clone());
            }
        }
    }

    fn untrack(&mut self, zone: &Name, entry: &Entry) {
        self.questions.remove(zone);
        let sponsor = entry.sponsor.as_ref();
        if let Some(path) = sponsor.and_then(|name| self.paths.get_mut(name)) {
            path.zones -= 1;
        }
    }
}
