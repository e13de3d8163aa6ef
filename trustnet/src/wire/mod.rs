//! The frames that cross a link. `docs/wire-format.md` describes them byte by byte.

mod announcement;
mod path;
#[cfg(test)]
mod tests;

use std::hash::Hasher;
use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use siphasher::sip::SipHasher24;

pub(crate) use announcement::{Announcement, Body};
pub(crate) use path::{Hop, Path};

use crate::digest::{Digest, encode, invalid};
use crate::identity::{Handle, NodeName};
use crate::keys::{Handover, Revocation};
use crate::limits::{
    FETCH_WINDOW, MAX_BUCKETS, MAX_HANDOVERS, MAX_HOPS, MAX_REQUEST, MAX_RESPONSE, OFFER_WINDOW,
};

/// The kind of the last variant of [`Frame`]. Later kinds are skipped.
const LAST_KIND: u8 = 13;

/// Room for a sentence with two names and two fingerprints.
const MAX_REASON: usize = 1024;

/// A variant's position is its kind on the wire: add at the end, and never change one.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) enum Frame {
    Hello(Hello),
    Welcome,
    Refuse(String),
    Ping,
    Summary(Summary),
    Offers(Vec<Offer>),
    /// Everything that the last summary lacked has been offered.
    Synced,
    Fetch {
        /// How many more offers the sender of this frame will take.
        credit: u16,
        wants: Vec<Want>,
    },
    Deliver(Delivery),
    /// The answer to a fetch of what is no longer held.
    Gone(Handle),
    Revocation(Revocation),
    Request(u64, Vec<u8>),
    Response(u64, Vec<u8>),
    Relay(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Hello {
    /// `None` from an observer.
    pub(crate) name: Option<NodeName>,
    pub(crate) handovers: Vec<Handover>,
    /// Unix seconds.
    pub(crate) clock: u64,
    /// Random at each start, which tells a restarted peer from a second connection.
    pub(crate) instance: u64,
}

/// A short hash of a name. It only ranks offers, so a collision does no more than a forged path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub(crate) struct Tag(u32);

impl Tag {
    pub(crate) fn of(name: &NodeName) -> Self {
        Self(Digest::of(name.as_str().as_bytes()).prefix())
    }
}

/// What the sender says it could deliver. Nothing in it is believed until it has.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Offer {
    pub(crate) origin: Handle,
    pub(crate) sequence: u64,
    pub(crate) digest: Digest,
    /// The origin's keys before any hand-overs.
    pub(crate) former: Vec<Handle>,
    /// The length of the sender's shortest path, without the sender.
    pub(crate) shortest: u8,
    /// The names on the sender's least-used path, without the sender.
    pub(crate) lightest: Arc<[Tag]>,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Want {
    pub(crate) origin: Handle,
    /// If this is the sender's digest too, only the path is delivered.
    pub(crate) held: Option<Digest>,
    /// Asks for the shortest path, not the least used.
    pub(crate) shortest: bool,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Delivery {
    pub(crate) origin: Handle,
    pub(crate) announcement: Option<Announcement>,
    pub(crate) path: Path,
}

/// Sums of the digests that a node holds. The salt keeps a liar from making two sets look alike.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Summary {
    pub(crate) salt: [u8; 16],
    pub(crate) buckets: Vec<u64>,
}

impl Summary {
    pub(crate) fn of(
        salt: [u8; 16],
        buckets: usize,
        digests: impl Iterator<Item = Digest>,
    ) -> Self {
        let mut summary = Self {
            salt,
            buckets: vec![0; buckets.clamp(1, MAX_BUCKETS)],
        };
        for digest in digests {
            let mut hasher = SipHasher24::new_with_key(&salt);
            hasher.write(&digest.0);
            let bucket = summary.bucket(digest);
            summary.buckets[bucket] ^= hasher.finish();
        }
        summary
    }

    pub(crate) fn bucket(&self, digest: Digest) -> usize {
        digest.prefix() as usize % self.buckets.len()
    }
}

impl Frame {
    /// Appends the frame with its length.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let bytes = encode(self);
        out.extend((bytes.len() as u32).to_le_bytes());
        out.extend(bytes);
    }

    /// Decodes what follows a frame's length. `None` is a kind from a later version.
    pub(crate) fn decode(bytes: &[u8]) -> io::Result<Option<Self>> {
        if bytes.first().is_some_and(|&kind| kind > LAST_KIND) {
            return Ok(None);
        }
        let frame: Self = borsh::from_slice(bytes)?;
        if !frame.is_within_limits() {
            return Err(invalid(format!(
                "a frame of kind {} is over a limit",
                bytes[0]
            )));
        }
        Ok(Some(frame))
    }

    fn is_within_limits(&self) -> bool {
        let is_sound = |offer: &Offer| {
            offer.former.len() <= MAX_HANDOVERS
                && offer.lightest.len() < MAX_HOPS
                && usize::from(offer.shortest) <= offer.lightest.len()
        };
        match self {
            Self::Hello(hello) => hello.handovers.len() <= MAX_HANDOVERS,
            Self::Refuse(reason) => reason.len() <= MAX_REASON,
            Self::Summary(summary) => (1..=MAX_BUCKETS).contains(&summary.buckets.len()),
            Self::Offers(offers) => offers.len() <= OFFER_WINDOW && offers.iter().all(is_sound),
            Self::Fetch { wants, .. } => wants.len() <= FETCH_WINDOW,
            Self::Deliver(delivery) => (1..=MAX_HOPS).contains(&delivery.path.len()),
            Self::Request(_, request) => request.len() <= MAX_REQUEST,
            Self::Response(_, response) => response.len() <= MAX_RESPONSE,
            Self::Welcome
            | Self::Ping
            | Self::Synced
            | Self::Gone(_)
            | Self::Revocation(_)
            | Self::Relay(_) => true,
        }
    }
}
