//! What a lying relay does to the frames that its core sends.

use rand::RngExt;

use super::{EPOCH, Network, Node, Seal, id};
use crate::relay::Notary;
use crate::relay::wire::{self, Fault, Frame, Layer, Outcome, Receipt};
use crate::reputation::TextId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lie {
    /// Sends nothing at all.
    Silent,
    /// Spoils this share of the receipts, so that no honest relay can tell where.
    Spoil(f64),
    /// Spoils them only while no relay is asked to sign.
    SpoilUnprobed,
    /// Passes on every receipt but those that carry data.
    DropAnswers,
    /// Changes one random byte of every frame.
    Alter,
    /// Peels the outermost signature off each receipt.
    Strip,
    /// Pads receipts, to make them too large for the relays before it.
    Pad,
    /// Offers routes through nodes that do not exist, and spoils receipts.
    #[cfg_attr(
        not(test),
        allow(dead_code, reason = "only a passive source asks for routes")
    )]
    FalseRoutes,
    /// Relays faithfully, but reports links that work. See [`Network::accuse`].
    Accuse,
}

impl Network {
    pub(super) fn distort(&mut self, node: usize, mut bytes: Vec<u8>) -> Option<Vec<u8>> {
        let Node {
            lie: Some(lie),
            watched,
            ..
        } = &mut self.nodes[node]
        else {
            return Some(bytes);
        };
        let mut frame = Frame::<TextId>::decode(&bytes)?;
        let spoil = |receipt: &mut Receipt| {
            if let Some(byte) = receipt
                .layers
                .last_mut()
                .and_then(|layer| layer.signature.first_mut())
            {
                *byte ^= 1;
            }
        };
        match (*lie, &mut frame) {
            (Lie::Silent, _) => return None,
            (Lie::Alter, _) => {
                let at = self.rng.random_range(0..bytes.len());
                bytes[at] ^= self.rng.random_range(1..=255u8);
                return Some(bytes);
            }
            (_, Frame::Packet { packet, .. }) => *watched = packet.body.probes != 0,
            (Lie::FalseRoutes, Frame::Route { to, hops }) => {
                *hops = vec![id(self.rng.random_range(1000..1_000_000)), to.clone()];
            }
            (
                lie,
                Frame::Reply {
                    receipt: Some(receipt),
                    ..
                },
            ) => match (lie, &receipt.outcome) {
                (Lie::Spoil(share), _) if self.rng.random_bool(share) => spoil(receipt),
                (Lie::SpoilUnprobed, _) if !*watched => spoil(receipt),
                (Lie::FalseRoutes, _) => spoil(receipt),
                (Lie::DropAnswers, Outcome::Data(segment)) if !segment.data.is_empty() => {
                    return None;
                }
                (Lie::Strip, _) => drop(receipt.layers.pop()),
                (Lie::Pad, _) => {
                    let layer = |at| Layer {
                        at,
                        signature: vec![0; wire::MAX_SIGNATURE],
                    };
                    receipt.layers = (14..32).rev().map(layer).collect();
                }
                _ => {}
            },
            _ => {}
        }
        Some(frame.encode())
    }

    /// Has every accuser report each link of the source's route: in the name of either end, and in
    /// its own.
    pub(crate) fn accuse(&mut self) {
        let routes = self.nodes[0].relay.destinations.values();
        let mut route = vec![id(0)];
        route.extend(
            routes
                .flat_map(|to| &to.route)
                .flat_map(|hops| hops.iter().cloned()),
        );
        let ends = self
            .edges
            .iter()
            .zip(0..)
            .flat_map(|(&(a, b), link)| [(a, link), (b, link)]);
        let mouths = ends.filter(|&(node, _)| self.nodes[node].lie == Some(Lie::Accuse));
        for (liar, link) in mouths.collect::<Vec<_>>() {
            let me = id(liar);
            for hop in route.windows(2) {
                for (reporter, peer) in [(&hop[0], &hop[1]), (&hop[1], &hop[0]), (&me, &hop[1])] {
                    let mut fault = Fault {
                        reporter: reporter.clone(),
                        peer: peer.clone(),
                        issued: EPOCH + self.now.as_secs(),
                        healed: false,
                        signature: Vec::new(),
                    };
                    Seal(me.clone()).endorse(&mut fault);
                    self.inject(liar, link, Frame::Fault(fault).encode());
                }
            }
        }
    }
}

impl Seal {
    /// Signs a report, whoever it names as the reporter.
    pub(in crate::relay) fn endorse(&self, fault: &mut Fault<TextId>) {
        fault.signature = self.sign(&fault.signed_bytes()).unwrap_or_default();
    }
}
