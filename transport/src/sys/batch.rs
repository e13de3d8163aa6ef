//! Many datagrams in one system call.

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

#[cfg(target_os = "linux")]
use libc::{MSG_WAITFORONE, mmsghdr, recvmmsg, sendmmsg};
#[cfg(not(target_os = "linux"))]
use one_at_a_time::{MSG_WAITFORONE, mmsghdr, recvmmsg, sendmmsg};

use super::address::{Envelope, Route};
use super::check;

/// Datagrams in a call. More would save little, and delay the first reply.
pub(crate) const BATCH: usize = 64;
/// Longer than an Ethernet frame, and no power of two, so that slots spread over the cache.
const MAX_DATAGRAM: usize = 1600;

fn blank_header() -> mmsghdr {
    // SAFETY: it holds only integers and raw pointers, for which zero is valid.
    unsafe { std::mem::zeroed() }
}

/// Room for a batch of requests. The vectors never grow, so pointers into them stay valid.
pub(crate) struct Inbox {
    headers: Vec<mmsghdr>,
    envelopes: Vec<Envelope>,
    payloads: Vec<[u8; MAX_DATAGRAM]>,
    /// The slots whose headers must be set again before the next call.
    used: usize,
}

impl Inbox {
    pub(crate) fn new() -> Self {
        Self {
            headers: vec![blank_header(); BATCH],
            envelopes: (0..BATCH).map(|_| Envelope::new()).collect(),
            payloads: vec![[0; MAX_DATAGRAM]; BATCH],
            used: BATCH,
        }
    }

    /// Waits for one datagram, and takes any others that are there. Long ones are cut short.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        socket: &UdpSocket,
    ) -> io::Result<impl ExactSizeIterator<Item = (&[u8], Route)>> {
        for index in 0..self.used {
            // SAFETY: `used` is at most BATCH. No reference to a whole vector is made, which would
            // void the pointers to its other slots.
            let (envelope, payload) = unsafe {
                let envelope = &mut *self.envelopes.as_mut_ptr().add(index);
                (envelope, self.payloads.as_mut_ptr().add(index))
            };
            self.headers[index].msg_hdr = envelope.header(payload.cast(), MAX_DATAGRAM);
        }
        let (fd, headers) = (socket.as_raw_fd(), self.headers.as_mut_ptr());
        let (flags, no_timeout) = (MSG_WAITFORONE as _, std::ptr::null_mut());
        // SAFETY: each of the BATCH headers points to an envelope and a payload of its own.
        let count = check(unsafe { recvmmsg(fd, headers, BATCH as _, flags, no_timeout) })?;
        self.used = count as usize;
        let slots = self.envelopes.iter().zip(&self.payloads);
        let filled = self.headers[..self.used].iter().zip(slots);
        Ok(filled.map(|(header, (envelope, payload))| {
            // SAFETY: the header is this envelope's, and among those that were filled in.
            let route = unsafe { envelope.route(&header.msg_hdr) };
            (&payload[..MAX_DATAGRAM.min(header.msg_len as _)], route)
        }))
    }
}

/// A batch of replies being gathered.
pub(crate) struct Outbox {
    headers: Vec<mmsghdr>,
    envelopes: Vec<Envelope>,
    payloads: Vec<Vec<u8>>,
    routes: Vec<Route>,
}

impl Outbox {
    pub(crate) fn new() -> Self {
        Self {
            headers: vec![blank_header(); BATCH],
            envelopes: (0..BATCH).map(|_| Envelope::new()).collect(),
            payloads: vec![Vec::new(); BATCH],
            routes: Vec::with_capacity(BATCH),
        }
    }

    /// The buffer for the next reply. There are as many as an [`Inbox`] holds requests.
    #[inline]
    pub(crate) fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.payloads[self.routes.len()]
    }

    /// Adds what [`Outbox::buffer`] holds to the batch.
    #[inline]
    pub(crate) fn push(&mut self, route: Route) {
        self.routes.push(route);
    }

    /// Sends the batch without waiting, and returns how many replies the system refused.
    #[inline]
    pub(crate) fn send(&mut self, socket: &UdpSocket) -> u64 {
        let count = self.routes.len().min(BATCH);
        let slots = self.headers.iter_mut().zip(&mut self.envelopes);
        for ((header, envelope), (route, payload)) in
            slots.zip(self.routes.iter().zip(&self.payloads))
        {
            header.msg_hdr = envelope.address(payload, route);
        }
        self.routes.clear();
        let (fd, mut done, mut refused) = (socket.as_raw_fd(), 0, 0);
        while done < count {
            let rest = &mut self.headers[done..count];
            let flags = libc::MSG_DONTWAIT as _;
            // SAFETY: these headers were just made, and what they point to has not moved.
            let sent = unsafe { sendmmsg(fd, rest.as_mut_ptr(), rest.len() as _, flags) };
            // An error is that of the first reply, and must not cost the others.
            refused += u64::from(sent < 1);
            done += sent.max(1) as usize;
        }
        refused
    }
}

/// Sends one reply without waiting.
pub(crate) fn send_one(socket: &UdpSocket, payload: &[u8], route: &Route) -> io::Result<()> {
    let mut envelope = Envelope::new();
    let header = envelope.address(payload, route);
    // SAFETY: the header points to `envelope` and `payload`, which outlive the call.
    check(unsafe { libc::sendmsg(socket.as_raw_fd(), &header, libc::MSG_DONTWAIT) } as _).map(drop)
}

/// Stand-ins with the same contracts, for systems that lack the batched calls.
#[cfg(not(target_os = "linux"))]
mod one_at_a_time {
    use libc::{c_int, c_uint};

    pub(super) const MSG_WAITFORONE: c_int = 0;

    #[derive(Clone, Copy)]
    #[allow(non_camel_case_types, reason = "named as on Linux")]
    pub(super) struct mmsghdr {
        pub(super) msg_hdr: libc::msghdr,
        pub(super) msg_len: c_uint,
    }

    pub(super) unsafe fn recvmmsg(
        fd: c_int,
        first: *mut mmsghdr,
        _count: c_uint,
        flags: c_int,
        _timeout: *mut libc::timespec,
    ) -> c_int {
        // SAFETY: the caller gives at least one valid header.
        unsafe {
            let length = libc::recvmsg(fd, &raw mut (*first).msg_hdr, flags);
            (*first).msg_len = length.max(0) as _;
            if length < 0 { -1 } else { 1 }
        }
    }

    pub(super) unsafe fn sendmmsg(
        fd: c_int,
        first: *mut mmsghdr,
        _: c_uint,
        flags: c_int,
    ) -> c_int {
        // SAFETY: the caller gives at least one valid header.
        let length = unsafe { libc::sendmsg(fd, &raw const (*first).msg_hdr, flags) };
        if length < 0 { -1 } else { 1 }
    }
}
