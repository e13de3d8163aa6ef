//! Keeps a secondary zone fresh by its SOA timers (RFC 1034, 4.3.5).

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{sleep, sleep_until};
use transport::Soa;

use super::copy::Stored;
use super::fetch::Primary;
use super::{Context, Version, announce, is_newer, unix_time};
use crate::Peer;
use crate::slot::Slot;
use crate::stats::Counter;

/// The SOA's refresh and retry are kept within these seconds.
const SHORTEST_TIMER: u32 = 1;
const LONGEST_TIMER: u32 = 28 * 86_400;
/// Without a copy there are no timers. The pause doubles from a second up to this many.
const LONGEST_BACKOFF: u32 = 300;
/// The least time between refreshes, however many NOTIFY messages arrive.
const REST: Duration = Duration::from_millis(250);

/// Serves the copy on disk, if there is one that has not expired. It blocks.
pub(crate) fn restore(context: &Context, slot: &Slot) {
    match context
        .copies
        .as_ref()
        .map_or(Ok(None), |copies| copies.read(&slot.name))
    {
        Ok(None) => {}
        Ok(Some(Stored { zone, expires_at })) => {
            // The clock may have been set back since.
            let left = expires_at
                .saturating_sub(unix_time())
                .min(zone.soa().expire.into());
            if left == 0 {
                return slot.expire();
            }
            tracing::info!(zone = %slot.name, serial = zone.soa().serial, "stored copy loaded");
            slot.publish(
                Arc::new(Version::new(zone, None)),
                Some(Duration::from_secs(left)),
            );
        }
        Err(cause) => slot.set_error(Some(cause.to_string())),
    }
}

pub(crate) async fn keep_fresh(context: Arc<Context>, slot: Arc<Slot>) {
    let stored = slot.version.load().is_some();
    let mut secondary = Secondary {
        context,
        slot: slot.clone(),
        stored,
        disk_error: None,
        backoff: 1,
    };
    loop {
        let seconds = minding_expiry(&slot, secondary.refresh()).await;
        // Zones that were loaded together drift apart.
        let pause = Duration::from_secs(seconds.into()).mul_f32(rand::random_range(0.9..1.0));
        let rest = async {
            sleep(REST).await;
            tokio::select! {
                () = sleep(pause.saturating_sub(REST)) => {}
                () = slot.refresh.notified() => {}
            }
        };
        minding_expiry(&slot, rest).await;
    }
}

/// Runs `work`, and meanwhile ends the zone's service when its time is up.
async fn minding_expiry<T>(slot: &Slot, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    while let Some(deadline) = slot.expires() {
        tokio::select! {
            result = &mut work => return result,
            () = sleep_until(deadline) => if slot.expires() == Some(deadline) {
                slot.expire();
            }
        }
    }
    work.await
}

struct Secondary {
    context: Arc<Context>,
    slot: Arc<Slot>,
    /// Whether the version in service is on disk.
    stored: bool,
    disk_error: Option<String>,
    backoff: u32,
}

impl Secondary {
    /// Asks every primary, since any may be the first with a change. Gives the seconds to wait.
    async fn refresh(&mut self) -> u32 {
        let config = self.slot.config.load_full();
        let mut failures = Vec::new();
        for peer in &config.primaries {
            if let Err(cause) = self.follow(peer).await {
                failures.push(format!("cannot refresh from {}: {cause}", peer.address));
            }
        }
        let failed = failures.len() == config.primaries.len();
        if failed {
            self.context.counters.raise(Counter::RefreshFailed);
            self.slot.set_error(Some(failures.join("; ")));
        } else {
            for failure in failures {
                tracing::warn!(zone = %self.slot.name, "{failure}");
            }
            self.slot.set_error(self.disk_error.clone());
        }
        let soa = self
            .slot
            .version
            .load()
            .as_ref()
            .map(|version| version.zone.soa());
        let Some(Soa { refresh, retry, .. }) = soa else {
            let doubled = (self.backoff * 2).min(LONGEST_BACKOFF);
            return std::mem::replace(&mut self.backoff, doubled);
        };
        self.backoff = 1;
        // Some zones expire sooner than they refresh.
        let half_life = self
            .slot
            .time_left()
            .map_or(u32::MAX, |left| left.as_secs() as u32 / 2);
        let timer = if failed { retry } else { refresh };
        timer.min(half_life).clamp(SHORTEST_TIMER, LONGEST_TIMER)
    }

