//! Tests of the relay's core on a seeded, simulated network.

mod faults;
mod frames;
mod liars;
mod network;
mod streams;
