//! Puts one question to a zone's servers, one after another, until a reply will do.
//!
//! A query that times out stays open while the next is sent, so a slow reply still counts.

use std::fmt::Display;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;
use tokio::time::{Instant, timeout_at};
use transport::{Message, Name, Rcode, Type};

use super::delegation::{Delegation, Source};
use super::exchange::{Channel, Endpoint, Extensions, Probe, Response, Style};
use super::finder::{Finder, Reach};
use super::peers::Peer;
use crate::Failure;
use crate::lookup::Lookup;

/// Addresses tried for one question. The root has 26.
const MAX_CANDIDATES: usize = 40;
/// Copies of a query sent to one silent address (RFC 9520, 3.1).
const MAX_SENDS: u8 = 3;
/// How long silent servers are waited for. It leaves time to look for others afterwards.
const PATIENCE: Duration = Duration::from_secs(4);
/// Some servers drop minimised queries, so the full name gets its turn early.
const MINIMISED_PATIENCE: Duration = Duration::from_millis(1500);
/// A forwarder may have a whole resolution to do.
const FORWARDER_PATIENCE: Duration = Duration::from_secs(8);
const FORWARDER_MIN_WAIT: Duration = Duration::from_millis(500);
/// Round trips that a stream may need before its reply: TCP, TLS, and the query.
const STREAM_ROUND_TRIPS: u32 = 3;
/// One query in this many goes to a random server, to notice when another has become faster.
const EXPLORE_ONE_IN: u32 = 32;

type Pending<'a> = Pin<Box<dyn Future<Output = (usize, Style, Response)> + Send + 'a>>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Untried,
    /// Asked; the next copy is due at this time.
    Silent(Instant),
    /// It is a resolver, to be asked with RD if nothing better turns up.
    Reserve,
    Done,
}

struct Candidate {
    endpoint: Endpoint,
    peer: Arc<Mutex<Peer>>,
    style: Style,
    state: State,
    sent: u8,
    cookie_refused: bool,
}

pub(super) struct Round<'a> {
    delegation: Arc<Delegation>,
    name: Name,
    qtype: Type,
    minimised: bool,
    candidates: SmallVec<[Candidate; 2]>,
    pending: SmallVec<[Pending<'a>; 2]>,
    finder: Finder,
    /// When silent servers are given up. Each newly tried address moves it on.
    give_up: Instant,
    /// The candidate whose reply was handed out last.
    current: usize,
    any_reply: bool,
    last_problem: Option<String>,
}

impl<'a> Round<'a> {
    pub(super) fn new(
        lookup: &Lookup<'a>,
        delegation: Arc<Delegation>,
        (name, qtype): (&Name, Type),
        minimised: bool,
    ) -> Self {
        let mut round = Self {
            delegation: delegation.clone(),
            name: name.clone(),
            qtype,
            minimised,
            candidates: SmallVec::new(),
            pending: SmallVec::new(),
            finder: Finder::default(),
            give_up: lookup.budget.deadline(),
            current: 0,
            any_reply: false,
            last_problem: None,
        };
        lookup.known_endpoints(&delegation, |endpoint| round.add(lookup, endpoint));
        round
    }

    fn add(&mut self, lookup: &Lookup<'a>, endpoint: Endpoint) {
        let known = |candidate: &Candidate| candidate.endpoint.address == endpoint.address;
        if self.candidates.len() == MAX_CANDIDATES || self.candidates.iter().any(known) {
            return;
        }
        let peer = lookup
            .core
            .upstream
            .peers
            .get(endpoint.address, lookup.now());
        let forward = self.delegation.source == Source::Forward;
        let style = Style {
            recursion_desired: forward,
            // RFC 6840, 5.9: the verdict is to be ours, not the forwarder's.
            checking_disabled: forward && lookup.settings.dnssec,
            extensions: peer.lock().extensions,
            tcp: false,
        };
        self.candidates.push(Candidate {
            endpoint,
            peer,
            style,
            state: State::Untried,
            sent: 0,
            cookie_refused: false,
        });
    }

