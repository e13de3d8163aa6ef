//! The work done for one client query: following aliases, and finding each link of the chain in
//! local data, in the cache, or at a server.

use std::pin::Pin;
use std::sync::Arc;

use tokio::time::timeout_at;
use transport::{Name, Type};

use crate::Failure;
use crate::budget::{Budget, MAX_ALIASES};
use crate::cache::{Answer, Chain, Entry, Fact, Facts};
use crate::flights::Seat;
use crate::resolver::Core;
use crate::route::Route;
use crate::settings::Settings;

/// Look-ups inside look-ups, for servers' addresses and for keys. Each signed zone on the way
/// takes two levels.
const MAX_DEPTH: usize = 24;
/// Different questions being resolved at once. Each holds a socket or two.
pub(crate) const MAX_OPEN_LOOKUPS: usize = 8192;
/// Seconds for which a failure is remembered. It doubles each time that it recurs (RFC 9520, 3.2),
/// up to the interval of RFC 8767 for trying again while stale data is served.
const FIRST_FAILURE_HOLD: u32 = 3;
const MAX_FAILURE_HOLD: u32 = 30;
/// Negative answers last no longer than this, whatever the SOA says (RFC 2308, 5), nor
/// does what their proofs show of other names and of zone cuts (RFC 9077, 3.4).
pub(crate) const MAX_NEGATIVE_TTL: u32 = 3600;

/// Whether an answer must be validated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    Checked,
    /// For a client that set CD, and for servers' addresses: a forged one gains nothing that
    /// forged glue would not.
    Unchecked,
}

/// One link to be found. The name is in lower case.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Question {
    pub(crate) name: Name,
    pub(crate) qtype: Type,
    pub(crate) mode: Mode,
}

type Nested<'b> = Pin<Box<dyn Future<Output = Result<Entry, Failure>> + Send + 'b>>;

/// One client query with all its sub-queries, which run one at a time and share one budget.
pub(crate) struct Lookup<'a> {
    pub(crate) core: &'a Core,
    pub(crate) settings: Arc<Settings>,
    pub(crate) budget: Budget,
    pub(crate) epoch: u64,
    /// The zones for whose servers an address is being looked up.
    pub(crate) finding: Vec<Name>,
    /// The sub-queries in progress.
    nested: Vec<Question>,
}

/// The name whose zone holds the answer: DS records are on the parent's side of a cut.
pub(crate) fn holder(name: &Name, qtype: Type) -> Name {
    let parent = (qtype == Type::DS).then(|| name.parent());
    parent.flatten().unwrap_or_else(|| name.clone())
}

impl Question {
    pub(crate) fn new(name: &Name, qtype: Type, mode: Mode) -> Self {
        Self {
            name: name.to_lowercase(),
            qtype,
            mode,
        }
    }

    pub(crate) fn holder(&self) -> Name {
        holder(&self.name, self.qtype)
    }

    /// The question that an alias leads to.
    pub(crate) fn after(&self, entry: &Entry) -> Option<Self> {
        let name = Name::from_wire(entry.target()?).ok()?;
        Some(Self { name, ..*self })
    }
}

impl<'a> Lookup<'a> {
    pub(crate) fn new(core: &'a Core) -> Self {
        // In this order, since a reload changes the settings and then flushes.
        let epoch = core.cache.epoch();
        Self {
            core,
            settings: core.settings.load_full(),
            budget: Budget::new(),
            epoch,
            finding: Vec::new(),
            nested: Vec::new(),
        }
    }

    pub(crate) fn now(&self) -> u32 {
        self.core.clock.now()
    }

    pub(crate) fn is_finding(&self, zone: &Name) -> bool {
        self.finding.contains(zone)
    }

