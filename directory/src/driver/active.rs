//! Runs the rules of active mode: feeds them the overlay's news, and does what they ask.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, sleep_until};
use transport::Name;
use trustnet::reputation::Status;
use trustnet::{NodeId, NodeInfo, NodeName};

use super::{Shared, overlay};
use crate::alarms::kind;
use crate::claim::Node;
use crate::effect::Effect;
use crate::payload::Payload;
use crate::report::MAX_NAMES;
use crate::rules::{Announced, PathId, Rules, START_WAIT};
use crate::store::Table;
use crate::time::Now;

/// Look-ups and probes open at once: for standing claims, and as many again for the others.
const MAX_OPEN_CHECKS: usize = 128;
/// Batches of questions open to the links at once.
const MAX_OPEN_BATCHES: usize = 8;
/// The pause after each step, in which news gathers. The table is copied at most once a step.
const STEP_PAUSE: Duration = Duration::from_millis(10);
/// Milliseconds between the passes over all zones: for figures, introductions and revocations.
const SURVEY_EVERY: u64 = 1000;
/// Milliseconds between the questions to links that were silent, while lost zones are recovered.
const ASK_AGAIN_EVERY: u64 = 1000;
/// The record which says that a first start has been completed.
pub(super) const SYNCED_ONCE: &[u8] = b"synced";

type Event = Box<dyn FnOnce(&mut Rules, Now) + Send>;
type NodeChange = (NodeId, Option<Arc<NodeInfo>>);

/// The way to the rules, which one task owns.
#[derive(Clone)]
pub(super) struct Inbox(mpsc::UnboundedSender<Event>);

impl Inbox {
    /// Each sender has at most one event for each check that the rules have started.
    pub(super) fn send(&self, event: impl FnOnce(&mut Rules, Now) + Send + 'static) {
        // It fails only after shutdown.
        let _ = self.0.send(Box::new(event));
    }

    /// `None` after shutdown. All that was sent and answered before is in force by then.
    pub(super) async fn call<T: Send + 'static>(
        &self,
        event: impl FnOnce(&mut Rules, Now) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, replied) = oneshot::channel();
        self.send(move |rules, now| drop(reply.send(event(rules, now))));
        replied.await.ok()
    }
}

struct Driver {
    shared: Arc<Shared>,
    inbox: Inbox,
    /// For claims that do not stand, and for those that do.
    check_slots: [Arc<Semaphore>; 2],
    batch_slots: Arc<Semaphore>,
    tasks: JoinSet<()>,
    links_up: BTreeSet<NodeName>,
    /// When the next survey is due, if anything has happened since the last.
    survey_at: Option<u64>,
    /// When the links are next asked again, if lost zones are being recovered.
    ask_again_at: Option<u64>,
    synced_once: bool,
}

/// Gives the inbox, and the task to spawn.
pub(super) fn start(
    shared: Arc<Shared>,
    rules: Rules,
    synced_once: bool,
) -> (Inbox, impl Future<Output = ()>) {
    let (sender, events) = mpsc::unbounded_channel();
    let driver = Driver {
        ask_again_at: rules.is_recovering().then_some(0),
        shared,
        inbox: Inbox(sender),
        check_slots: [(); 2].map(|()| Arc::new(Semaphore::new(MAX_OPEN_CHECKS))),
        batch_slots: Arc::new(Semaphore::new(MAX_OPEN_BATCHES)),
        tasks: JoinSet::new(),
        links_up: BTreeSet::new(),
        survey_at: None,
        synced_once,
    };
    (driver.inbox.clone(), run(driver, rules, events))
}

async fn run(mut driver: Driver, mut rules: Rules, mut inbox: mpsc::UnboundedReceiver<Event>) {
    let shared = driver.shared.clone();
    let (mut nodes, mut status) = (shared.overlay.watch(), shared.overlay.status_changes());
    let (mut changes, mut events) = (Vec::new(), Vec::new());
    loop {
        // Read before the nodes, so that they include all that it counts as synced.
        let synced = status.borrow_and_update().synced;
        changes.extend(nodes.take());
        events.extend(std::iter::from_fn(|| inbox.try_recv().ok()));
        let news = (std::mem::take(&mut changes), std::mem::take(&mut events));
        // Decoding, signatures and the disk stay off the threads that answer queries.
        let step = spawn_blocking(move || {
            let wake = driver.step(&mut rules, news, synced);
            (driver, rules, wake)
        });
        let wake;
        (driver, rules, wake) = match step.await {
            Ok(state) => state,
            Err(error) => return shared.report_crash(&error),
        };
        sleep(STEP_PAUSE).await;
        tokio::select! {
            more = nodes.changed() => match more {
                Some(more) => changes = more,
                None => return,
            },
            Ok(()) = status.changed() => {}
            event = inbox.recv() => events.extend(event),
            () = sleep_until(shared.started + Duration::from_millis(wake)) => {}
        }
    }
}

