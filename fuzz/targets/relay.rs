//! Relay frames, as a liar on a route sends them to its neighbours.
#![no_main]

use dsecdns_fuzz::sow;
use trustnet::fuzz::{relay_frames, relay_seeds};

libfuzzer_sys::fuzz_target!(init: sow("relay", relay_seeds()), |bytes: &[u8]| relay_frames(bytes));
