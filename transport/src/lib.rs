//! DNS on the wire: names, records, zone files, listeners and clients.

mod client;
pub mod dnssec;
mod framing;
mod guard;
mod handler;
mod listen;
mod sys;
#[cfg(test)]
mod testing;
mod tls;
mod tsig;
pub mod units;
mod wire;
pub mod zonefile;

pub use client::{HttpsClient, Replies, StreamClient, UdpClient, tcp_exchange};
pub use guard::{Acl, ClientCookie, Cookie, CookieEcho, Rate, RateLimiter, ServerCookies};
pub use handler::{Action, Handler, Protocol, Request};
pub use listen::{Endpoints, ListenError, ListenerStats, Listeners, serve_stream};
pub use sys::raise_file_limit;
pub use tls::{Roots, TlsError};
pub use tsig::{Tsig, TsigError, TsigKey};
pub use wire::*;
