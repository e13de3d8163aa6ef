//! The first root path: `k+1` links report a claim as standing.

use transport::Name;

use super::{Entry, Hearing, Rules};
use crate::quorum;
use crate::standing::Standing;
use crate::time::Now;

impl Rules {
    pub(super) fn ask_links(&mut self, zone: &Name) {
        if let Some(entry) = self.zones.get_mut(zone) {
            // Only the first hearing holds checks up, or a liar could stall them by making news.
            if entry.parent.is_none() {
                entry.hearing = Hearing::Asking;
            }
            self.questions.insert(zone.clone());
        }
    }

    /// A link has come up, and may know what the others did not.
    pub(crate) fn link_came_up(&mut self) {
        self.ask_links_if(|entry| {
            let holds = |node| entry.standing().is_some_and(|s| s.has(node));
            !entry.claimants.iter().all(holds)
        });
    }

    /// Up to `most` zones to ask every link about. Each must be answered by `reported`.
    pub(crate) fn take_questions(&mut self, most: usize) -> Vec<Name> {
        let next = std::iter::from_fn(|| self.questions.pop_first());
        next.take(most).collect()
    }

    /// Takes in what the links say stands for `zone`, one report a link. `silent` links are down
    /// or did not answer.
    pub(crate) fn reported(&mut self, zone: &Name, reports: &[&Standing], silent: usize, now: Now) {
        let Some(mut entry) = self.zones.remove(zone) else {
            return;
        };
        let agreed = quorum::agreed(reports, self.k, now.unix);
        let adopted = agreed.is_some_and(|agreed| self.adopt_report(&mut entry, agreed, now));
        let could_change = !adopted && silent > 0 && reports.len() + silent > self.k;
        if entry.hearing != Hearing::Done && !self.questions.contains(zone) {
            entry.hearing = match could_change && self.is_patient(now) {
                true => Hearing::Undecided,
                false => Hearing::Done,
            };
        }
        self.zones.insert(zone.clone(), entry);
        self.marked.insert(zone.clone());
    }

    fn adopt_report(&self, entry: &mut Entry, mut report: Standing, now: Now) -> bool {
        report.prune(&self.settings, now.unix);
        if !report
            .members
            .iter()
            .any(|m| entry.claimants.contains(&m.node))
        {
            return false;
        }
        if let Some(ours) = entry.standing().filter(|_| !entry.salvaged) {
            // We were cut off from our links when we took ours, and they know an older owner.
            let names: Vec<Name> = ours.names().cloned().collect();
            if report.shares_a_name(&names) || report.since >= ours.since {
                return false;
            }
        }
        for member in &mut report.members {
            member.verified |= self.is_verified(&member.node);
        }
        if !entry.record.admits(&report, &self.settings, now.unix) || !entry.changes.take(now.tick)
        {
            return false;
        }
        entry.record.adopt(report);
        entry.salvaged = false;
        (entry.check_at, entry.drop_cache) = (now.tick, true);
        true
    }
}
