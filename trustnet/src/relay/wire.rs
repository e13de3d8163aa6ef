//! The relay's frames. docs/relaying.md describes them; the order of fields and variants is fixed.

use aws_lc_rs::digest::{self, SHA256};
use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use borsh::{BorshDeserialize, BorshSerialize};

use super::Address;

/// The first byte of every frame. Frames of other versions are ignored.
const VERSION: u8 = 1;

/// Room for a full segment with the largest signature from every probe and the destination.
pub(crate) const MAX_FRAME: usize = 40 * 1024;

/// Stream bytes in one packet or reply. Most TLS handshakes and DNS answers fit in one.
pub(super) const MAX_SEGMENT: usize = 8 * 1024;

/// The nodes on a route: one bit each in a packet's probes.
pub(super) const MAX_HOPS: usize = 32;

/// The relays that one packet may ask to sign: two binary searches over the longest route, and spare.
pub(super) const MAX_PROBES: u32 = 12;

/// Twice what a 4,096-bit RSA signature takes with its public key.
pub(super) const MAX_SIGNATURE: usize = 2200;

/// The longest that a packet may ask the destination to wait for something to send back.
pub(super) const MAX_HOLD_MS: u16 = 5000;

/// The weights in a request for a route.
pub(super) const MAX_HINTS: usize = 48;

const PACKET_CONTEXT: &[u8] = b"trustnet relay packet\0";

pub(super) type Digest = [u8; 32];

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) enum Frame<V> {
    /// `at` is the receiver's place on the route.
    Packet {
        at: u8,
        packet: Packet<V>,
    },
    /// Every packet gets one. Without a receipt, the neighbour would not take the packet.
    Reply {
        digest: Digest,
        receipt: Option<Receipt>,
    },
    Fault(Fault<V>),
    /// From a node without a graph. It names links with their doublings, and nodes to leave out.
    AskRoute {
        to: V,
        heavy: Vec<(V, V, u8)>,
        closed: Vec<V>,
    },
    /// The hops after the node that answers; none if it knows no route.
    Route {
        to: V,
        hops: Vec<V>,
    },
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Packet<V> {
    pub(super) body: Body<V>,
    /// By `body.sender`, so that no relay can change or inject part of a stream.
    pub(super) signature: [u8; 64],
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Body<V> {
    /// An Ed25519 key that the source made when it started. It tells nothing about the source.
    pub(super) sender: [u8; 32],
    /// Rises with each packet of a sender.
    pub(super) serial: u64,
    /// From the first hop to the destination.
    pub(super) route: Vec<V>,
    /// Bit `i` asks `route[i]` to sign the receipt on its way back.
    pub(super) probes: u32,
    pub(super) hold_ms: u16,
    pub(super) request: Request,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) enum Request {
    Echo,
    /// `open` is set until the source has had an answer.
    Data {
        stream: u64,
        open: bool,
        segment: Segment,
    },
    Reset {
        stream: u64,
    },
}

/// Bytes in one direction of a stream, and the state of the other.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Segment {
    pub(super) offset: u64,
    pub(super) data: Vec<u8>,
    /// The stream ends after `data`. The end takes up one offset.
    pub(super) fin: bool,
    /// The next offset that is wanted.
    pub(super) received: u64,
    /// How many bytes from there on would be taken.
    pub(super) window: u32,
}

/// What became of a packet, under the signatures of those who saw it.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Receipt {
    pub(super) outcome: Outcome,
    /// The author of the outcome first, then each probe on the way back.
    pub(super) layers: Vec<Layer>,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Layer {
    pub(super) at: u8,
    pub(super) signature: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) enum Outcome {
    /// From the destination: an echo or a reset has arrived.
    Done,
    /// From the destination: the other direction of the stream.
    Data(Segment),
    /// From the destination: it has no such stream, or no room for another.
    Reset,
    /// From a relay: its link to the next hop did not carry the packet.
    Stuck,
    /// From a relay: it relays nothing.
    Closed,
}

/// A node's word that one of its own links has failed, or works again.
#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Fault<V> {
    pub(super) reporter: V,
    pub(super) peer: V,
    /// Seconds since 1970. The latest one stands.
    pub(super) issued: u64,
    pub(super) healed: bool,
    pub(super) signature: Vec<u8>,
}

/// `prefix`, then the encoding of `value`.
pub(super) fn encode_after(prefix: &[u8], value: &impl BorshSerialize) -> Vec<u8> {
    let mut bytes = prefix.to_vec();
    // Only a list of over 2³² items can fail, and the frame is then refused as truncated.
    let _ = value.serialize(&mut bytes);
    bytes
}

pub(super) fn hash(value: &impl BorshSerialize) -> Digest {
    let mut hash = Digest::default();
    hash.copy_from_slice(digest::digest(&SHA256, &encode_after(&[], value)).as_ref());
    hash
}

impl<V: Address> Frame<V> {
    pub(super) fn encode(&self) -> Vec<u8> {
        encode_after(&[VERSION], self)
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (&VERSION, rest) = bytes.split_first().filter(|_| bytes.len() <= MAX_FRAME)? else {
            return None;
        };
        borsh::from_slice(rest).ok().filter(Self::is_within_limits)
    }

    /// A receipt is checked against its packet instead.
    fn is_within_limits(&self) -> bool {
        match self {
            Self::Packet { at, packet } => {
                let body = &packet.body;
                let too_long = |segment: &Segment| segment.data.len() > MAX_SEGMENT;
                (usize::from(*at) + 1..=MAX_HOPS).contains(&body.route.len())
                    && body.probes.count_ones() <= MAX_PROBES
                    && body.hold_ms <= MAX_HOLD_MS
                    && !matches!(&body.request, Request::Data { segment, .. } if too_long(segment))
            }
            Self::Reply { .. } => true,
            Self::Fault(fault) => fault.signature.len() <= MAX_SIGNATURE,
            Self::AskRoute { heavy, closed, .. } => heavy.len().max(closed.len()) <= MAX_HINTS,
            Self::Route { hops, .. } => hops.len() < MAX_HOPS,
        }
    }
}

impl<V: Address> Packet<V> {
    /// Fills in the sender, and signs.
    pub(super) fn signed(mut body: Body<V>, key: &Ed25519KeyPair) -> Self {
        body.sender.copy_from_slice(key.public_key().as_ref());
        let mut signature = [0; 64];
        signature.copy_from_slice(key.sign(&encode_after(PACKET_CONTEXT, &body)).as_ref());
        Self { body, signature }
    }

    pub(super) fn is_intact(&self) -> bool {
        let message = encode_after(PACKET_CONTEXT, &self.body);
        let key = UnparsedPublicKey::new(&ED25519, &self.body.sender);
        key.verify(&message, &self.signature).is_ok()
    }
}

impl<V: Address> Fault<V> {
    pub(super) fn signed_bytes(&self) -> Vec<u8> {
        let fields = (&self.reporter, &self.peer, self.issued, self.healed);
        encode_after(b"trustnet relay fault\0", &fields)
    }
}