    async fn follow(&mut self, peer: &Peer) -> Result<(), String> {
        let _turn = self.context.primaries.wait(peer).await;
        let (slot, settings) = (self.slot.clone(), self.context.settings.load_full());
        let primary = Primary {
            peer,
            zone: &slot.name,
            settings: &settings,
        };
        let theirs = primary.serial().await?;
        let current = slot.version.load_full();
        let ours = current.as_ref().map(|version| version.zone.soa().serial);
        let changed = ours != Some(theirs.serial);
        let version = match (current, ours) {
            (Some(current), _) if !changed => current,
            (_, Some(ours)) if !is_newer(theirs.serial, ours) => {
                return Err(format!("its serial {} is behind our {ours}", theirs.serial));
            }
            (current, _) => self.transfer(&primary, current).await?,
        };

        let expire = version.zone.soa().expire;
        let mut lifetime =
            Duration::from_secs(theirs.expire.map_or(expire, |left| left.min(expire)).into());
        // RFC 7314, 4: a primary that is itself a secondary may not shorten what another granted.
        if let Some(left) = slot.time_left().filter(|_| !changed) {
            lifetime = lifetime.max(left);
        }
        self.stored &= !changed;
        // Stored first, so that a crash never takes back a serial that was served.
        self.store(version.clone(), unix_time() + lifetime.as_secs())
            .await;
        slot.publish(version, Some(lifetime));
        if changed {
            announce(&self.context, &slot, Duration::ZERO);
        }
        Ok(())
    }

    async fn transfer(
        &self,
        primary: &Primary<'_>,
        current: Option<Arc<Version>>,
    ) -> Result<Arc<Version>, String> {
        if current.is_some() {
            match self.receive(primary, current.clone(), true).await {
                Ok(version) => return Ok(version),
                Err(cause) => {
                    tracing::info!(zone = %self.slot.name, "IXFR failed, trying AXFR: {cause}")
                }
            }
        }
        self.receive(primary, current, false).await
    }

    async fn receive(
        &self,
        primary: &Primary<'_>,
        current: Option<Arc<Version>>,
        ixfr: bool,
    ) -> Result<Arc<Version>, String> {
        let base = current
            .as_ref()
            .filter(|_| ixfr)
            .map(|version| &version.zone);
        let incoming = primary.transfer(base).await?;
        let incremental = incoming.is_incremental();
        let has_secondaries = !self.slot.config.load().allow_transfer.is_empty();
        let build = move || {
            let old = current.as_ref().map(|version| &version.zone);
            let zone = incoming.finish(old)?;
            let serial = zone.soa().serial;
            if old.is_some_and(|old| !is_newer(serial, old.soa().serial)) {
                return Err(format!("it sent serial {serial}, which is not newer"));
            }
            Ok(Version::new(
                zone,
                current.as_deref().filter(|_| has_secondaries),
            ))
        };
        let version = spawn_blocking(build)
            .await
            .map_err(|cause| cause.to_string())??;
        let (serial, records) = (version.zone.soa().serial, version.zone.record_count());
        let from = primary.peer.address;
        tracing::info!(zone = %self.slot.name, %from, serial, records, incremental, "transfer received");
        self.context.counters.raise(if incremental {
            Counter::IncrementalIn
        } else {
            Counter::FullIn
        });
        Ok(Arc::new(version))
    }

    /// A failure is reported and tried again at the next refresh; the zone is served regardless.
    async fn store(&mut self, version: Arc<Version>, expires_at: u64) {
        let (context, stored) = (self.context.clone(), self.stored);
        let write = move || match &context.copies {
            Some(copies) if !stored || copies.renew(version.zone.origin(), expires_at).is_err() => {
                copies
                    .write(&version.zone, expires_at)
                    .map_err(|cause| cause.to_string())
            }
            _ => Ok(()),
        };
        let written = spawn_blocking(write)
            .await
            .unwrap_or_else(|cause| Err(cause.to_string()));
        self.stored = written.is_ok();
        self.disk_error = written.err();
    }
}
