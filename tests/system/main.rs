//! Tests that start the real binary, and need no outside tool.

mod admin;
mod demo;
mod descriptors;
mod dnssec_limits;
mod handover_owners;
mod handover_servers;
mod nameserver_zones;
mod operator_edit;
mod operator_join;
mod operator_run;
mod oversized;
mod roles;
mod round_trips;
mod sim;
#[path = "../support/mod.rs"]
mod support;
mod theft_claims;
mod theft_parent;
mod theft_recovery;
mod theft_start;
mod tutorial;
