//! Tests against other DNS software and Docker. They need root, and fail if a tool is missing.

#[path = "../support/mod.rs"]
mod support;
mod authority_unbound;
mod clients;
mod transfer_peers;
mod transfer_zones;
mod dnssec_bind;
mod resolver_forward;
mod resolver_nsd;
mod export;
mod admin_page;
mod dnsdist;
mod relay;
mod compose;
mod package;
mod soak;
mod faults;
mod faults_kill;
mod faults_machine;
mod faults_network;
mod fixture;
