//! The steps from a message to its reply that all transports share.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Limits;
use super::stats::Counters;
use crate::wire::patch::{REPLY_BLOCK, append_option, pad};
use crate::wire::salvage::salvage;
use crate::{
    Action, Cookie, Ede, EdnsOption, HEADER, Handler, Message, Name, Opcode, Protocol, Query,
    Rcode, Request, Type, WireError, Writer,
};

/// Ports below this one belong to services.
const FIRST_USER_PORT: u16 = 1024;
/// The four counts of a request that has an OPT record and nothing else.
const ONLY_OPT: [u8; 8] = [0, 0, 0, 0, 0, 0, 0, 1];
/// The length of a question for the root.
const ROOT_QUESTION: usize = 5;

pub(super) enum Outcome {
    /// The buffer holds the reply.
    Send,
    Drop,
    Later(Deferred),
    Stream(Box<dyn Iterator<Item = Vec<u8>> + Send>),
}

/// An answer that is still to be looked up. It counts against the limit while it lives.
pub(super) struct Deferred {
    reply: BoxFuture<'static, Option<Vec<u8>>>,
    extras: Extras,
    _permit: OwnedSemaphorePermit,
}

impl Deferred {
    /// Spawn this: other clients may wait on the same look-up, so it must not stall or end with
    /// the connection that began it.
    pub(super) async fn run(mut self) -> Option<Vec<u8>> {
        let mut reply = (&mut self.reply).await?;
        self.extras.add_to(&mut reply);
        Some(reply)
    }
}

/// The EDNS options that belong to the transport, which handlers know nothing of.
#[derive(Clone, Copy, Default)]
struct Extras {
    /// The idle time in tenths of a second (RFC 7828).
    keepalive: Option<u16>,
    padding: bool,
}

impl Extras {
    #[inline]
    fn of(request: &Request<'_>, idle: Duration) -> Self {
        let (may_keep, may_pad) = match request.protocol {
            Protocol::Udp => return Self::default(),
            Protocol::Tcp => (true, false),
            Protocol::Tls => (true, true),
            Protocol::Https | Protocol::Quic => (false, true),
        };
        let asked = |code| request.query.option(code).is_some();
        let tenths = || u16::try_from(idle.as_millis() / 100).unwrap_or(u16::MAX);
        Self {
            keepalive: (may_keep && asked(EdnsOption::TCP_KEEPALIVE)).then(tenths),
            // RFC 9250, 5.4 wants everything on QUIC padded.
            padding: may_pad && asked(EdnsOption::PADDING) || request.protocol == Protocol::Quic,
        }
    }

    #[inline]
    fn add_to(self, reply: &mut Vec<u8>) {
        if let Some(tenths) = self.keepalive {
            append_option(reply, EdnsOption::TCP_KEEPALIVE, &tenths.to_be_bytes());
        }
        if self.padding {
            pad(reply, REPLY_BLOCK);
        }
    }
}

pub(super) struct Dispatcher {
    handler: Arc<dyn Handler>,
    pub(super) idle: Duration,
    // Apart, so that a flood of forged datagrams leaves room for clients with a connection.
    deferred_udp: Arc<Semaphore>,
    deferred_connected: Arc<Semaphore>,
    pub(super) counters: Counters,
}

impl Dispatcher {
    pub(super) fn new(handler: Arc<dyn Handler>, limits: &Limits) -> Self {
        Self {
            handler,
            idle: limits.idle,
            deferred_udp: Arc::new(Semaphore::new(limits.deferred)),
            deferred_connected: Arc::new(Semaphore::new(limits.deferred)),
            counters: Counters::default(),
        }
    }

    /// For a stream that belongs to no listener. All such streams share one limit.
    pub(super) fn unlisted(handler: Arc<dyn Handler>, idle: Duration) -> Self {
        static DEFERRED: LazyLock<Arc<Semaphore>> =
            LazyLock::new(|| Arc::new(Semaphore::new(Limits::DEFAULT.deferred)));
        Self {
            idle,
            deferred_connected: DEFERRED.clone(),
            ..Self::new(handler, &Limits::DEFAULT)
        }
    }

    #[inline]
    pub(super) fn dispatch(
        &self,
        message: &[u8],
        client: SocketAddr,
        protocol: Protocol,
        reply: &mut Vec<u8>,
    ) -> Outcome {
        let Ok(query) = Query::parse(message) else {
            return self.answer_unparsed(message, client, protocol, reply);
        };
        let request = Request::new(query, client, protocol);
        let extras = Extras::of(&request, self.idle);
        match self.act(&request, reply) {
            Action::Send => {}
            Action::Drop => return Outcome::Drop,
            Action::Stream(mut messages) if protocol == Protocol::Https => {
                match (messages.next(), messages.next()) {
                    (Some(only), None) => *reply = only,
                    _ => {
                        let cause = (Ede::NOT_SUPPORTED, "HTTPS carries only one message");
                        self.refuse(&request, reply, Rcode::REFUSED, cause);
                    }
                }
            }
            Action::Stream(messages) => {
                return Outcome::Stream(Box::new(messages.map(move |mut message| {
                    extras.add_to(&mut message);
                    message
                })));
            }
            Action::Later(future) => {
                let quota = match protocol {
                    Protocol::Udp => &self.deferred_udp,
                    _ => &self.deferred_connected,
                };
                if let Ok(permit) = quota.clone().try_acquire_owned() {
                    return Outcome::Later(Deferred {
                        reply: future,
                        extras,
                        _permit: permit,
                    });
                }
                self.counters.overloaded.add(1);
                let cause = (Ede::OTHER, "too many look-ups are in progress");
                self.refuse(&request, reply, Rcode::SERVFAIL, cause);
            }
        }
        extras.add_to(reply);
        Outcome::Send
    }

