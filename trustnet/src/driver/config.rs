//! What a node is started with, and how starting or calling it can fail.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};

use crate::gossip::Settings;
use crate::identity::{Fingerprint, NodeId, NodeName};
use crate::keys::{NodeKey, Scheme};
use crate::limits::MAX_LINKS;
use crate::reputation::MAX_K;

/// Room for several of the largest announcements.
const MIN_UNVERIFIED_MEMORY: usize = 8 << 20;

/// More automatic links add traffic and little else.
const MAX_AUTO_LINKS: usize = 32;

/// A neighbour whose name and key we pin.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// Its name.
    pub name: NodeName,
    /// Where it listens.
    pub address: SocketAddr,
    /// Its key, or one that has handed over to it.
    pub key: Fingerprint,
}

impl Link {
    /// A link from its three parts.
    pub fn new(name: NodeName, address: SocketAddr, key: Fingerprint) -> Self {
        Self { name, address, key }
    }
}

/// What makes a node a member, and not an observer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Member {
    /// Our name.
    pub name: NodeName,
    /// Our key.
    pub key: NodeKey,
    /// The one address for links and for the application's streams.
    pub listen: SocketAddr,
}

impl Member {
    /// A member from its three parts.
    pub fn new(name: NodeName, key: NodeKey, listen: SocketAddr) -> Self {
        Self { name, key, listen }
    }

    pub(super) fn id(&self) -> NodeId {
        NodeId::new(self.name.clone(), self.key.fingerprint())
    }
}

/// A node's settings. The default is an observer with no links.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// `None` for an observer.
    pub member: Option<Member>,
    /// The number of liars to tolerate.
    pub k: usize,
    /// The neighbours that we pin.
    pub links: Vec<Link>,
    /// Assumes that liars never work together, so that two paths are enough whatever `k` is.
    pub independent: bool,
    /// Makes an observer keep no graph. Its links then serve only for requests and relaying.
    pub passive: bool,
    /// How many links a member keeps to verified nodes that it does not pin. They carry gossip,
    /// but certify nothing.
    pub auto_links: usize,
    /// Whether a member passes on the relayed streams of others.
    pub relay: bool,
    /// Where the file with our last sequence number goes.
    pub data_dir: Option<PathBuf>,
    /// How many observers may be connected at once.
    pub max_observers: usize,
    /// Which addresses may observe. `None` allows all.
    pub allow_observer: Option<Arc<dyn Fn(IpAddr) -> bool + Send + Sync>>,
    /// The bytes that announcements of unverified keys may take.
    pub unverified_memory: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            member: None,
            k: 1,
            links: Vec::new(),
            independent: false,
            passive: false,
            auto_links: 0,
            relay: true,
            data_dir: None,
            max_observers: 1024,
            allow_observer: None,
            unverified_memory: 64 << 20,
        }
    }
}

impl Config {
    /// Checks everything that can be checked without a socket or a file.
    pub fn check(&self) -> Result<(), Error> {
        let require = |holds: bool, cause: String| {
            if holds {
                Ok(())
            } else {
                Err(Error::Config(cause))
            }
        };
        require(self.k <= MAX_K, format!("k is at most {MAX_K}"))?;
        require(
            self.links.len() <= MAX_LINKS,
            format!("a node has at most {MAX_LINKS} links"),
        )?;
        require(
            self.auto_links <= MAX_AUTO_LINKS,
            format!("a node has at most {MAX_AUTO_LINKS} automatic links"),
        )?;
        require(
            self.unverified_memory >= MIN_UNVERIFIED_MEMORY,
            format!(
                "unverified announcements need at least {} MiB",
                MIN_UNVERIFIED_MEMORY >> 20
            ),
        )?;
        match self.member {
            Some(_) => require(
                !self.passive,
                "a member keeps the graph, so it cannot be passive".into(),
            )?,
            None => require(
                self.auto_links == 0,
                "only a member can have automatic links".into(),
            )?,
        }
        let own = self.member.as_ref().map(Member::id);
        let mut names: HashSet<_> = own.iter().map(|own| &own.name).collect();
        let mut keys: HashSet<_> = own.iter().map(|own| own.key).collect();
        for Link { name, key, .. } in &self.links {
            require(
                names.insert(name),
                format!("link {name} has our own name, or that of another link"),
            )?;
            require(
                keys.insert(*key),
                format!("link {name} has our own key, or that of another link"),
            )?;
        }
        Ok(())
    }

