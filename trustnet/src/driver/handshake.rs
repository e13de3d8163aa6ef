//! The first frames on a link: each end says who it is, and then whether it accepts the other.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use super::config::Stream;
use super::connection::{read_frame, write_frame};
use super::shared::{Setup, Shared};
use crate::identity::{Fingerprint, NodeId};
use crate::keys::{Handover, Scheme};
use crate::limits::MAX_SMALL_FRAME;
use crate::wire::{Frame, Hello};

/// Time for TCP, TLS and the greeting together, between busy hosts on opposite sides of the world.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Why a link could not be made, or has ended.
#[derive(Clone, PartialEq)]
pub(super) struct Failure {
    pub(super) text: String,
    pub(super) is_wrong_pin: bool,
}

impl Failure {
    pub(super) fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            is_wrong_pin: false,
        }
    }

    pub(super) fn wrong_pin(text: String) -> Self {
        Self {
            text,
            is_wrong_pin: true,
        }
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new(error.to_string())
    }
}

/// The other end of a connection. It has proved its key, and its hand-overs are checked.
#[derive(Clone)]
pub(super) struct Peer {
    /// `None` for an observer.
    pub(super) id: Option<NodeId>,
    pub(super) handovers: Vec<Handover>,
    pub(super) address: SocketAddr,
    /// Who we told it that we are.
    pub(super) known_as: Option<NodeId>,
    pub(super) is_dialled: bool,
    pub(super) instance: u64,
    /// Seconds by which its clock is ahead of ours.
    pub(super) clock_lead: i64,
}

pub(super) async fn in_time<T, E: From<io::Error>>(
    handshake: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let late = || {
        io::Error::new(
            io::ErrorKind::TimedOut,
            format!("no handshake within {} s", HANDSHAKE_TIMEOUT.as_secs()),
        )
    };
    tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake)
        .await
        .map_err(|_| late())?
}

pub(super) async fn read_hello(stream: &mut Stream) -> io::Result<Hello> {
    match read_frame(stream, MAX_SMALL_FRAME).await?.0 {
        Some(Frame::Hello(hello)) => Ok(hello),
        _ => Err(io::Error::other("it did not start with a greeting")),
    }
}

/// `key` is the one that the peer proved in TLS, if any.
pub(super) async fn greet(
    shared: &Shared,
    setup: &Setup,
    stream: &mut Stream,
    key: Option<Fingerprint>,
    address: SocketAddr,
    is_dialled: bool,
) -> Result<Peer, Failure> {
    let member = setup.config.member.as_ref();
    let ours = Hello {
        name: member.map(|member| member.name.clone()),
        handovers: member.map_or_else(Vec::new, |member| {
            member.key.handovers(&member.name).to_vec()
        }),
        clock: shared.now().unix(),
        instance: shared.instance,
    };
    write_frame(stream, &Frame::Hello(ours)).await?;
    let Hello {
        name,
        handovers,
        clock,
        instance,
    } = read_hello(stream).await?;
    let id = match (name, key) {
        (Some(name), Some(key)) => Some(NodeId::new(name, key)),
        (None, _) if !is_dialled => None,
        _ => {
            return Err(Failure::new(
                "it gave a name without a key, or a key without a name",
            ));
        }
    };
    if id
        .as_ref()
        .is_some_and(|id| !Handover::lead_to(&handovers, id, Scheme::Real))
    {
        return Err(Failure::new("its hand-overs are wrongly signed"));
    }
    let clock_lead = i64::try_from(clock)
        .unwrap_or(i64::MAX)
        .saturating_sub_unsigned(shared.now().unix());
    let known_as = member.map(|member| member.id());
    Ok(Peer {
        id,
        handovers,
        address,
        known_as,
        is_dialled,
        instance,
        clock_lead,
    })
}

pub(super) async fn judge(shared: &Shared, peer: &Peer) -> Result<(), Failure> {
    let peer = peer.clone();
    shared.call(move |engine| engine.judge(&peer)).await?
}

/// Sends our verdict and reads the peer's. A refusal tells the other operator its cause.
pub(super) async fn agree(
    stream: &mut Stream,
    verdict: Result<(), Failure>,
) -> Result<(), Failure> {
    let ours = verdict.as_ref().map_or_else(
        |failure| Frame::Refuse(failure.text.clone()),
        |()| Frame::Welcome,
    );
    let sent = write_frame(stream, &ours).await;
    // Closing with unread bytes would reset the connection, and the refusal could be lost.
    let theirs = read_frame(stream, MAX_SMALL_FRAME).await;
    verdict?;
    match theirs?.0 {
        Some(Frame::Welcome) => Ok(sent?),
        Some(Frame::Refuse(reason)) => Err(Failure::new(format!(
            "it refuses us: {}",
            reason.escape_default()
        ))),
        _ => Err(Failure::new("it neither accepted nor refused the link")),
    }
}
