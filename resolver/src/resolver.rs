//! The resolver as its owner sees it.

use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use directory::Directory;
use transport::{Name, Record, Section, ServerCookies, Type};

use crate::cache::{Cache, Entry};
use crate::clock::Clock;
use crate::flights::Flights;
use crate::iterate::Upstream;
use crate::lookup::{Lookup, Mode, Question};
use crate::protect::Protection;
use crate::route::Start;
use crate::settings::Settings;
use crate::stats::Counters;
use crate::validate::AnchorNews;
use crate::{Config, Error, Failure, Stats};

/// An iterative, validating, caching resolver. It serves clients as a [`transport::Handler`].
/// Clones share one cache, and belong to one tokio runtime.
#[derive(Clone)]
pub struct Resolver {
    pub(crate) core: Arc<Core>,
}

/// What all look-ups share.
pub(crate) struct Core {
    pub(crate) settings: ArcSwap<Settings>,
    pub(crate) cache: Cache,
    pub(crate) clock: Clock,
    pub(crate) cookies: ServerCookies,
    pub(crate) upstream: Upstream,
    /// The links being fetched for clients.
    pub(crate) steps: Flights<Question, Result<Entry, Failure>>,
    pub(crate) counters: Counters,
    pub(crate) protection: Protection,
    pub(crate) anchor_news: AnchorNews,
}

impl Resolver {
    /// Reads the config and the files that it names. It opens no socket and writes nothing.
    pub fn check(config: &Config) -> Result<(), Error> {
        Settings::new(config).map(drop)
    }

    /// Makes a resolver with an empty cache. It sends nothing yet.
    ///
    /// What it learns of changes to trust anchors (RFC 5011) is kept in `data_dir`, if given.
    pub fn new(config: &Config, data_dir: Option<&Path>) -> Result<Self, Error> {
        let settings = Settings::new(config)?;
        if let Some(folder) = data_dir {
            settings.anchors.restore(folder)?;
        }
        let core = Core {
            settings: ArcSwap::from_pointee(settings),
            cache: Cache::new(config.cache_size),
            clock: Clock::new(),
            cookies: ServerCookies::random(),
            upstream: Upstream::new(),
            steps: Flights::new(),
            counters: Counters::default(),
            protection: Protection::default(),
            anchor_news: AnchorNews::default(),
        };
        Ok(Self {
            core: Arc::new(core),
        })
    }

    /// Turns the cross-check on: from now on, protected zones are asked of their members. Call it
    /// once, before serving.
    pub fn attach(&self, directory: Directory) {
        self.core.protection.attach(directory);
    }

    /// Primes, keeps trust anchors current, and drops zones whose protection changes. Spawn it
    /// once; it never returns.
    pub async fn maintain(&self) {
        let prime = async {
            let mut lookup = Lookup::new(&self.core);
            if matches!(lookup.route(&Name::root()).start, Start::Root) {
                lookup.root().await;
            }
        };
        tokio::join!(prime, self.core.track_anchors(), self.core.follow_claims());
    }

    /// Takes on a changed config. The cache stays, but for zones whose servers, anchors or local
    /// data changed. On an error nothing changes.
    pub fn reload(&self, config: &Config) -> Result<(), Error> {
        let new = Arc::new(Settings::new(config)?);
        let mut changed = new.anchors.inherit(&self.core.settings.load().anchors);
        let old = self.core.settings.swap(new.clone());
        changed.extend(new.changed_zones(&old));
        self.core.cache.resize(config.cache_size);
        self.core.cache.flush(&changed);
        Ok(())
    }

    /// Drops all that is cached at and below `name`, and gives the number of answers dropped. It
    /// reads the whole cache.
    pub fn flush(&self, name: &Name) -> usize {
        self.core.cache.flush(std::slice::from_ref(name))
    }

    /// Resolves and validates a name for the node itself. The list is empty if the name or the
    /// type does not exist.
    pub async fn lookup(&self, name: &Name, rtype: Type) -> Result<Vec<Record>, Failure> {
        let question = Question::new(name, rtype, Mode::Checked);
        let (chain, now) = (self.core.answer(question).await?, self.core.clock.now());
        let last = chain.links.last().into_iter();
        let records = last.flat_map(|entry| entry.records(Section::Answer, now));
        Ok(records.filter(|record| record.rtype == rtype).collect())
    }

    /// What the resolver has done so far.
    pub fn stats(&self) -> Stats {
        let Core {
            counters,
            cache,
            upstream,
            ..
        } = &*self.core;
        let (hits, misses) = (counters.hits.get(), counters.misses.get());
        let refused = counters.refused.get();
        Stats {
            queries: hits + misses + refused,
            cache_hits: hits,
            cache_misses: misses,
            refused,
            failures: counters.failures.get(),
            bogus: counters.bogus.get(),
            stale_answers: counters.stale.get(),
            synthesised: counters.synthesised.get(),
            prefetches: counters.prefetches.get(),
            upstream_queries: upstream.sent.get(),
            upstream_timeouts: upstream.timeouts.get(),
            member_queries: counters.member_queries.get(),
            open_lookups: self.core.steps.len() as u64,
            cache_entries: cache.answers.len() as u64,
            cache_bytes: cache.bytes(),
            cache_limit: self.core.settings.load().config.cache_size,
        }
    }
}

impl Core {
    pub(crate) fn recent_failure(&self, question: &Question, now: u32) -> Option<Failure> {
        let which = (question.qtype, question.mode);
        let fact = self.cache.failures.last(&question.name, which)?;
        (now < fact.expires).then_some(fact.value.0)
    }
}