impl Driver {
    /// Gives the tick of the next step, unless there is news before.
    fn step(
        &mut self,
        rules: &mut Rules,
        (changes, events): (Vec<NodeChange>, Vec<Event>),
        synced: bool,
    ) -> u64 {
        let now = self.shared.now();
        let has_news = !changes.is_empty() || !events.is_empty();
        rules.set_identity(self.shared.me(), self.shared.overlay.k());
        self.take_in(rules, changes, now);
        let links_up: BTreeSet<NodeName> = self.shared.links_up().into_iter().collect();
        if !links_up.is_subset(&self.links_up) {
            rules.link_came_up();
        }
        self.links_up = links_up;
        if synced {
            rules.links_synced();
        }
        for event in events {
            event(rules, now);
        }
        if self.survey_at.take_if(|at| *at <= now.tick).is_some() {
            self.survey(rules);
        }
        if self.ask_again_at.take_if(|at| *at <= now.tick).is_some() {
            if self.shared.published.is_recovering() {
                rules.ask_undecided();
                self.ask_again_at = Some(now.tick + ASK_AGAIN_EVERY);
            } else {
                rules.end_recovery();
            }
        }
        let effects = rules.run(now);
        if has_news || !effects.is_empty() {
            self.survey_at.get_or_insert(now.tick + SURVEY_EVERY);
        }
        for effect in self.shared.published.apply(effects, true) {
            self.start_check(effect);
        }
        self.ask_links(rules);
        while self.tasks.try_join_next().is_some() {}
        self.watch_gate(rules, synced, now);
        let gate = (now.tick < START_WAIT).then_some(START_WAIT);
        let wakes = [rules.next_run(), self.survey_at, self.ask_again_at, gate].into_iter();
        let idle = now.tick + self.shared.settings.load().recheck_ms();
        wakes.flatten().fold(idle, u64::min)
    }

    fn take_in(&self, rules: &mut Rules, changes: Vec<NodeChange>, now: Now) {
        for (id, info) in changes {
            let Some(node) = overlay::node(&id) else {
                continue;
            };
            let known = info.and_then(|info| Some((Payload::decode(&info.payload)?, info)));
            let Some((payload, info)) = known else {
                // A payload that is empty, or of another version, withdraws nothing.
                match self.shared.overlay.is_revoked(&id) {
                    true => rules.revoke(&node),
                    false => rules.forget(&node),
                }
                continue;
            };
            let announced = Announced {
                sequence: info.sequence,
                expires: info.expires,
                payload,
            };
            let rating = match info.path.last() {
                Some(link) if info.status < Status::Verified => {
                    (info.status, PathId::Link(link.to_string()))
                }
                _ => (info.status, PathId::Verified(node.name.clone())),
            };
            rules.announce(&node, announced, rating, now);
            for key in &info.predecessors {
                let (name, key) = (node.name.clone(), *key.as_bytes());
                rules.hand_over(&Node { name, key }, &node);
            }
        }
    }

    fn survey(&self, rules: &mut Rules) {
        let Shared {
            overlay, published, ..
        } = &*self.shared;
        let revoked =
            |node: &Node| overlay::node_id(node).is_some_and(|id| overlay.is_revoked(&id));
        for node in rules.absent_members().iter().filter(|node| revoked(node)) {
            rules.revoke(node);
        }
        published.figures.pending.set(rules.pending() as u64);
        published.figures.ignored_claims.set(rules.overflows);
        self.shared.introduce(rules.introductions());
    }

    fn start_check(&mut self, effect: Effect) {
        let (shared, inbox) = (self.shared.clone(), self.inbox.clone());
        let slots = |standing: bool| self.check_slots[usize::from(standing)].clone();
        match effect {
            Effect::AskParent { zone, standing } => {
                let slots = slots(standing);
                self.tasks.spawn(async move {
                    let _slot = slots.acquire().await;
                    let view = shared.ask_parent(&zone).await;
                    inbox.send(move |rules, now| rules.parent_answered(&zone, view, now));
                });
            }
            Effect::Prove(probe) => {
                let slots = slots(probe.standing);
                self.tasks.spawn(async move {
                    let _slot = slots.acquire().await;
                    let at = shared.prove(&probe).await;
                    inbox.send(move |rules, now| rules.probed(&probe.zone, &probe.node, at, now));
                });
            }
            Effect::Save(..) | Effect::DropCache(_) | Effect::Alarm(..) => {}
        }
    }

    fn ask_links(&mut self, rules: &mut Rules) {
        while let Ok(slot) = self.batch_slots.clone().try_acquire_owned() {
            let zones = rules.take_questions(MAX_NAMES);
            if zones.is_empty() {
                return;
            }
            let (shared, inbox) = (self.shared.clone(), self.inbox.clone());
            self.tasks.spawn(async move {
                let event = hear(&shared, zones).await;
                drop(slot);
                inbox.send(event);
            });
        }
    }

    fn watch_gate(&mut self, rules: &Rules, synced: bool, now: Now) {
        let shared = &self.shared;
        let late = now.tick >= START_WAIT;
        if shared.published.is_recovering() && synced && rules.has_heard_links() {
            shared.end_recovery();
        }
        if self.synced_once || shared.published.is_recovering() {
            return;
        }
        if synced && (late || rules.has_heard_links()) {
            self.synced_once = true;
            shared
                .published
                .store
                .put(Table::Node, SYNCED_ONCE, Some(&true));
            shared.alarms().clear(kind::NOT_SYNCED, "links");
            shared.open_gate();
        } else if late {
            let text = "too few links have synced since the first start; \
                        zones that are not known yet follow their parents";
            shared.alarms().raise(kind::NOT_SYNCED, "links", text);
            shared.open_gate();
        }
    }
}

/// Asks every link about these zones, and gives the event that passes the answers on.
async fn hear(shared: &Shared, zones: Vec<Name>) -> impl FnOnce(&mut Rules, Now) + Send + use<> {
    let (links, count) = (shared.links_up(), shared.link_count());
    let reports = join_all(links.iter().map(|link| shared.ask_link(link, &zones))).await;
    move |rules: &mut Rules, now| {
        for (place, zone) in zones.iter().enumerate() {
            let words = reports.iter().flatten().filter_map(|r| r.word(place, zone));
            let words: Vec<_> = words.collect();
            let standings: Vec<_> = words.iter().filter_map(|word| word.on(zone)).collect();
            rules.reported(zone, &standings, count.saturating_sub(words.len()), now);
        }
    }
}
