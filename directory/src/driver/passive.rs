//! Runs passive and lazy mode: asks the links about names, and about known zones every `recheck`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};
use transport::Name;
use trustnet::NodeName;

use super::Shared;
use crate::alarms::kind;
use crate::passive::Hearsay;
use crate::report::{MAX_NAMES, Report, Word};
use crate::rules::START_WAIT;
use crate::standing::Standing;
use crate::table::Zone;
use crate::time::Now;
use crate::{Mode, Settings};

/// How long names gather before they are verified together, in lazy mode.
const BATCH_PAUSE: Duration = Duration::from_millis(250);
/// Names that wait to be verified. Past that, a name waits for its quorum as in passive mode.
const MAX_UNVERIFIED: usize = 4096;
/// How long a link whose word a quorum contradicted is not believed alone.
const SHUN_FOR: Duration = Duration::from_secs(3600);
/// No look-up runs longer, so after this nothing from a false word can still enter the cache.
const LONGEST_LOOKUP: Duration = Duration::from_secs(30);
/// The pause between tries at a quorum while links are still connecting.
const CONNECT_POLL: Duration = Duration::from_millis(25);
/// The longest pause between refreshes while there is no quorum.
const RETRY_QUORUM: Duration = Duration::from_secs(10);

/// What one link said about a name, and was believed.
struct Belief {
    link: NodeName,
    standing: Option<Standing>,
}

pub(super) struct Passive {
    shared: Arc<Shared>,
    hearsay: Mutex<Hearsay>,
    /// `None` for a name that went by what was known already.
    unverified: Mutex<BTreeMap<Name, Option<Belief>>>,
    more_unverified: Notify,
    shunned: Mutex<HashMap<NodeName, Instant>>,
    refresh_soon: Notify,
    has_quorum: AtomicBool,
}

impl Passive {
    pub(super) fn new(shared: Arc<Shared>, hearsay: Hearsay) -> Self {
        Self {
            shared,
            hearsay: Mutex::new(hearsay),
            unverified: Mutex::default(),
            more_unverified: Notify::new(),
            shunned: Mutex::default(),
            refresh_soon: Notify::new(),
            has_quorum: AtomicBool::new(true),
        }
    }

    /// Lets `change` work on the core, and puts its effects in force.
    pub(super) fn with<T>(&self, change: impl FnOnce(&mut Hearsay, Now) -> T) -> T {
        let mut hearsay = self.hearsay.lock();
        let result = change(&mut hearsay, self.shared.now());
        let effects = hearsay.take_effects();
        if !effects.is_empty() {
            self.shared.published.apply(effects, false);
        }
        result
    }

    pub(super) fn reconfigure(&self, settings: Settings) {
        self.hearsay.lock().reconfigure(settings);
        self.refresh_soon.notify_one();
    }

    /// Asks for a quorum on the name, whatever is known of it.
    pub(super) async fn ask_afresh(&self, name: &Name) {
        self.ask_quorum(std::slice::from_ref(name), true, false)
            .await;
    }

    fn known(&self, name: &Name) -> Option<Arc<Zone>> {
        let table = self.shared.published.table.load();
        table.find(name.to_lowercase().as_wire()).cloned()
    }

    pub(super) async fn locate(&self, name: &Name) -> Option<Arc<Zone>> {
        if self.with(|hearsay, now| hearsay.is_fresh(name, now)) {
            return self.known(name);
        }
        let lazy = self.shared.settings.load().mode == Mode::Lazy;
        if lazy && self.unverified.lock().len() < MAX_UNVERIFIED {
            // One link's word never overrides what a quorum has said.
            if let Some(zone) = self.known(name) {
                self.verify_later(name, None);
                return Some(zone);
            }
            if let Some(belief) = self.ask_one(name).await {
                let zone = belief.standing.as_ref().map(|s| Arc::new(Zone::new(s)));
                self.verify_later(name, Some(belief));
                return zone;
            }
        }
        // With a last result to fall back on, there is no need to wait for links.
        let patient = self.known(name).is_none();
        self.ask_quorum(std::slice::from_ref(name), true, patient)
            .await;
        self.known(name)
    }

    fn verify_later(&self, name: &Name, belief: Option<Belief>) {
        let mut unverified = self.unverified.lock();
        let slot = unverified.entry(name.clone()).or_default();
        // A claim that was believed must be checked, whatever is said afterwards.
        if slot.as_ref().is_none_or(|old| old.standing.is_none()) {
            *slot = belief;
        }
        self.more_unverified.notify_one();
    }

