//! Overlay frames, as a link sends them to a member.
#![no_main]

use dsecdns_fuzz::sow;
use trustnet::fuzz::{frame_seeds, frames};

libfuzzer_sys::fuzz_target!(init: sow("frame", frame_seeds()), |bytes: &[u8]| frames(bytes));
