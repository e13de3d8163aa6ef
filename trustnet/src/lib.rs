//! Reliable broadcast among nodes that pin a few peers' keys.

pub mod relay;
pub mod reputation;