    /// Follows aliases to the end. A link whose servers fail is served stale, if it is held.
    pub(crate) async fn resolve(&mut self, mut question: Question) -> Result<Chain, Failure> {
        let mut chain = Chain::default();
        loop {
            let entry = match self.step(&question).await {
                Ok(entry) => entry,
                Err(failure) => {
                    chain.stale = true;
                    let stale = self.held(&question, self.settings.serve_stale);
                    stale.filter(|_| failure.is_outage()).ok_or(failure)?
                }
            };
            let next = question.after(&entry);
            chain.links.push(entry);
            let Some(next) = next else {
                return Ok(chain);
            };
            if chain.links.iter().any(|l| l.name() == next.name.as_wire()) {
                let name = next.name;
                return Err(Failure::limit(format_args!("the aliases of {name} loop")));
            }
            self.budget.spend_alias()?;
            question = next;
        }
    }

    /// A sub-query that follows aliases, and gives the last link.
    pub(crate) fn resolve_nested<'b>(
        &'b mut self,
        name: &Name,
        qtype: Type,
        mode: Mode,
    ) -> Nested<'b> {
        let mut question = Question::new(name, qtype, mode);
        Box::pin(async move {
            for _ in 0..=MAX_ALIASES {
                let entry = self.step_nested(question.clone()).await?;
                match question.after(&entry) {
                    Some(next) => question = next,
                    None => return Ok(entry),
                }
            }
            let name = question.name;
            Err(Failure::limit(format_args!("too many aliases at {name}")))
        })
    }

    /// A sub-query for one link. It never waits for another look-up, which might be waiting for
    /// this one; equal upstream queries are still sent only once.
    pub(crate) fn step_nested(&mut self, question: Question) -> Nested<'_> {
        Box::pin(async move {
            if let Some(entry) = self.held(&question, 0) {
                return Ok(entry);
            }
            let route = self.find_route(&question.holder()).await;
            // A local record must not cut the chain of trust to the names below it.
            let is_link = matches!(question.qtype, Type::DS | Type::DNSKEY);
            if let Some(entry) = self.local(&question, &route).filter(|_| !is_link) {
                return Ok(entry);
            }
            if let Some(known) = self.without_query(&question, &route) {
                return known;
            }
            self.enter(question.clone())?;
            let result = self.fetch(&question, &route).await;
            self.leave();
            // An address may have failed only because of the search that it is part of.
            if self.finding.is_empty() {
                self.note_failure(&question, &result, false);
            }
            result
        })
    }

    pub(crate) fn is_nested(&self, question: &Question) -> bool {
        self.nested.contains(question)
    }

    /// Notes the start of a sub-query, which [`Lookup::leave`] ends.
    pub(crate) fn enter(&mut self, question: Question) -> Result<(), Failure> {
        let Question { name, qtype, .. } = &question;
        if self.is_nested(&question) {
            return Err(Failure::limit(format_args!(
                "{name} {qtype} is needed to find itself"
            )));
        }
        if self.nested.len() == MAX_DEPTH {
            return Err(self.budget.too_deep(MAX_DEPTH));
        }
        self.nested.push(question);
        Ok(())
    }

    pub(crate) fn leave(&mut self) {
        self.nested.pop();
    }

    async fn step(&mut self, question: &Question) -> Result<Entry, Failure> {
        if let Some(entry) = self.held(question, 0) {
            return Ok(entry);
        }
        let route = self.find_route(&question.holder()).await;
        if let Some(entry) = self.local(question, &route) {
            return Ok(entry);
        }
        match self.without_query(question, &route) {
            Some(known) => known,
            None => self.fetch_once(question, &route).await,
        }
    }

    /// Fetches a link again although it is still fresh.
    pub(crate) async fn refresh(&mut self, question: &Question) {
        let route = self.find_route(&question.holder()).await;
        if let Err(failure) = self.fetch_once(question, &route).await {
            tracing::debug!(name = %question.name, %failure, "prefetch failed");
        }
    }

    /// Fetches a link, or waits for the look-up that is already doing so.
    async fn fetch_once(&mut self, question: &Question, route: &Route) -> Result<Entry, Failure> {
        let steps = &self.core.steps;
        loop {
            let name = &question.name;
            match steps.join(question) {
                Seat::Lead(_) if steps.len() > MAX_OPEN_LOOKUPS => {
                    return Err(Failure::overload("too many look-ups are in progress"));
                }
                Seat::Lead(lead) => {
                    let result = self.fetch(question, route).await;
                    self.note_failure(question, &result, true);
                    // Others, whose budgets are not spent, may do better. Nor should they get an
                    // answer from before a flush.
                    if !self.budget.is_spent() || self.budget.is_on_first_link() {
                        let share = || lead.finish(&result);
                        self.core.cache.unless_flushed(self.epoch, name, share);
                    }
                    return result;
                }
                Seat::Wait(result) => match timeout_at(self.budget.deadline(), result).await {
                    Ok(Ok(result)) => return result,
                    Ok(Err(_)) => {}
                    Err(_) => return Err(self.budget.out_of_time(name)),
                },
                Seat::Full => {
                    return Err(Failure::overload(format_args!(
                        "too many clients wait for {name}"
                    )));
                }
            }
        }
    }

    fn held(&self, question: &Question, grace: u32) -> Option<Entry> {
        let (name, kind) = (question.name.as_wire(), (question.qtype, question.mode));
        self.core.cache.entry(name, kind, self.now(), grace)
    }

    /// A fresh entry for a name in lower case.
    pub(crate) fn cached(&self, name: &Name, qtype: Type, mode: Mode) -> Option<Entry> {
        let cache = &self.core.cache;
        cache.entry(name.as_wire(), (qtype, mode), self.now(), 0)
    }

    /// What follows from validated data, or a recent failure.
    fn without_query(
        &mut self,
        question: &Question,
        route: &Route,
    ) -> Option<Result<Entry, Failure>> {
        if let Some(entry) = self.infer(question, route) {
            self.core.counters.synthesised.add();
            // An older answer must not come back as stale data (RFC 8767, 4).
            self.core.cache.forget(entry.name(), entry.qtype());
            return Some(Ok(entry));
        }
        self.core.recent_failure(question, self.now()).map(Err)
    }

    fn note_failure(&self, question: &Question, result: &Result<Entry, Failure>, for_client: bool) {
        let Err(failure) = result else { return };
        // A budget spent on earlier links says nothing about this one. If it were remembered,
        // anyone could make a name fail by putting it at the end of a costly chain.
        let own_fault = self.budget.is_on_first_link() && for_client;
        if failure.is_overload() || self.budget.is_spent() && !own_fault {
            return;
        }
        let (cache, now) = (&self.core.cache, self.now());
        let which = (question.qtype, question.mode);
        let hold = match cache.failures.last(&question.name, which) {
            Some(last) if now < last.expires => return,
            Some(last) if now - last.expires < MAX_FAILURE_HOLD => last.value.1 * 2,
            _ => FIRST_FAILURE_HOLD,
        };
        let hold = hold.min(MAX_FAILURE_HOLD);
        let fact = Fact {
            value: (failure.clone(), hold),
            expires: now + hold,
            size: failure.cause().len(),
        };
        cache.learn(self.epoch, &cache.failures, (&question.name, which), fact);
    }

    /// The TTL that the config allows for `answer`.
    pub(crate) fn allowed_ttl(&self, answer: &Answer) -> u32 {
        let ttl = match answer.outcome.is_negative() {
            true => answer.ttl().min(MAX_NEGATIVE_TTL),
            false => answer.ttl(),
        };
        self.settings.clamp_ttl(ttl)
    }

    /// Remembers something about a name until `expires`.
    pub(crate) fn learn<V: Clone>(
        &self,
        table: &Facts<V>,
        name: &Name,
        value: V,
        (expires, size): (u32, usize),
    ) {
        let fact = Fact {
            value,
            expires,
            size,
        };
        self.core.cache.learn(self.epoch, table, (name, ()), fact);
    }
}
