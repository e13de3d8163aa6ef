//! Shows the anchors' zones to the RFC 5011 tracker, and acts on what it decides.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use transport::{Name, Record, Section, Type};

use crate::clock::unix_time;
use crate::lookup::{Lookup, Mode, Question};
use crate::resolver::Core;
use crate::settings::Settings;

/// How often the date is compared with the next refresh. The date may jump, and a timer would not
/// follow it.
const TICK: Duration = Duration::from_secs(60);

/// What look-ups leave for the task that may block.
#[derive(Default)]
pub(crate) struct AnchorNews {
    changed: Mutex<Vec<Name>>,
    observed: Notify,
}

impl Core {
    /// Gives whether a key has lost its trust.
    pub(super) fn observe_anchor(
        &self,
        settings: &Settings,
        zone: &Name,
        dnskeys: &[Record],
    ) -> bool {
        let revoked = settings.anchors.observe(zone, dnskeys, unix_time());
        if revoked {
            self.anchor_news.changed.lock().push(zone.clone());
        }
        self.anchor_news.observed.notify_one();
        revoked
    }

    /// Never returns.
    pub(crate) async fn track_anchors(self: &Arc<Self>) {
        loop {
            // The timeout is the tick.
            let _ = tokio::time::timeout(TICK, self.anchor_news.observed.notified()).await;
            let (settings, now) = (self.settings.load_full(), unix_time());
            let next = settings
                .anchors
                .next_refresh(now)
                .filter(|_| settings.dnssec);
            if let Some((zone, _)) = next.filter(|(_, due)| *due <= now) {
                let dnskeys = self.fetch_unchecked_keys(&zone).await;
                self.observe_anchor(&settings, &zone, &dnskeys);
            }
            let core = self.clone();
            let store = move || {
                let changed = std::mem::take(&mut *core.anchor_news.changed.lock());
                core.cache.flush(&changed);
                core.settings.load().anchors.save();
            };
            // It fails only when the runtime is stopping.
            let _ = tokio::task::spawn_blocking(store).await;
        }
    }

    /// The tracker checks the set itself: a key that revokes itself validates nothing.
    async fn fetch_unchecked_keys(&self, zone: &Name) -> Vec<Record> {
        let mut lookup = Lookup::new(self);
        let question = Question::new(zone, Type::DNSKEY, Mode::Unchecked);
        let route = lookup.find_route(zone).await;
        match lookup.fetch(&question, &route).await {
            Ok(entry) => entry.records(Section::Answer, lookup.now()).collect(),
            Err(failure) => {
                tracing::warn!("cannot refresh the trust anchor of {zone}: {failure}");
                Vec::new()
            }
        }
    }
}
