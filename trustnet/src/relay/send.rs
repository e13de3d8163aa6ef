//! The source's part: it drives a stream by sending packets, each of which gets one receipt.
//!
//! One packet is always on its way or waiting at the destination, to carry back what comes next.

use std::time::Duration;

use super::core::{Action, Handle, Relay, STREAM_TIMEOUT, Timer};
use super::forward::patience;
use super::pipe::{Pipe, WINDOW};
use super::receipt::Finding;
use super::routes::Course;
use super::wire::{self, Body, Digest, Frame, MAX_HOLD_MS, Outcome, Packet, Receipt, Request};
use super::{Address, Context, LinkId, RelayError};

/// Our own streams. A resolver needs one for each member that it cannot reach.
const MAX_DIALLED: usize = 1024;

/// The packets of one stream that may be under way: enough to fill its window.
const MAX_IN_FLIGHT: usize = 4;

/// How long a packet waits for an answer while a stream is busy. It doubles while nothing moves.
/// A loss is noticed that much later.
const SHORTEST_HOLD_MS: u16 = 100;

/// The pause after a packet that achieved nothing. It doubles with each loss in a row, up to a
/// limit that still lets many routes be tried before a query times out.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// A stream that we opened.
pub(super) struct Dialled<V> {
    pub(super) to: V,
    pub(super) pipe: Pipe,
    /// The first offset that is not under way.
    next: u64,
    /// The end of our window, as the destination was last told.
    advertised: u64,
    in_flight: usize,
    hold_ms: u16,
    pause: Duration,
    resume_at: Duration,
    /// Whether the destination has answered, and whether it has since ended the stream.
    is_open: bool,
    is_reset: bool,
    heard: Duration,
}

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Stream(Handle),
    /// A loop test, and the place on the loop that is asked.
    Loop(Handle, usize),
    Farewell,
}

/// A packet of ours that awaits its receipt.
pub(super) struct Exchange<V> {
    pub(super) link: LinkId,
    course: Course<V>,
    purpose: Purpose,
    sent: Duration,
}

impl<V: Address> Relay<V> {
    /// Opens a stream to a member's service. Its first packet goes with the first write.
    pub(crate) fn open(&mut self, cx: &Context<'_, V>, to: &V) -> Result<Handle, RelayError> {
        if self.dialled.len() >= MAX_DIALLED {
            return Err(RelayError::Busy);
        }
        if self.peers().next().is_none() || self.me.as_ref() == Some(to) {
            return Err(RelayError::NoRoute);
        }
        let handle = self.fresh_number();
        let stream = Dialled {
            to: to.clone(),
            pipe: Pipe::new(),
            next: 0,
            advertised: WINDOW as u64,
            in_flight: 0,
            hold_ms: SHORTEST_HOLD_MS,
            pause: SHORTEST_PAUSE,
            resume_at: cx.now,
            is_open: false,
            is_reset: false,
            heard: cx.now,
        };
        self.dialled.insert(handle, stream);
        self.counters.streams_opened += 1;
        Ok(handle)
    }

    /// Sends whatever the stream has to send.
    pub(super) fn pump(&mut self, cx: &Context<'_, V>, handle: Handle) {
        while let Some(stream) = self
            .dialled
            .get(&handle)
            .filter(|s| s.wants_to_send(cx.now))
        {
            let course = self.course_to(cx, &stream.to.clone());
            let Some(stream) = self.dialled.get_mut(&handle) else {
                return;
            };
            let Some(course) = course else {
                stream.resume_at = cx.now + LONGEST_PAUSE;
                return self.set_timer(cx.now + LONGEST_PAUSE, Timer::Dialled(handle));
            };
            let request = stream.next_request(handle);
            let hold_ms = stream.hold_ms;
            self.launch(cx, course, hold_ms, request, Purpose::Stream(handle));
        }
    }

    /// Ends the pause of the streams to a member, because a route to it has turned up.
    pub(super) fn resume_streams_to(&mut self, cx: &Context<'_, V>, to: &V) {
        let mut handles = Vec::new();
        for (&handle, stream) in self.dialled.iter_mut().filter(|(_, s)| s.to == *to) {
            stream.resume_at = stream.resume_at.min(cx.now + stream.pause);
            handles.push((handle, stream.resume_at));
        }
        for (handle, at) in handles {
            self.set_timer(at, Timer::Dialled(handle));
        }
    }

    pub(super) fn launch(
        &mut self,
        cx: &Context<'_, V>,
        course: Course<V>,
        hold_ms: u16,
        request: Request,
        purpose: Purpose,
    ) {
        let body = Body {
            sender: [0; 32],
            serial: self.fresh_number(),
            route: course.route.clone(),
            probes: course.probes,
            hold_ms,
            request,
        };
        let packet = Packet::signed(body, &self.sender_key);
        let digest = wire::hash(&packet);
        self.set_timer(
            cx.now + patience(hold_ms, course.route.len()),
            Timer::Exchange(digest),
        );
        self.send(course.link, &Frame::Packet { at: 0, packet });
        let exchange = Exchange {
            link: course.link,
            course,
            purpose,
            sent: cx.now,
        };
        self.exchanges.insert(digest, exchange);
    }

