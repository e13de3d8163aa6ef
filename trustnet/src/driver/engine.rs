//! The thread that runs the core, so that signatures, evaluation and the disk hold up no task.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::AbortHandle;

use super::config::Link;
use super::disk::Disk;
use super::handshake::{Failure, Peer};
use super::roster::Connected;
use super::shared::Shared;
use super::status::{LinkState, LinkStatus, OverlayStatus};
use crate::gossip::{Condition, LinkId};
use crate::identity::NodeName;
use crate::limits::{CLOCK_SLACK, WRITE_BATCH};

pub(super) type Job = Box<dyn FnOnce(&mut Engine) + Send>;

/// Jobs between two looks at the timers and the links.
const JOB_BATCH: usize = 64;

/// Milliseconds between two updates of what the application sees.
const PUBLISH_PERIOD: u64 = 25;

/// Milliseconds between updates of the counters during a flood, since each wakes the application.
const FLOODED_COUNTER_PERIOD: u64 = 1000;

/// Seconds by which a neighbour's clock may differ from ours without an alarm.
const CLOCK_TOLERANCE: u64 = 3600;

pub(super) struct Engine {
    pub(super) shared: Arc<Shared>,
    pub(super) disk: Disk,
    pub(super) connected: BTreeMap<LinkId, Connected>,
    pub(super) last_link: LinkId,
    pub(super) dialers: HashMap<NodeName, (Link, AbortHandle)>,
    pub(super) failures: HashMap<NodeName, Failure>,
    status: watch::Sender<Arc<OverlayStatus>>,
    nodes_changed: watch::Sender<()>,
    next_publish: u64,
    next_counters: u64,
    is_stopping: bool,
}

impl Engine {
    pub(super) fn new(
        shared: Arc<Shared>,
        disk: Disk,
        status: watch::Sender<Arc<OverlayStatus>>,
        nodes_changed: watch::Sender<()>,
    ) -> Self {
        Self {
            shared,
            disk,
            connected: BTreeMap::new(),
            last_link: 0,
            dialers: HashMap::new(),
            failures: HashMap::new(),
            status,
            nodes_changed,
            next_publish: 0,
            next_counters: 0,
            is_stopping: false,
        }
    }

    pub(super) fn stop(&mut self) {
        self.is_stopping = true;
    }

    pub(super) fn run(mut self, mut jobs: mpsc::UnboundedReceiver<Job>) {
        let (alarm, deadline) = watch::channel(0);
        self.shared.spawn(keep_time(self.shared.clone(), deadline));
        while !self.is_stopping
            && let Some(first) = jobs.blocking_recv()
        {
            let more = std::iter::from_fn(|| jobs.try_recv().ok()).take(JOB_BATCH);
            std::iter::once(first)
                .chain(more)
                .for_each(|job| job(&mut self));
            let next = self.step();
            alarm.send_if_modified(|deadline| std::mem::replace(deadline, next) != next);
        }
        self.save();
        self.shared.ports.write().clear();
        // The store must be free by the time that `shutdown` sees the status channel close.
        drop(self.disk);
    }

    /// Does what is due, and returns when more will be.
    fn step(&mut self) -> u64 {
        let (shared, now) = (self.shared.clone(), self.shared.now());
        shared.core.lock().handle_timeout(now);
        let sequence = shared.core.lock().take_sequence();
        if let Some(sequence) = sequence {
            self.disk.write_sequence(sequence);
        }
        self.transmit();
        let mut next = shared.core.lock().next_timeout();
        if now.steady >= self.disk.next_save {
            self.save();
        } else {
            next = next.min(self.disk.next_save);
        }
        if now.steady >= self.next_publish {
            self.publish();
        } else {
            next = next.min(self.next_publish);
        }
        next
    }

    pub(super) fn save(&mut self) {
        self.disk.save(&self.shared.core, self.shared.now().steady);
    }

    fn transmit(&mut self) {
        let closed = self.shared.core.lock().take_closed();
        for (link, reason) in closed {
            self.leave(link, reason);
        }
        let now = self.shared.now();
        for (&link, connected) in self
            .connected
            .iter_mut()
            .filter(|(_, connected)| connected.is_writable)
        {
            let (mut core, mut bytes) = (self.shared.core.lock(), Vec::new());
            while bytes.len() < WRITE_BATCH
                && let Some(frame) = core.poll_frame(link, now)
            {
                frame.write(&mut bytes);
            }
            if !bytes.is_empty() {
                connected.is_writable = false;
                // A connection that has ended is about to say so.
                let _ = connected.gossip.send(bytes);
            }
        }
    }

