//! Signed acknowledgments, wrapped in one layer for each probe (ODSBR).
//!
//! Each layer signs all those inside it. A liar can spoil only the outermost one that it sees, so
//! the first bad layer always borders on the liar's own stretch of the route.

use std::ops::Range;

use super::wire::{self, Digest, Layer, MAX_SEGMENT, MAX_SIGNATURE, Outcome, Receipt};
use super::{Address, Notary};

/// What a receipt shows to the packet's source. Link `i` of a route is the one into `route[i]`.
#[derive(Debug, PartialEq)]
pub(super) enum Finding {
    /// The destination's own answer.
    Answered(Outcome),
    /// One of these links lost or spoilt the packet or its receipt.
    Lost(Range<usize>),
    /// The relay at this place relays nothing.
    Closed(usize),
}

pub(super) fn is_probe(probes: u32, at: usize) -> bool {
    probes
        .checked_shr(at as u32)
        .is_some_and(|bits| bits & 1 == 1)
}

impl Receipt {
    pub(super) fn new(outcome: Outcome) -> Self {
        Self {
            outcome,
            layers: Vec::new(),
        }
    }

    /// Adds the layer of the node at place `at`.
    pub(super) fn sign<V>(
        mut self,
        digest: &Digest,
        at: u8,
        notary: &dyn Notary<V>,
    ) -> Option<Self> {
        let signature = notary.sign(&self.signed_bytes(digest, at, self.layers.len()))?;
        self.layers.push(Layer { at, signature });
        Some(self)
    }

    fn signed_bytes(&self, digest: &Digest, at: u8, inner_layers: usize) -> Vec<u8> {
        let inside = wire::hash(&(&self.outcome, &self.layers[..inner_layers]));
        wire::encode_after(b"trustnet relay receipt\0", &(digest, at, inside))
    }

    /// Whether it could have come from beyond place `at`. If so, the layers that are still to be
    /// added fit in a frame, so a liar cannot pad it until an honest link has to drop it.
    pub(super) fn is_plausible(&self, at: u8, probes: u32) -> bool {
        let wraps = |pair: &[Layer]| pair[1].at < pair[0].at && is_probe(probes, pair[1].at.into());
        self.layers
            .last()
            .is_some_and(|outermost| outermost.at > at)
            && self.layers.windows(2).all(wraps)
            && self
                .layers
                .iter()
                .all(|layer| layer.signature.len() <= MAX_SIGNATURE)
            && !matches!(&self.outcome, Outcome::Data(segment) if segment.data.len() > MAX_SEGMENT)
    }

    /// Peels the layers, from the one nearest to the source.
    pub(super) fn examine<V: Address>(
        self,
        digest: &Digest,
        route: &[V],
        probes: u32,
        notary: &dyn Notary<V>,
    ) -> Finding {
        let last = route.len() - 1;
        let mut first_unproven = 0;
        for (depth, layer) in self.layers.iter().enumerate().rev() {
            let next_signer = (first_unproven..last).find(|&at| is_probe(probes, at));
            let next_signer = next_signer.unwrap_or(last);
            let at = usize::from(layer.at);
            // Any relay may own up to a failure, but only a probe wraps another's receipt.
            let in_place = match depth {
                0 => (first_unproven..=next_signer).contains(&at),
                _ => at == next_signer && at < last,
            };
            let message = self.signed_bytes(digest, layer.at, depth);
            if !in_place || !notary.verify(&route[at], &message, &layer.signature) {
                return Finding::Lost(first_unproven..next_signer + 1);
            }
            first_unproven = at + 1;
        }
        let Some(author) = first_unproven.checked_sub(1) else {
            let first_signer = (0..last).find(|&at| is_probe(probes, at));
            return Finding::Lost(0..first_signer.unwrap_or(last) + 1);
        };
        match self.outcome {
            Outcome::Stuck | Outcome::Closed if author == last => Finding::Lost(last..last + 1),
            outcome if author == last => Finding::Answered(outcome),
            Outcome::Closed => Finding::Closed(author),
            _ => Finding::Lost(author + 1..author + 2),
        }
    }
}
