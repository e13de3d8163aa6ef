//! The cross-check: names in a protected zone are asked of the zone's members, whatever its parent
//! says. All of it is off the cached path but for one flag on each entry.

mod parent;

use std::sync::{Arc, OnceLock};

use directory::{AskError, Directory, Zone};
use tokio::sync::OnceCell;
use tokio::time::timeout_at;
use transport::{Ede, Message, Name, Writer};

use crate::Failure;
use crate::cache::Chain;
use crate::iterate::{Asked, Delegation, Found, MAX_BOGUS_REPLIES, Source, Verdict};
use crate::lookup::{Lookup, Mode, Question};
use crate::resolver::Core;
use crate::route::{Route, Start};

/// The resolver's tie to the directory, if it has one.
#[derive(Default)]
pub(crate) struct Protection {
    directory: OnceLock<Directory>,
    /// Set when clients may be answered.
    gate: OnceCell<()>,
    attached: tokio::sync::Notify,
}

impl Protection {
    pub(crate) fn attach(&self, directory: Directory) {
        self.directory.get_or_init(|| directory);
        self.attached.notify_one();
    }

    /// The closest protected zone around `name`, as known now.
    pub(crate) fn zone(&self, name: &Name) -> Option<Arc<Zone>> {
        self.directory.get()?.find(name.to_lowercase().as_wire())
    }
}

impl Core {
    #[inline]
    pub(crate) fn is_ready(&self) -> bool {
        self.protection.directory.get().is_none() || self.protection.gate.initialized()
    }

    /// Waits until the directory knows which zones are protected. Whatever its own checks have put
    /// in the cache by then was learnt without that knowledge, and goes.
    pub(crate) async fn ready(&self) {
        let Some(directory) = self.protection.directory.get() else {
            return;
        };
        let open = async || {
            directory.ready().await;
            self.cache.flush(&[Name::root()]);
        };
        self.protection.gate.get_or_init(open).await;
    }

    /// Drops the cached data of each zone whose claim changes. It never returns.
    pub(crate) async fn follow_claims(self: &Arc<Self>) {
        let directory = loop {
            match self.protection.directory.get() {
                Some(directory) => break directory,
                None => self.protection.attached.notified().await,
            }
        };
        self.ready().await;
        loop {
            let (zones, core) = (directory.changed_zones().await, self.clone());
            // It fails only when the runtime is stopping.
            let _ = tokio::task::spawn_blocking(move || core.cache.flush(&zones)).await;
        }
    }

    /// Tells the client if the answer goes against a parent's word.
    #[inline]
    pub(crate) fn note_dispute(&self, writer: &mut Writer<'_>, chain: &Chain) {
        let Some(directory) = self.protection.directory.get() else {
            return;
        };
        let mut protected = chain.links.iter().filter(|entry| entry.is_protected());
        if protected.any(|entry| directory.is_disputed(entry.name())) {
            let text = "disputed delegation: answered by the zone's own servers, not the parent's";
            writer.extended_error(Ede::OTHER, text);
        }
    }
}

impl Lookup<'_> {
    /// The route by what is known now.
    pub(crate) fn route(&self, name: &Name) -> Route {
        self.longer_route(name, self.core.protection.zone(name))
    }

    /// The route, for which a passive resolver may have to ask its links.
    pub(crate) async fn find_route(&self, name: &Name) -> Route {
        let zone = match self.core.protection.directory.get() {
            Some(directory) => Box::pin(directory.locate(name)).await,
            None => None,
        };
        self.longer_route(name, zone)
    }

    /// On a tie the config wins.
    fn longer_route(&self, name: &Name, protected: Option<Arc<Zone>>) -> Route {
        let route = self.settings.routes.find(name);
        match protected {
            Some(zone)
                if zone.name().is_below(&route.apex) || matches!(route.start, Start::Root) =>
            {
                Route {
                    apex: zone.name().clone(),
                    start: Start::Members(zone),
                }
            }
            _ => route,
        }
    }

    pub(crate) async fn ask_members(
        &mut self,
        zone: &Zone,
        question: &Question,
        route: &Route,
    ) -> Result<Found, Failure> {
        // Where signatures stand in for the majority, not even CD may skip them.
        let validated = self.anchor_for(&question.holder(), route).is_some();
        let mut question = question.clone();
        if validated {
            question.mode = Mode::Checked;
        }
        let plain = zone
            .fallback()
            .iter()
            .filter(|_| validated || zone.allows_plain());
        let plain = plain.filter_map(|address| self.settings.endpoint(*address));
        let cut = Arc::new(Delegation::fixed(
            route.apex.clone(),
            Source::Fixed,
            plain.collect(),
        ));
        let asked = Asked {
            name: &question.name,
            qtype: question.qtype,
            bailiwick: &route.apex,
            recursive: false,
        };
        let tries = match validated {
            true => zone.member_count().min(MAX_BOGUS_REPLIES),
            false => 1,
        };
        let useless = |why| Failure::unreachable(format_args!("a member of {} {why}", zone.name()));
        let mut first_failure = None;
        for attempt in 0..tries {
            let reply = match self
                .member_reply(zone, asked, validated.then_some(attempt))
                .await?
            {
                Ok(reply) => reply,
                Err(silence) => {
                    first_failure.get_or_insert(silence);
                    break;
                }
            };
            let failure = match self
                .judge(&reply, asked, &cut, question.mode, route)
                .await?
            {
                Verdict::Use(found) => return Ok(found),
                Verdict::Bogus(failure) => failure,
                Verdict::Lame(why) => useless(why),
                Verdict::NotAuthoritative => useless("is not authoritative"),
            };
            first_failure.get_or_insert(failure);
        }
        if !cut.endpoints.is_empty() {
            match self.ask_servers(&cut, &question, route, false).await {
                Ok(Some(found)) => return Ok(found),
                Err(failure) if self.budget.is_spent() => return Err(failure),
                _ => {}
            }
        }
        Err(first_failure.unwrap_or_else(|| useless("is not known")))
    }

    /// One member's reply if `attempt` is given, or else the majority's. The inner error is that no
    /// member answered; after the outer one, nobody else may be asked either.
    async fn member_reply(
        &mut self,
        zone: &Zone,
        asked: Asked<'_>,
        attempt: Option<usize>,
    ) -> Result<Result<Message, Failure>, Failure> {
        let directory = self.core.protection.directory.get();
        let directory = directory.ok_or_else(|| Failure::limit("there is no directory"))?;
        self.budget.spend_query()?;
        self.core.counters.member_queries.add();
        let reply = timeout_at(self.budget.deadline(), async {
            match attempt {
                Some(attempt) => directory.ask(zone, asked.name, asked.qtype, attempt).await,
                None => directory.ask_majority(zone, asked.name, asked.qtype).await,
            }
        });
        let failure = |error| Failure::unreachable(format_args!("{}: {error}", zone.name()));
        match reply.await {
            Ok(Ok(reply)) => Ok(Ok(reply)),
            Ok(Err(error @ AskError::Unreachable(_))) => Ok(Err(failure(error))),
            Ok(Err(error)) => Err(failure(error)),
            Err(_) => Err(self.budget.out_of_time(zone.name())),
        }
    }
}