    /// Shows the application the nodes, and only then the status that may say they are complete.
    pub(super) fn publish(&mut self) {
        self.next_publish = self.shared.now().steady + PUBLISH_PERIOD;
        let mut core = self.shared.core.lock();
        let (revocations, changed) = (core.take_revoked(), core.take_changed());
        let changes: Vec<_> = changed.into_iter().map(|id| (core.info(&id), id)).collect();
        let is_pacing = core.is_pacing();
        drop(core);
        for (id, is_revoked) in revocations {
            let mut revoked = self.shared.revoked.write();
            if is_revoked {
                revoked.insert(id)
            } else {
                revoked.remove(&id)
            };
        }
        let mut has_news = false;
        if !changes.is_empty() {
            let mut nodes = self.shared.nodes.write();
            for (info, id) in changes {
                has_news |= nodes.set(id, info);
            }
        }
        if has_news {
            self.nodes_changed.send_replace(());
        }
        let mut status = self.current_status();
        let now = self.shared.now().steady;
        if is_pacing && now < self.next_counters {
            status.counters = self.status.borrow().counters;
        } else {
            self.next_counters = now + FLOODED_COUNTER_PERIOD;
        }
        if **self.status.borrow() != status {
            self.status.send_replace(Arc::new(status));
        }
    }

    fn current_status(&self) -> OverlayStatus {
        let (links, mut conditions) = self.link_statuses();
        let (shared, setup) = (&self.shared, self.shared.setup.load());
        let core = shared.core.lock();
        conditions.extend(core.conditions().into_iter().chain(self.disk.conditions()));
        let pins = setup.config.links.len();
        let needed = pins.saturating_sub(setup.config.k).max(1).min(pins);
        let have_synced = links
            .iter()
            .filter(|link| link.synced && !link.automatic)
            .count()
            >= needed;
        let mut counters = core.counters();
        counters.bytes_sent = shared.bytes_sent.load(Relaxed);
        counters.bytes_received = shared.bytes_received.load(Relaxed);
        let nodes = &shared.nodes.read().by_id;
        OverlayStatus {
            verified: core.graph().verified_count(),
            nodes: nodes.len() - usize::from(shared.id().is_some_and(|id| nodes.contains_key(&id))),
            synced: self.status.borrow().synced || have_synced && core.graph().is_settled(),
            links,
            observers: self
                .connected
                .values()
                .filter(|link| link.peer.id.is_none())
                .count(),
            conditions,
            counters,
        }
    }

    fn link_statuses(&self) -> (Vec<LinkStatus>, Vec<Condition>) {
        let mut core = self.shared.core.lock();
        let (mut links, mut conditions) = (Vec::new(), Vec::new());
        let mut up = BTreeMap::new();
        for (&link, Connected { peer, .. }) in &self.connected {
            let Some(id) = &peer.id else {
                continue;
            };
            let error = clock_fault(peer);
            conditions.extend(
                error
                    .iter()
                    .map(|text| Condition::new(Condition::CLOCK, &id.name, text)),
            );
            let status = LinkStatus {
                name: id.name.clone(),
                address: peer.address,
                key: id.key,
                state: LinkState::Up,
                synced: core.is_synced(link),
                automatic: true,
                error,
            };
            up.insert(&id.name, status);
        }
        for Link {
            name, address, key, ..
        } in &self.shared.setup.load().config.links
        {
            if let Some(status) = up.remove(name) {
                links.push(LinkStatus {
                    address: *address,
                    automatic: false,
                    ..status
                });
                continue;
            }
            let failure = self.failures.get(name);
            if let Some(failure) = failure.filter(|failure| failure.is_wrong_pin) {
                conditions.push(Condition::new(Condition::WRONG_PIN, name, &failure.text));
            }
            links.push(LinkStatus {
                name: name.clone(),
                address: *address,
                key: core.pinned_key(name).unwrap_or(*key),
                state: if failure.is_some() {
                    LinkState::Down
                } else {
                    LinkState::Connecting
                },
                synced: false,
                automatic: false,
                error: failure.map(|failure| failure.text.clone()),
            });
        }
        links.extend(up.into_values());
        (links, conditions)
    }
}

fn clock_fault(peer: &Peer) -> Option<String> {
    let seconds = peer.clock_lead.unsigned_abs();
    let way = if peer.clock_lead > 0 {
        "ahead of"
    } else {
        "behind"
    };
    let effect = if seconds > CLOCK_SLACK {
        ", so announcements are refused"
    } else {
        ""
    };
    (seconds > CLOCK_TOLERANCE).then(|| {
        format!(
            "its clock was {} minutes {way} ours when the link came up{effect}",
            (seconds + 30) / 60
        )
    })
}

/// Wakes the engine at its deadlines. The timed waits of `std` hang under libfaketime.
async fn keep_time(shared: Arc<Shared>, mut deadline: watch::Receiver<u64>) {
    loop {
        let at = shared.started + Duration::from_millis(*deadline.borrow_and_update());
        let is_running = tokio::select! {
            () = tokio::time::sleep_until(at.into()) => shared.call(|_| ()).await.is_ok(),
            changed = deadline.changed() => changed.is_ok(),
        };
        if !is_running {
            return;
        }
    }
}
