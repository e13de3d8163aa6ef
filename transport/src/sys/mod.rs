//! The system calls that no safe library offers. All of the project's `unsafe` is in this module.

#![allow(unsafe_code, reason = "this is the one system-call module")]

mod address;
mod batch;

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use libc::{c_int, socklen_t};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub(crate) use address::Route;
pub(crate) use batch::{BATCH, Inbox, Outbox, send_one};

/// More descriptors than every limit of ours adds up to.
const WANTED_FILES: libc::rlim_t = 1 << 16;
/// macOS reports no hard limit, yet refuses more than this.
const OPEN_MAX: libc::rlim_t = 10_240;

fn check(status: c_int) -> io::Result<c_int> {
    if status < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(status)
}

/// Raises the process's soft limit on open files towards the hard one, and returns it.
pub fn raise_file_limit() -> u64 {
    let mut limit = libc::rlimit {
        rlim_cur: 1024,
        rlim_max: 1024,
    };
    // SAFETY: the pointer is to a live `rlimit`. On failure it keeps the usual default.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    for wanted in [WANTED_FILES, OPEN_MAX] {
        let raised = libc::rlimit {
            rlim_cur: wanted.min(limit.rlim_max).max(limit.rlim_cur),
            ..limit
        };
        // SAFETY: the pointer is to a live `rlimit`.
        if unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raised) } == 0 {
            limit = raised;
            break;
        }
    }
    limit.rlim_cur as _
}

fn set_option(socket: &impl AsRawFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (pointer, length) = ((&raw const value).cast(), size_of::<c_int>() as socklen_t);
    // SAFETY: the pointer and length describe `value`, which outlives the call.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, length) }).map(drop)
}

/// Has each datagram say which of our addresses it was sent to.
pub(crate) fn report_destination(socket: &impl AsRawFd, ipv6: bool) -> io::Result<()> {
    match ipv6 {
        true => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1),
        false => set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1),
    }
}

/// Never fragments, whatever a forged ICMP message says of the path (RFC 9715, 3.1).
#[cfg(target_os = "linux")]
pub(crate) fn never_fragment(socket: &impl AsRawFd, ipv6: bool) -> io::Result<()> {
    use libc::{IP_MTU_DISCOVER, IP_PMTUDISC_PROBE, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE};
    let (level, name, value) = match ipv6 {
        true => (libc::IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE),
        false => (libc::IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE),
    };
    set_option(socket, level, name, value)
}

/// Undoes `connect`.
pub(crate) fn disconnect(socket: &UdpSocket) -> io::Result<()> {
    // SAFETY: zeroes are a valid `sockaddr`, and its family is then AF_UNSPEC.
    let nowhere: libc::sockaddr = unsafe { std::mem::zeroed() };
    let length = size_of_val(&nowhere) as socklen_t;
    // SAFETY: the pointer and length describe `nowhere`, which outlives the call.
    check(unsafe { libc::connect(socket.as_raw_fd(), &nowhere, length) }).map(drop)
}

/// Registers a socket for reading only. Tokio's own type also wakes after every send.
pub(crate) fn watch_readable(socket: UdpSocket) -> io::Result<AsyncFd<UdpSocket>> {
    // SAFETY: the socket owns its descriptor, and no user of the result swaps it for another.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?)
}
