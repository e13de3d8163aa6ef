//! Relay frames for the fuzz targets.

use aws_lc_rs::signature::Ed25519KeyPair;

use super::Address;
use super::sim::{EPOCH, Lie, Network, SECOND, Seal, Source, id};
use super::wire::{Body, Fault, Frame, Layer, Outcome, Packet, Receipt, Request, Segment};
use crate::identity::NodeId;
use crate::reputation::TextId;

/// A frame of each kind.
pub(crate) fn seeds<V: Address>(a: &V, b: &V) -> [Vec<u8>; 5] {
    let (route, segment) = (vec![a.clone(), b.clone()], Segment::default());
    let body = Body {
        sender: [1; 32],
        serial: 1,
        route: route.clone(),
        probes: 0,
        hold_ms: 1,
        request: Request::Data {
            stream: 1,
            open: true,
            segment: segment.clone(),
        },
    };
    let receipt = Receipt {
        outcome: Outcome::Data(segment),
        layers: vec![Layer {
            at: 1,
            signature: vec![1],
        }],
    };
    let (signature, to) = ([1; 64], || b.clone());
    [
        Frame::Packet {
            at: 0,
            packet: Packet { body, signature },
        },
        Frame::Reply {
            digest: [1; 32],
            receipt: Some(receipt),
        },
        Frame::Fault(Fault {
            reporter: a.clone(),
            peer: to(),
            issued: EPOCH,
            healed: false,
            signature: vec![1],
        }),
        Frame::AskRoute {
            to: to(),
            heavy: vec![(a.clone(), to(), 1)],
            closed: vec![a.clone()],
        },
        Frame::Route {
            to: to(),
            hops: route,
        },
    ]
    .map(|frame| frame.encode())
}

/// A frame has one encoding, since signatures are checked over the frame encoded again.
pub(crate) fn frame(bytes: &[u8]) {
    if let Some(frame) = Frame::<NodeId>::decode(bytes) {
        assert_eq!(frame.encode(), bytes);
    }
}

/// The bits of the byte before each frame. The four above them are tenths of a second to wait.
const ONWARD: u8 = 1;
const MENDED: u8 = 2;

/// Gives a liar's neighbours these frames, while node 0 has a query under way through it to node 3.
pub(crate) fn attack<'a>(liar: usize, frames: impl Iterator<Item = &'a [u8]>) {
    let edges = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 6), (6, 3)];
    let mut network = Network::new(1, Source::Member, &edges);
    network.nodes[liar].lie = Some(Lie::Silent);
    let stream = network.at(0, |relay, cx| relay.open(cx, &id(3))).unwrap();
    network
        .at(0, |relay, cx| relay.write(cx, stream, b"query"))
        .unwrap();
    network.run(SECOND / 10);
    for (&how, bytes) in frames.filter_map(<[u8]>::split_first) {
        let to = if how & ONWARD == 0 {
            liar - 1
        } else {
            liar + 1
        };
        let mut frame = Frame::<TextId>::decode(bytes);
        // No fuzzer guesses a signature or a digest, but a liar can make its own.
        match &mut frame {
            Some(Frame::Fault(fault)) => Seal(id(liar)).endorse(fault),
            Some(Frame::Packet { packet, .. }) if how & MENDED != 0 => {
                let key = Ed25519KeyPair::from_seed_unchecked(&[9; 32]).unwrap();
                *packet = Packet::signed(packet.body.clone(), &key);
            }
            Some(Frame::Reply { digest, .. }) if how & MENDED != 0 => {
                let relay = &network.nodes[to].relay;
                let mut awaited = relay.exchanges.keys().chain(relay.transits.keys());
                *digest = *awaited.next().unwrap_or(&[0; 32]);
            }
            _ => {}
        }
        let bytes = frame.map_or_else(|| bytes.to_vec(), |frame| frame.encode());
        network.inject(liar, network.link(liar, to), bytes);
        network.run(SECOND / 10 * u32::from(how >> 4));
    }
    network.run(2 * SECOND);
    assert!(
        network
            .listed()
            .into_iter()
            .all(|link| network.has_liar(link))
    );
    let mut answer = [0; 16];
    if let Ok(Some(count)) = network.at(0, |relay, cx| relay.read(cx, stream, &mut answer)) {
        assert!(b"query".starts_with(&answer[..count]));
    }
}

/// Each kind of frame, to either side of a liar, with the byte that goes before it.
pub(crate) fn attack_seeds(liar: usize) -> Vec<Vec<u8>> {
    let pairs = [(liar + 1, 3), (liar, liar + 1), (liar - 1, 0), (3, 6)];
    let frames = pairs.into_iter().flat_map(|(a, b)| seeds(&id(a), &id(b)));
    let both = |frame: Vec<u8>| [MENDED, MENDED | ONWARD].map(|how| [&[how], &frame[..]].concat());
    frames.flat_map(both).collect()
}
