//! Tests against other DNS software and Docker. They need root, and fail if a tool is missing.

#[path = "../support/mod.rs"]
mod support;
mod authority_unbound;
mod transfer_peers;
mod transfer_zones;