    async fn ask_one(&self, name: &Name) -> Option<Belief> {
        if self
            .unverified
            .lock()
            .get(name)
            .is_some_and(Option::is_some)
        {
            // It is asked for a second time, and only the first answer is taken on trust.
            return None;
        }
        let trusted = |link: &NodeName| {
            let shunned = self.shunned.lock();
            shunned.get(link).is_none_or(|at| at.elapsed() > SHUN_FOR)
        };
        let link = self.shared.links_up().into_iter().find(trusted)?;
        let Some(report) = self
            .shared
            .ask_link(&link, std::slice::from_ref(name))
            .await
        else {
            self.shunned.lock().insert(link, Instant::now());
            return None;
        };
        let word = report.word(0, name)?;
        let standing = self.with(|hearsay, now| hearsay.believe(&word, now));
        Some(Belief { link, standing })
    }

    /// Asks `2k+1` links, and says whether every name found a quorum. If `hurried`, it stops as
    /// soon as `k+1` say the same. If `patient`, it waits for links that are still connecting.
    async fn ask_quorum(&self, names: &[Name], hurried: bool, patient: bool) -> bool {
        let shared = &*self.shared;
        let k = shared.overlay.k();
        let wanted = (2 * k + 1).min(shared.link_count());
        let (mut asked, mut reports) = (Vec::new(), Vec::new());
        let mut open = FuturesUnordered::new();
        loop {
            for link in shared.links_up() {
                if open.len() + reports.len() < wanted && !asked.contains(&link) {
                    asked.push(link.clone());
                    open.push(async move { shared.ask_link(&link, names).await });
                }
            }
            let connecting = patient && asked.len() < wanted && shared.now().tick < START_WAIT;
            let news = tokio::select! {
                Some(report) = open.next() => report,
                () = sleep(CONNECT_POLL), if connecting => continue,
                else => break,
            };
            reports.extend(news);
            let (hearsay, now) = (self.hearsay.lock(), shared.now());
            let decided = |(place, name)| hearsay.is_decided(&words(&reports, place, name), k, now);
            if (hurried || open.is_empty()) && names.iter().enumerate().all(decided) {
                break;
            }
        }
        let undecided = self.with(|hearsay, now| {
            let undecided = |&(place, name): &(usize, &Name)| {
                !hearsay.heard(name, &words(&reports, place, name), k, now)
            };
            names.iter().enumerate().filter(undecided).count()
        });
        if undecided > 0 && (patient || shared.now().tick >= START_WAIT) {
            let text = format!(
                "no {} links agree; known zones keep their last result, and others follow their parents",
                k + 1
            );
            shared.alarms().raise(kind::NO_QUORUM, "links", text);
            if self.has_quorum.swap(false, Ordering::Relaxed) {
                self.refresh_soon.notify_one();
            }
        }
        undecided == 0
    }

    /// Keeps the known zones current. It never returns.
    pub(super) async fn refresh(self: Arc<Self>) {
        loop {
            let began = Instant::now();
            let mut zones = self.hearsay.lock().zones();
            // With no zone known, the root shows whether the links answer.
            zones.extend(zones.is_empty().then(Name::root));
            let mut all = true;
            for batch in zones.chunks(MAX_NAMES) {
                all &= self.ask_quorum(batch, false, true).await;
            }
            self.has_quorum.store(all, Ordering::Relaxed);
            let recheck = Duration::from_millis(self.shared.settings.load().recheck_ms());
            if all {
                self.shared.end_recovery();
                self.shared.alarms().clear(kind::NO_QUORUM, "links");
                if timeout_at(began + recheck, self.refresh_soon.notified())
                    .await
                    .is_err()
                {
                    continue;
                }
            }
            sleep(recheck.min(RETRY_QUORUM)).await;
        }
    }

    /// Verifies what was believed in lazy mode. It never returns.
    pub(super) async fn verify(self: Arc<Self>) {
        loop {
            self.more_unverified.notified().await;
            sleep(BATCH_PAUSE).await;
            let names: Vec<Name> = self.unverified.lock().keys().cloned().collect();
            for batch in names.chunks(MAX_NAMES) {
                self.ask_quorum(batch, false, true).await;
                for name in batch {
                    let belief = self.unverified.lock().remove(name).flatten();
                    belief
                        .into_iter()
                        .for_each(|belief| self.check(name, belief));
                }
            }
        }
    }

    /// Undoes a belief that the quorum did not bear out.
    fn check(&self, name: &Name, Belief { link, standing }: Belief) {
        let published = &self.shared.published;
        let (believed, known) = (standing.as_ref().map(Zone::new), self.known(name));
        if believed.as_ref() == known.as_deref() {
            return;
        }
        self.shunned.lock().insert(link, Instant::now());
        let zones = believed.iter().chain(known.as_deref());
        let zones: Vec<Name> = zones.map(|zone| zone.name().clone()).collect();
        published.spoil(zones.clone());
        let published = published.clone();
        tokio::spawn(async move {
            sleep(LONGEST_LOOKUP).await;
            published.spoil(zones);
        });
    }
}

fn words<'a>(reports: &'a [Report], place: usize, name: &Name) -> Vec<Word<'a>> {
    let all = reports.iter();
    all.filter_map(|report| report.word(place, name)).collect()
}