    /// The next reply, and whether it was asked for with RD.
    pub(super) async fn next(
        &mut self,
        lookup: &mut Lookup<'a>,
    ) -> Result<(Message, bool), Failure> {
        loop {
            let now = Instant::now();
            lookup.budget.check_time(now, &self.delegation.zone)?;
            let patient = now < self.give_up;
            let retry = self.next_retry().filter(|_| patient);
            let first_retry = retry.is_some_and(|(index, _)| self.candidates[index].sent == 1);
            let until = if let Some(index) = self.best_untried() {
                self.send(lookup, index, now)?
            } else if !first_retry && Box::pin(self.find(lookup, Reach::Glueless)).await? {
                continue;
            } else if let Some((index, due)) = retry {
                match due <= now {
                    true => self.send(lookup, index, now)?,
                    false => due,
                }
            } else if patient && self.candidates.iter().any(Candidate::is_silent) {
                self.give_up
            } else if Box::pin(self.last_resort(lookup)).await? {
                continue;
            } else {
                return Err(self.failure());
            };
            match timeout_at(until.min(lookup.budget.deadline()), self.response()).await {
                Ok((index, style, response)) => {
                    if let Some(reply) = self.digest(index, style, response) {
                        self.delegation.note_reply(lookup.now());
                        return Ok((reply, style.recursion_desired));
                    }
                }
                Err(_) => self.note_timeout(lookup, until),
            }
        }
    }

    /// The last reply was of use.
    pub(super) fn accept(&self) {
        self.delegation.set_lame(self.server(), false);
    }

    /// The last reply was useless.
    pub(super) fn reject(&mut self, why: impl Display) {
        self.delegation.set_lame(self.server(), true);
        self.last_problem = Some(format!("{} {why}", self.server().ip()));
    }

    /// The last reply came from a resolver's cache.
    pub(super) fn keep_in_reserve(&mut self) {
        self.reject("is not authoritative for the zone");
        self.candidates[self.current].state = State::Reserve;
    }

    pub(super) fn has_untried(&self) -> bool {
        self.candidates.iter().any(|c| c.state == State::Untried)
    }

    fn server(&self) -> SocketAddr {
        self.candidates[self.current].endpoint.address
    }

    fn best_untried(&self) -> Option<usize> {
        if self.minimised && Instant::now() >= self.give_up {
            return None;
        }
        let all = self.candidates.iter().enumerate();
        let mut untried = all.filter(|(_, candidate)| candidate.state == State::Untried);
        if self.candidates.len() == 1 {
            return untried.next().map(|(index, _)| index);
        }
        let explore = rand::random_ratio(1, EXPLORE_ONE_IN);
        let rank = |candidate: &Candidate| {
            let peer = candidate.peer.lock();
            let lame = self.delegation.is_lame(candidate.endpoint.address);
            // The random factor spreads queries over servers of like speed.
            let cost = if explore { PATIENCE } else { peer.cost() };
            (peer.is_losing(), lame, cost * rand::random_range(16..24))
        };
        let best = untried.min_by_key(|(_, candidate)| rank(candidate));
        best.map(|(index, _)| index)
    }

    fn next_retry(&self) -> Option<(usize, Instant)> {
        let all = self.candidates.iter().enumerate();
        all.filter_map(|(index, candidate)| match candidate.state {
            State::Silent(due) if candidate.may_repeat() => Some((index, due)),
            _ => None,
        })
        .min_by_key(|(_, due)| *due)
    }

    /// Sends the query, and gives the time at which to stop waiting for it alone.
    fn send(
        &mut self,
        lookup: &mut Lookup<'a>,
        index: usize,
        now: Instant,
    ) -> Result<Instant, Failure> {
        lookup.budget.spend_query()?;
        let first = !self.candidates.iter().any(Candidate::is_silent);
        let candidate = &mut self.candidates[index];
        let mut wait = candidate.peer.lock().wait(candidate.sent);
        if candidate.is_stream() {
            wait *= STREAM_ROUND_TRIPS;
        }
        let patience = if candidate.style.recursion_desired {
            wait = wait.max(FORWARDER_MIN_WAIT * u32::from(candidate.sent + 1));
            FORWARDER_PATIENCE
        } else if self.minimised {
            MINIMISED_PATIENCE
        } else {
            PATIENCE
        };
        if first {
            self.give_up = now + patience;
        } else if candidate.sent == 0 && !self.minimised {
            self.give_up = self.give_up.max(now + patience / 2);
        }
        let probe = Probe {
            address: candidate.endpoint.address,
            name: self.name.clone(),
            qtype: self.qtype,
            style: candidate.style,
            sent: candidate.sent,
        };
        let until = self.give_up.min(now + wait);
        candidate.state = State::Silent(until);
        candidate.sent += 1;
        let (channel, peer) = (candidate.endpoint.channel.clone(), candidate.peer.clone());
        let upstream = &lookup.core.upstream;
        self.pending.push(Box::pin(async move {
            let response = upstream.exchange(&probe, &channel, &peer).await;
            (index, probe.style, response)
        }));
        Ok(until)
    }

