//! Starts the real binary on loopback and talks to it. Shared by the test targets.
#![allow(
    dead_code,
    unused_imports,
    reason = "each test target uses its own part"
)]

mod client;
pub(crate) mod island;
mod net;
mod process;
#[path = "../../src/demo/signer.rs"]
pub(crate) mod signer;
pub(crate) mod world;

use std::time::{Duration, Instant};

pub(crate) use client::{addresses, ask, ask_for_cookie, exchange_tcp, exchange_udp, query};
pub(crate) use net::{DNS_PORT, Net, TRUST_PORT};
pub(crate) use process::{BINARY, Folder, Process, Server, run_tool, text};

/// Long enough for a loaded two-core machine. Only a failing test waits for all of it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);

/// Polls until `probe` gives a value.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let (deadline, mut pause) = (Instant::now() + PATIENCE, Duration::from_millis(10));
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(200));
    }
}

/// Polls until `holds` is true.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}
