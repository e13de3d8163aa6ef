//! Reliable broadcast among nodes that pin a few peers' keys.
//!
//! Each member signs an opaque payload, and every node learns it along with how far its key can be
//! trusted. With at most `k` colluding liars no forged key is ever verified, and every key with
//! `k+1` disjoint honest paths to us is.
//!
//! Start an [`Overlay`], give it a payload, and follow the others with [`Overlay::watch`]:
//!
//! ```
//! use std::net::SocketAddr;
//! use std::sync::Arc;
//! use trustnet::{Algorithm, Config, Link, Member, NodeId, NodeKey, Overlay, Service, Stream};
//!
//! struct Silent;
//!
//! impl Service for Silent {
//!     fn answer(&self, _: Option<&NodeId>, _: &[u8]) -> Vec<u8> {
//!         Vec::new()
//!     }
//!
//!     fn accept(&self, _: Stream, _: SocketAddr) {}
//! }
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let key = NodeKey::generate(Algorithm::Ed25519)?;
//! let mut config = Config::default();
//! config.member = Some(Member::new("a".parse()?, key.clone(), "127.0.0.1:0".parse()?));
//! let member = Overlay::start(config, None, Arc::new(Silent)).await?;
//! member.set_payload(b"hello".to_vec())?;
//!
//! let address = member.local_address().ok_or("a member listens")?;
//! let mut config = Config::default();
//! config.links.push(Link::new("a".parse()?, address, key.fingerprint()));
//! let observer = Overlay::start(config, None, Arc::new(Silent)).await?;
//! observer.watch().changed().await;
//! assert_eq!(*observer.nodes()[0].payload, *b"hello");
//! # Ok(())
//! # }
//! ```

mod digest;
mod driver;
mod durable;
#[cfg(fuzzing)]
pub mod fuzz;
mod gossip;
mod identity;
mod keys;
mod limits;
pub mod relay;
pub mod reputation;
pub mod sim;
mod wire;

pub use driver::{
    Config, Duplex, Error, Link, LinkState, LinkStatus, Member, NodeWatch, Overlay, OverlayStatus,
    Service, Storage, Stream, dial, identify,
};
pub use gossip::{Condition, Counters, NodeInfo};
pub use identity::{Fingerprint, NodeId, NodeName, ParseError};
pub use keys::{Algorithm, KeyError, NodeKey, PublicKey, Revocation};
pub use limits::{MAX_LINKS, MAX_PAYLOAD, MAX_REQUEST, MAX_RESPONSE};
