//! From a client's query to its reply. A cache hit takes no task and no allocation.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use transport::{
    Action, Class, Cookie, Ede, Flags, Handler, Opcode, Query, Rcode, Request, Type, Writer,
};

use crate::cache::{Chain, Entry, Security};
use crate::lookup::{Lookup, MAX_OPEN_LOOKUPS, Mode, Question};
use crate::resolver::Core;
use crate::settings::Settings;
use crate::{Failure, Resolver};

/// How long a client waits for fresh data before it gets stale data (RFC 8767, 5).
const STALE_PATIENCE: Duration = Duration::from_millis(1800);
/// An entry is refreshed when it is asked for in the last tenth of its life. One that lives less
/// than ten seconds never is.
const PREFETCH_FRACTION: u32 = 10;

/// What a reply needs beside the query and the answer.
struct Envelope {
    cookie: Cookie,
    limit: usize,
}

impl Handler for Resolver {
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let (core, query) = (&self.core, &request.query);
        let settings = core.settings.load();
        let envelope = Envelope {
            cookie: core.cookies.check(request),
            limit: request.reply_limit(),
        };
        let allowed = settings.allow.allows(request.client.ip());
        if let Some((rcode, code, text)) = refusal(query, &envelope.cookie, allowed) {
            core.counters.refused.add();
            let mut writer = envelope.start(reply, query, allowed);
            writer.set_rcode(rcode);
            writer.extended_error(code, text);
            writer.finish();
            return Action::Send;
        }

        let (name, kind, now) = (
            query.lower_name(),
            (query.qtype, mode(query)),
            core.clock.now(),
        );
        let mut chain = Chain::default();
        let held = core.is_ready()
            && (core.cache).chain(name, kind, (now, settings.serve_stale), &mut chain);
        if held && !chain.stale {
            core.counters.hits.add();
            core.prefetch(&settings, &chain, now);
            core.write_reply(reply, query, &envelope, Ok(&chain), now);
            return Action::Send;
        }

        core.counters.misses.add();
        let (core, bytes) = (core.clone(), query.bytes().to_vec());
        let question = Question::new(&query.name(), kind.0, kind.1);
        Action::Later(Box::pin(async move {
            let result = match held {
                true => Box::pin(core.fresh_or_stale(question)).await,
                false => core.answer(question).await,
            };
            let (query, mut reply) = (Query::parse(&bytes).ok()?, Vec::with_capacity(256));
            core.write_reply(
                &mut reply,
                &query,
                &envelope,
                result.as_ref(),
                core.clock.now(),
            );
            Some(reply)
        }))
    }

    fn cookie(&self, request: &Request<'_>) -> Cookie {
        match self.core.settings.load().allow.allows(request.client.ip()) {
            true => self.core.cookies.check(request),
            false => Cookie::Absent,
        }
    }
}

#[inline]
fn mode(query: &Query<'_>) -> Mode {
    match query.flags.contains(Flags::CD) {
        true => Mode::Unchecked,
        false => Mode::Checked,
    }
}

/// The texts are short, since a refusal may be aimed at a forged address.
#[inline]
fn refusal(
    query: &Query<'_>,
    cookie: &Cookie,
    allowed: bool,
) -> Option<(Rcode, Ede, &'static str)> {
    Some(if !allowed {
        (Rcode::REFUSED, Ede::PROHIBITED, "not in allow")
    } else if query.opcode != Opcode::QUERY {
        (Rcode::NOTIMP, Ede::NOT_SUPPORTED, "only queries are served")
    } else if matches!(cookie, Cookie::Malformed) {
        (Rcode::FORMERR, Ede::OTHER, "malformed cookie")
    } else if query.class != Class::IN {
        (
            Rcode::REFUSED,
            Ede::NOT_SUPPORTED,
            "only class IN is served",
        )
    } else if query.qtype.is_meta() && query.qtype != Type::ANY {
        let rcode = match query.qtype {
            // RFC 9824, 3.5.
            Type::NXNAME => Rcode::FORMERR,
            _ => Rcode::REFUSED,
        };
        (rcode, Ede::NOT_SUPPORTED, "not a type of data")
    } else if !query.flags.contains(Flags::RD) {
        // Such a query can only be meant to learn what others have asked.
        (Rcode::REFUSED, Ede::NOT_AUTHORITATIVE, "RD is not set")
    } else {
        return None;
    })
}

impl Envelope {
    #[inline]
    fn start<'a>(&self, out: &'a mut Vec<u8>, query: &Query<'_>, allowed: bool) -> Writer<'a> {
        let mut writer = Writer::reply(out, query, self.limit);
        if allowed {
            writer.set_flags(Flags::RA);
            self.cookie.write(&mut writer);
        }
        writer
    }
}

