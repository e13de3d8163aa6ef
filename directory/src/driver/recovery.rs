//! After the store has lost records. Any name might be in a zone that was lost, so none is resolved
//! until the links have given the zones back, or until `recovery_wait` is over.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::sleep;

use super::Shared;
use crate::alarms::kind;
use crate::rules::START_WAIT;

/// The pause between looks at `recovery_wait`, which a reload may change.
const POLL: Duration = Duration::from_secs(1);

impl Shared {
    /// Brings the alarms up to date at the start.
    pub(super) fn announce_recovery(&self) {
        self.alarms().clear(kind::NOT_RECOVERED, "store");
        if self.published.is_recovering() {
            let text = "protected zones were lost; \
                        queries fail until the links give them back, or for `recovery_wait`";
            self.alarms().raise(kind::RECOVERING, "store", text);
        } else {
            self.alarms().clear(kind::RECOVERING, "store");
        }
    }

    /// Ends a recovery that takes too long. The wait is stored, or restarts would make it endless.
    pub(super) async fn limit_recovery(self: Arc<Self>) {
        let store = &self.published.store;
        let before = store.loss().unwrap_or(0);
        while self.published.is_recovering() {
            let waited = before.saturating_add(self.started.elapsed().as_secs());
            let allowed = self.settings.load().recovery_wait.as_secs();
            if waited >= allowed && self.now().tick >= START_WAIT {
                let text = "the links did not give the lost zones back within `recovery_wait`; \
                            zones that are not known again follow their parents";
                self.alarms().raise(kind::NOT_RECOVERED, "store", text);
                return self.end_recovery();
            }
            store.update_loss(Some(waited));
            sleep(POLL).await;
        }
    }

    pub(super) fn end_recovery(&self) {
        if self.published.recovering.swap(false, Ordering::AcqRel) {
            self.open_gate();
            self.published.store.update_loss(None);
            self.alarms().clear(kind::RECOVERING, "store");
        }
    }
}
