//! Asking other servers.
//!
//! Each client picks the ID that goes on the wire and gives the reply back with the caller's. None
//! times out an answer or retries a lost datagram: the caller does, and may cancel at any point.

mod https;
mod matching;
mod pipeline;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

pub use https::HttpsClient;
pub use pipeline::StreamClient;
pub use tcp::{Replies, tcp_exchange};
pub use udp::UdpClient;

use std::io;
use std::time::Duration;

/// How long a connection that is kept may take to open. It leaves room for a relayed route.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

fn timed_out(what: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, what)
}

/// One failure is told to everyone who waited on the connection.
fn copy_error(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}