    #[inline]
    fn act(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        if request.query.edns.is_some_and(|edns| edns.version != 0) {
            write_empty(request, reply, Rcode::BADVERS, Cookie::Absent, None);
            return Action::Send;
        }
        // A bug that one query meets must not take a socket's thread with it.
        let handle = AssertUnwindSafe(|| self.handler.handle(request, reply));
        catch_unwind(handle).unwrap_or_else(|_| {
            let cause = (Ede::OTHER, "internal error");
            self.refuse(request, reply, Rcode::SERVFAIL, cause);
            Action::Send
        })
    }

    /// The options of a later EDNS version are not ours to read.
    fn cookie(&self, request: &Request<'_>) -> Cookie {
        if request.query.edns.is_none_or(|edns| edns.version != 0) {
            return Cookie::Absent;
        }
        catch_unwind(AssertUnwindSafe(|| self.handler.cookie(request))).unwrap_or(Cookie::Absent)
    }

    /// A client that has had a cookie from us discards a reply without one (RFC 7873, 5.3).
    #[cold]
    fn refuse(&self, request: &Request<'_>, reply: &mut Vec<u8>, rcode: Rcode, cause: (Ede, &str)) {
        write_empty(request, reply, rcode, self.cookie(request), Some(cause));
    }

    /// Answers a malformed request, or one that asks only for a cookie (RFC 7873, 5.4).
    #[cold]
    fn answer_unparsed(
        &self,
        message: &[u8],
        client: SocketAddr,
        protocol: Protocol,
        reply: &mut Vec<u8>,
    ) -> Outcome {
        if !Query::refuse_malformed(message, reply) {
            self.counters.malformed.add(1);
            return Outcome::Drop;
        }
        let error = Rcode((reply[3] & 15).into());
        let judge = |query: &Query<'_>, cookie| {
            let is_later = query.edns.is_some_and(|edns| edns.version != 0);
            let wants_cookie = query.opcode == Opcode::QUERY && message[4..HEADER] == ONLY_OPT;
            let is_first = |option: &[u8]| option.len() == 8;
            match cookie {
                _ if is_later && Query::parse(message).err() == Some(WireError::QuestionCount) => {
                    Rcode::BADVERS
                }
                Cookie::Valid(_) if wants_cookie => Rcode::NOERROR,
                Cookie::Unproven(_) if wants_cookie => {
                    match query.option(EdnsOption::COOKIE).is_some_and(is_first) {
                        true => Rcode::NOERROR,
                        false => Rcode::BADCOOKIE,
                    }
                }
                _ => error,
            }
        };
        let rcode = self.answer_with_opt(message, client, protocol, reply, judge);
        if matches!(rcode, Some(Rcode::NOERROR | Rcode::BADCOOKIE)) {
            return Outcome::Send;
        }
        self.counters.malformed.add(1);
        // A service such as chargen answers anything, so one forged datagram would start an
        // endless loop.
        match protocol == Protocol::Udp && client.port() < FIRST_USER_PORT {
            true => Outcome::Drop,
            false => Outcome::Send,
        }
    }

    /// Writes an empty reply with the code that `judge` picks, if `message` has an OPT record.
    /// Without one in return, the client would take us for a server that lacks EDNS (RFC 6891, 7).
    pub(super) fn answer_with_opt(
        &self,
        message: &[u8],
        client: SocketAddr,
        protocol: Protocol,
        reply: &mut Vec<u8>,
        judge: impl FnOnce(&Query<'_>, Cookie) -> Rcode,
    ) -> Option<Rcode> {
        let mut readable = salvage(message)?;
        // A `Request` must have a question, so it is lent one.
        let is_lent = readable.question.is_none();
        if is_lent {
            readable.question = Message::query(Name::root(), Type(0)).question;
        }
        let bytes = readable.encode();
        let request = Request::new(Query::parse(&bytes).ok()?, client, protocol);
        let cookie = self.cookie(&request);
        let rcode = judge(&request.query, cookie);
        write_empty(&request, reply, rcode, cookie, None);
        if is_lent {
            reply[4..6].fill(0);
            reply.drain(HEADER..HEADER + ROOT_QUESTION);
        }
        Extras::of(&request, self.idle).add_to(reply);
        Some(rcode)
    }
}

#[cold]
fn write_empty(
    request: &Request<'_>,
    reply: &mut Vec<u8>,
    rcode: Rcode,
    cookie: Cookie,
    cause: Option<(Ede, &str)>,
) {
    let mut writer = Writer::reply(reply, &request.query, request.reply_limit());
    writer.set_rcode(rcode);
    cookie.write(&mut writer);
    if let Some((code, text)) = cause {
        writer.extended_error(code, text);
    }
    writer.finish();
}