    fn response(&mut self) -> impl Future<Output = (usize, Style, Response)> {
        poll_fn(|context| {
            for index in 0..self.pending.len() {
                if let Poll::Ready(response) = self.pending[index].as_mut().poll(context) {
                    drop(self.pending.swap_remove(index));
                    return Poll::Ready(response);
                }
            }
            Poll::Pending
        })
    }

    fn note_timeout(&self, lookup: &Lookup<'a>, due: Instant) {
        for candidate in self.candidates.iter() {
            if candidate.state == State::Silent(due) {
                candidate.peer.lock().lost();
                lookup.core.upstream.timeouts.add();
            }
        }
    }

    /// Passes a reply on, or arranges to ask the server again in another style.
    fn digest(&mut self, index: usize, style: Style, response: Response) -> Option<Message> {
        let candidate = &mut self.candidates[index];
        if !candidate.is_silent() || candidate.style != style {
            // A late reply to an earlier copy.
            return None;
        }
        self.current = index;
        (candidate.state, candidate.sent) = (State::Untried, 0);
        match response {
            Response::NeedsTcp => candidate.style.tcp = true,
            Response::Failed(kind) => {
                candidate.state = State::Done;
                self.last_problem = Some(format!("{}: {kind}", candidate.endpoint.address.ip()));
            }
            Response::Reply(reply) => match reply.rcode {
                // RFC 7873, 5.3: once more with the new cookie, then over TCP.
                Rcode::BADCOOKIE if !candidate.is_stream() => {
                    candidate.style.tcp = candidate.cookie_refused;
                    candidate.cookie_refused = true;
                }
                // RFC 6891, 7: an error with an OPT record is about our option, not about EDNS.
                Rcode::FORMERR | Rcode::NOTIMP | Rcode::BADVERS
                    if style.extensions != Extensions::None =>
                {
                    candidate.style.extensions = match (style.extensions, reply.edns) {
                        (Extensions::Cookie, Some(_)) => Extensions::Bare,
                        _ => Extensions::None,
                    };
                }
                rcode => {
                    let fell_back = style.extensions != Extensions::Cookie;
                    if fell_back && matches!(rcode, Rcode::NOERROR | Rcode::NXDOMAIN) {
                        candidate.peer.lock().extensions = style.extensions;
                    }
                    candidate.state = State::Done;
                    self.any_reply = true;
                    return Some(reply);
                }
            },
        }
        None
    }

    /// Looks for further addresses. False when there is nowhere left to look.
    async fn find(&mut self, lookup: &mut Lookup<'a>, reach: Reach) -> Result<bool, Failure> {
        let Some(found) = self.finder.next(lookup, &self.delegation, reach).await? else {
            return Ok(false);
        };
        for endpoint in found {
            self.add(lookup, endpoint);
        }
        if self.has_untried() {
            self.give_up = self.give_up.max(Instant::now() + MINIMISED_PATIENCE);
        }
        Ok(true)
    }

    async fn last_resort(&mut self, lookup: &mut Lookup<'a>) -> Result<bool, Failure> {
        // Names inside the zone can be looked up only if one of its servers is alive.
        let reach = match self.any_reply || self.candidates.is_empty() {
            true => Reach::Any,
            false => Reach::OutsideZone,
        };
        if !self.minimised && self.find(lookup, reach).await? {
            return Ok(true);
        }
        let mut candidates = self.candidates.iter_mut();
        let Some(reserve) = candidates.find(|candidate| candidate.state == State::Reserve) else {
            return Ok(false);
        };
        reserve.state = State::Untried;
        reserve.style.recursion_desired = true;
        reserve.style.checking_disabled = lookup.settings.dnssec;
        self.give_up = lookup.budget.deadline();
        Ok(true)
    }

    fn failure(&self) -> Failure {
        let zone = &self.delegation.zone;
        let silent = self.candidates.iter().find(|c| c.is_silent());
        let problem = match (&self.last_problem, silent) {
            (Some(problem), _) => problem.clone(),
            (None, Some(silent)) => format!("{} timed out", silent.endpoint.address.ip()),
            (None, None) => self.finder.problem().to_owned(),
        };
        Failure::unreachable(format_args!(
            "no server of {zone} gave an answer: {problem}"
        ))
    }
}

impl Candidate {
    fn is_silent(&self) -> bool {
        matches!(self.state, State::Silent(_))
    }

    fn is_stream(&self) -> bool {
        self.style.tcp || !matches!(self.endpoint.channel, Channel::Plain)
    }

    /// A stream repeats lost packets by itself.
    fn may_repeat(&self) -> bool {
        self.sent < MAX_SENDS && !self.is_stream()
    }
}
