//! After the store has lost records, the links are waited for without a limit of the rules' own.

use transport::Name;

use super::{Entry, Hearing, Rules, START_WAIT};
use crate::time::Now;

impl Rules {
    /// The claims that are left may be of any age, so the links are asked about them too.
    pub(crate) fn begin_recovery(&mut self) {
        self.recovering = true;
        for entry in self.zones.values_mut() {
            entry.salvaged = entry.standing().is_some();
        }
        self.ask_links_if(|entry| entry.salvaged);
    }

    pub(crate) fn is_recovering(&self) -> bool {
        self.recovering
    }

    /// Asks again where links were silent.
    pub(crate) fn ask_undecided(&mut self) {
        self.ask_links_if(|entry| entry.hearing == Hearing::Undecided);
    }

    pub(crate) fn end_recovery(&mut self) {
        self.recovering = false;
        for (zone, entry) in &mut self.zones {
            entry.salvaged = false;
            self.marked.insert(zone.clone());
        }
    }

    /// Whether links that have not spoken are still waited for.
    pub(super) fn is_patient(&self, now: Now) -> bool {
        self.recovering || now.tick < START_WAIT
    }

    pub(super) fn ask_links_if(&mut self, wanted: impl Fn(&Entry) -> bool) {
        let zones = self.zones.iter().filter(|(_, entry)| wanted(entry));
        for zone in zones.map(|(zone, _)| zone.clone()).collect::<Vec<Name>>() {
            self.ask_links(&zone);
        }
    }
}
