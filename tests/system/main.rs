//! Tests that start the real binary, and need no outside tool.

#[path = "../support/mod.rs"]
mod support;
mod descriptors;
mod nameserver_zones;
mod dnssec_limits;
mod handover_owners;
mod handover_servers;
mod theft_claims;
mod theft_parent;
mod theft_start;
mod admin;
mod operator_join;
mod operator_run;
mod tutorial;
mod demo;
mod roles;
mod sim;