    /// `bound` is the address that the member really listens on.
    pub(super) fn settings(&self, bound: Option<SocketAddr>) -> Settings {
        let takes_automatic_links = self.auto_links > 0;
        Settings {
            member: self.member.clone().map(|member| (member.name, member.key)),
            k: self.k,
            independent: self.independent,
            passive: self.passive,
            pins: self
                .links
                .iter()
                .map(|link| NodeId::new(link.name.clone(), link.key))
                .collect(),
            address: bound
                .filter(|address| takes_automatic_links && !address.ip().is_unspecified()),
            takes_automatic_links,
            unverified_memory: self.unverified_memory,
            scheme: Scheme::Real,
            fifo: false,
        }
    }
}

/// Where the overlay keeps its hard state. It is called on the overlay's own thread, and may block.
pub trait Storage: Send + Sync + 'static {
    /// Every key and value.
    fn load(&self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>>;

    /// Sets each key in turn to its value, or deletes it for `None`.
    fn apply(&self, changes: Vec<(Vec<u8>, Option<Vec<u8>>)>) -> io::Result<()>;
}

/// What the application offers to other nodes. Neither call may block.
pub trait Service: Send + Sync + 'static {
    /// Answers a link's request in at most [`MAX_RESPONSE`](crate::MAX_RESPONSE) bytes. `from` is
    /// `None` for an observer.
    fn answer(&self, from: Option<&NodeId>, request: &[u8]) -> Vec<u8>;

    /// Takes a stream that someone has dialled. It counts against the limits on connections until
    /// it is dropped, so drop it when it is idle.
    fn accept(&self, stream: Stream, client: SocketAddr);
}

/// A stream of bytes in both directions.
pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

/// A TLS session in which a member has proved its key.
pub type Stream = Box<dyn Duplex>;

/// Why the overlay could not do as it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings are wrong.
    #[error("{0}")]
    Config(String),
    /// The member's address could not be bound.
    #[error("cannot listen for links on {address}: {source}")]
    Listen {
        /// The address.
        address: SocketAddr,
        /// The cause.
        source: io::Error,
    },
    /// The stored state is from a later version, and was left untouched.
    #[error("the overlay's stored state has format {0}, which is newer than this program")]
    NewerState(u8),
    /// A key, a thread or TLS could not be set up.
    #[error("cannot start the overlay: {0}")]
    Start(String),
    /// A payload or a request is over its limit.
    #[error("{size} bytes are more than the limit of {limit}")]
    TooLarge {
        /// Its size.
        size: usize,
        /// The limit.
        limit: usize,
    },
    /// The link is not up, or went down before it answered.
    #[error("the link to {0} is down")]
    LinkDown(NodeName),
    /// The link did not answer in time.
    #[error("{0} did not answer in time")]
    Timeout(NodeName),
    /// The revocation is not signed by the key that it names.
    #[error("the revocation is not signed by the key that it names")]
    BadRevocation,
    /// The overlay has been shut down.
    #[error("the overlay has stopped")]
    Stopped,
}

impl Error {
    pub(super) fn start(cause: impl ToString) -> Self {
        Self::Start(cause.to_string())
    }

    pub(super) fn unless_within(size: usize, limit: usize) -> Result<(), Self> {
        if size > limit {
            Err(Self::TooLarge { size, limit })
        } else {
            Ok(())
        }
    }
}