impl Core {
    pub(crate) async fn answer(&self, question: Question) -> Result<Chain, Failure> {
        if !self.is_ready() {
            Box::pin(self.ready()).await;
        }
        Lookup::new(self).resolve(question).await
    }

    /// The look-up goes on after the client has its stale answer, and so mends the cache.
    async fn fresh_or_stale(self: &Arc<Self>, question: Question) -> Result<Chain, Failure> {
        let (core, asked) = (self.clone(), question.clone());
        let mut task = tokio::spawn(async move { core.answer(asked).await });
        let finished = match timeout(STALE_PATIENCE, &mut task).await {
            Ok(finished) => finished,
            Err(_) => {
                let (name, kind) = (question.name.as_wire(), (question.qtype, question.mode));
                let time = (self.clock.now(), self.settings.load().serve_stale);
                let mut chain = Chain::default();
                if self.cache.chain(name, kind, time, &mut chain) {
                    return Ok(chain);
                }
                task.await
            }
        };
        finished.unwrap_or_else(|_| Err(Failure::limit("the look-up was stopped")))
    }

    #[inline]
    fn prefetch(self: &Arc<Self>, settings: &Settings, chain: &Chain, now: u32) {
        for entry in &chain.links {
            if entry.ttl(now) <= entry.first_ttl() / PREFETCH_FRACTION && settings.prefetch {
                self.start_prefetch(entry, now);
            }
        }
    }

    #[cold]
    fn start_prefetch(self: &Arc<Self>, entry: &Entry, now: u32) {
        let Ok(name) = transport::Name::from_wire(entry.name()) else {
            return;
        };
        let mode = match entry.security() {
            Security::Unchecked => Mode::Unchecked,
            _ => Mode::Checked,
        };
        let question = Question::new(&name, entry.qtype(), mode);
        // Clients who wait come first.
        let busy = self.steps.len() > MAX_OPEN_LOOKUPS / 2;
        if busy || self.steps.is_open(&question) || self.recent_failure(&question, now).is_some() {
            return;
        }
        let (core, expires) = (self.clone(), entry.expires());
        tokio::spawn(async move {
            let current = core.cache.answers.get(name.as_wire(), question.qtype);
            if current.is_some_and(|e| e.expires() == expires) && !core.steps.is_open(&question) {
                core.counters.prefetches.add();
                Lookup::new(&core).refresh(&question).await;
            }
        });
    }

    #[inline]
    fn write_reply(
        &self,
        out: &mut Vec<u8>,
        query: &Query<'_>,
        envelope: &Envelope,
        result: Result<&Chain, &Failure>,
        now: u32,
    ) {
        let mut writer = envelope.start(out, query, true);
        match result {
            Err(failure) => self.write_failure(&mut writer, query, failure),
            Ok(chain) => match self.sentinel(query, chain) {
                Some(failure) => self.write_failure(&mut writer, query, &failure),
                None => self.write_chain(&mut writer, query, chain, now),
            },
        }
        writer.finish();
    }

    #[inline]
    fn write_chain(&self, writer: &mut Writer<'_>, query: &Query<'_>, chain: &Chain, now: u32) {
        let rcode = chain.rcode();
        writer.set_rcode(rcode);
        // RFC 6840, 5.8.
        if (query.dnssec_ok() || query.flags.contains(Flags::AD)) && chain.is_secure() {
            writer.set_flags(Flags::AD);
        }
        if chain.is_authoritative() {
            writer.set_flags(Flags::AA);
        }
        let written = chain.write(writer, now, query.dnssec_ok(), query.id.into());
        if written.is_err() {
            writer.truncate();
        }
        // Extended errors get only the room that the records leave (RFC 8914, 3).
        if chain.stale {
            self.counters.stale.add();
            let code = match rcode {
                Rcode::NXDOMAIN => Ede::STALE_NXDOMAIN,
                _ => Ede::STALE_ANSWER,
            };
            writer.extended_error(code, "the zone's servers do not answer");
        }
        if chain.links.iter().any(Entry::is_protected) {
            self.note_dispute(writer, chain);
        }
    }

    #[cold]
    fn write_failure(&self, writer: &mut Writer<'_>, query: &Query<'_>, failure: &Failure) {
        tracing::debug!(name = %query.name(), qtype = %query.qtype, "SERVFAIL: {failure}");
        self.counters.failures.add();
        if failure.is_bogus() {
            self.counters.bogus.add();
        }
        writer.set_rcode(Rcode::SERVFAIL);
        writer.extended_error(failure.code(), failure.cause());
    }
}
