//! Tests of the relay's core on a seeded, simulated network, and of the whole on sockets.

mod faults;
mod frames;
mod liars;
mod network;
mod sockets;
mod streams;
