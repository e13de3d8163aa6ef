//! Relay frames for the fuzz targets.

use super::wire::{Body, Fault, Frame, Layer, Outcome, Packet, Receipt, Request, Segment};
use crate::identity::NodeId;

/// A frame of each kind.
pub(crate) fn seeds(a: &NodeId, b: &NodeId) -> [Vec<u8>; 5] {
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
            issued: 1,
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
