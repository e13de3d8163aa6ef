//! Tests against other DNS software and Docker. They need root, and fail if a tool is missing.

mod admin_page;
mod authority_unbound;
mod clients;
mod compose;
mod dnsdist;
mod dnssec_bind;
mod export;
mod faults;
mod faults_kill;
mod faults_machine;
mod faults_network;
mod fixture;
mod package;
mod relay;
mod resolver_forward;
mod resolver_nsd;
mod soak;
#[path = "../support/mod.rs"]
mod support;
mod transfer_peers;
mod transfer_zones;
