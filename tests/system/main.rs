//! Tests that start the real binary, and need no outside tool.

#[path = "../support/mod.rs"]
mod support;
mod nameserver_zones;
