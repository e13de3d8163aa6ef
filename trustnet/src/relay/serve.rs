//! The destination's part. It sends only in receipts, so a loss in either direction is seen and
//! located by the source, and no one can aim a destination's traffic at a third party.

use std::time::Duration;

use super::core::{Action, Handle, Relay, STREAM_TIMEOUT, Timer};
use super::forward::ReturnPath;
use super::limits::{Account, MAX_SERVED};
use super::pipe::Pipe;
use super::wire::{Outcome, Packet, Request};
use super::{Address, Context};

/// A stream to our own service.
pub(super) struct Served {
    pub(super) pipe: Pipe,
    key: ([u8; 32], u64),
    account: Account,
    /// The newest packet's serial, and when it came. A replay keeps nothing alive.
    serial: u64,
    heard: Duration,
    /// The newest packet, while it waits for something to carry back, and until when it may.
    held: Option<(ReturnPath, Duration)>,
    /// Whether the service has let go of it, so that it stays only until what it wrote has arrived.
    lingering: bool,
}

impl<V: Address> Relay<V> {
    pub(super) fn serve(
        &mut self,
        cx: &Context<'_, V>,
        back: ReturnPath,
        account: Account,
        packet: Packet<V>,
    ) {
        if !packet.is_intact() {
            return self.refuse(back);
        }
        let body = packet.body;
        let (stream, open, segment) = match body.request {
            Request::Data {
                stream,
                open,
                segment,
            } => (stream, open, segment),
            Request::Echo => return self.conclude(cx, back, Outcome::Done),
            Request::Reset { stream } => {
                if let Some(&handle) = self.served_handles.get(&(body.sender, stream)) {
                    self.close_served(cx, handle);
                }
                return self.conclude(cx, back, Outcome::Done);
            }
        };
        let key = (body.sender, stream);
        if open && !self.served_handles.contains_key(&key) {
            if !self.served_ledger.reserve(account, &MAX_SERVED) {
                // Another way in may have room.
                return self.refuse(back);
            }
            self.accept(cx, key, account);
        }
        let handle = self.served_handles.get(&key);
        let Some((handle, served)) = handle.and_then(|&h| Some((h, self.served.get_mut(&h)?)))
        else {
            return self.conclude(cx, back, Outcome::Reset);
        };
        if served.pipe.accept(&segment) {
            self.actions.push_back(Action::Wake(handle));
        }
        if served.lingering && served.pipe.is_flushed() {
            self.close_served(cx, handle);
            return self.conclude(cx, back, Outcome::Reset);
        }
        if body.serial <= served.serial {
            let segment = served.pipe.segment(0);
            return self.conclude(cx, back, Outcome::Data(segment));
        }
        (served.serial, served.heard) = (body.serial, cx.now);
        let until = cx.now + Duration::from_millis(body.hold_ms.into());
        if let Some((older, _)) = served.held.replace((back, until)) {
            let segment = served.pipe.segment(0);
            self.conclude(cx, older, Outcome::Data(segment));
        }
        self.set_timer(until, Timer::Served(handle));
        self.answer_if_due(cx, handle);
    }

    fn accept(&mut self, cx: &Context<'_, V>, key: ([u8; 32], u64), account: Account) {
        let handle = self.fresh_number();
        let served = Served {
            pipe: Pipe::new(),
            key,
            account,
            serial: 0,
            heard: cx.now,
            held: None,
            lingering: false,
        };
        self.served.insert(handle, served);
        self.served_handles.insert(key, handle);
        self.counters.streams_served += 1;
        self.actions.push_back(Action::Accept(handle));
    }

    /// Lets the held packet go if there is something to send, or its time is up.
    pub(super) fn answer_if_due(&mut self, cx: &Context<'_, V>, handle: Handle) {
        let Some(Served { pipe, held, .. }) = self.served.get_mut(&handle) else {
            return;
        };
        if let Some((back, _)) = held.take_if(|(_, until)| *until <= cx.now || pipe.can_send(0)) {
            let segment = pipe.segment(0);
            self.conclude(cx, back, Outcome::Data(segment));
        }
    }

    pub(super) fn release_served(&mut self, cx: &Context<'_, V>, handle: Handle) {
        let Some(served) = self.served.get_mut(&handle) else {
            return;
        };
        served.lingering = true;
        served.pipe.finish();
        if served.pipe.is_flushed() {
            self.close_served(cx, handle);
        } else {
            self.answer_if_due(cx, handle);
        }
    }

    fn close_served(&mut self, cx: &Context<'_, V>, handle: Handle) {
        let Some(served) = self.served.remove(&handle) else {
            return;
        };
        self.served_handles.remove(&served.key);
        self.served_ledger.release(served.account);
        self.actions.push_back(Action::Wake(handle));
        if let Some((back, _)) = served.held {
            self.conclude(cx, back, Outcome::Reset);
        }
    }

    pub(super) fn expire_served(&mut self, cx: &Context<'_, V>) {
        let idle = self
            .served
            .iter()
            .filter(|(_, served)| cx.now >= served.heard + STREAM_TIMEOUT);
        for handle in idle.map(|(&handle, _)| handle).collect::<Vec<_>>() {
            self.close_served(cx, handle);
        }
    }
}