    pub(super) fn on_receipt(
        &mut self,
        cx: &Context<'_, V>,
        digest: &Digest,
        receipt: Option<Receipt>,
    ) {
        let Some(exchange) = self.exchanges.remove(digest) else {
            return;
        };
        let Course { route, probes, .. } = &exchange.course;
        let finding = match receipt {
            Some(receipt) => receipt.examine(digest, route, *probes, cx.notary),
            None => Finding::Lost(0..1),
        };
        if matches!(exchange.purpose, Purpose::Stream(_)) {
            self.learn(cx, &exchange.course, &finding);
        }
        self.settle(cx, &exchange, finding);
    }

    pub(super) fn exchange_due(&mut self, cx: &Context<'_, V>, digest: &Digest) {
        if let Some(&Exchange { link, sent, .. }) = self.exchanges.get(digest) {
            self.on_receipt(cx, digest, None);
            self.missed(cx, link, sent);
        }
    }

    pub(super) fn abandon_exchanges_on(&mut self, cx: &Context<'_, V>, link: LinkId) {
        let lost = self
            .exchanges
            .extract_if(.., |_, exchange| exchange.link == link);
        for (_, exchange) in lost.collect::<Vec<_>>() {
            self.settle(cx, &exchange, Finding::Lost(0..1));
        }
    }

    fn settle(&mut self, cx: &Context<'_, V>, exchange: &Exchange<V>, finding: Finding) {
        let handle = match exchange.purpose {
            Purpose::Stream(handle) => handle,
            Purpose::Loop(test, at) => {
                return self.on_echo(test, at, cx.now - exchange.sent, &finding);
            }
            Purpose::Farewell => return,
        };
        let Some(stream) = self.dialled.get_mut(&handle) else {
            return;
        };
        if stream.take_finding(finding, exchange.sent, cx.now) {
            self.actions.push_back(Action::Wake(handle));
        }
        let resume_at = stream.resume_at;
        if resume_at > cx.now {
            self.set_timer(resume_at, Timer::Dialled(handle));
        }
        self.pump(cx, handle);
    }

    pub(super) fn close_dialled(&mut self, cx: &Context<'_, V>, handle: Handle) {
        let Some(stream) = self.dialled.remove(&handle) else {
            return;
        };
        self.actions.push_back(Action::Wake(handle));
        // If this is lost, the destination's timeout does the same.
        if !stream.is_reset
            && let Some(course) = self.course_to(cx, &stream.to)
        {
            self.launch(
                cx,
                course,
                0,
                Request::Reset { stream: handle },
                Purpose::Farewell,
            );
        }
    }

    pub(super) fn expire_dialled(&mut self, cx: &Context<'_, V>) {
        let silent = self
            .dialled
            .iter()
            .filter(|(_, stream)| cx.now >= stream.heard + STREAM_TIMEOUT);
        for handle in silent.map(|(&handle, _)| handle).collect::<Vec<_>>() {
            self.close_dialled(cx, handle);
        }
        self.forget_destinations(cx.now);
    }
}

impl<V> Dialled<V> {
    fn wants_to_send(&self, now: Duration) -> bool {
        let window_opened = self.pipe.window_end() >= self.advertised + WINDOW as u64 / 2;
        let has_news = self.pipe.can_send(self.next) || window_opened;
        let must_poll = self.in_flight == 0 && self.is_open;
        !self.is_reset
            && now >= self.resume_at
            && self.in_flight < MAX_IN_FLIGHT
            && (has_news || must_poll)
    }

    fn next_request(&mut self, stream: Handle) -> Request {
        let segment = self.pipe.segment(self.next);
        self.next = segment.offset + segment.data.len() as u64 + u64::from(segment.fin);
        self.advertised = self.pipe.window_end();
        self.in_flight += 1;
        if !self.pipe.is_flushed() {
            self.hold_ms = SHORTEST_HOLD_MS;
        }
        let open = !self.is_open;
        Request::Data {
            stream,
            open,
            segment,
        }
    }

    /// Returns whether the stream's user should look at it again.
    fn take_finding(&mut self, finding: Finding, sent: Duration, now: Duration) -> bool {
        self.in_flight -= 1;
        let Finding::Answered(outcome) = finding else {
            self.next = 0;
            self.hold_ms = SHORTEST_HOLD_MS;
            self.resume_at = now + self.pause;
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
            return false;
        };
        let Outcome::Data(segment) = outcome else {
            self.is_reset = true;
            self.pipe.abort();
            return true;
        };
        (self.is_open, self.heard, self.pause) = (true, now, SHORTEST_PAUSE);
        let moved = self.pipe.accept(&segment);
        if self.in_flight == 0 {
            // Whatever is still unacknowledged overtook something on a change of route.
            self.next = 0;
        }
        if moved {
            self.hold_ms = SHORTEST_HOLD_MS;
        } else if self.in_flight == 0 {
            self.hold_ms = self.hold_ms.saturating_mul(2).min(MAX_HOLD_MS);
            self.resume_at = self.resume_at.max(sent + SHORTEST_PAUSE);
        }
        moved
    }
}
