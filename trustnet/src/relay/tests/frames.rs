//! The format of frames, and frames that are not what they should be.

use data_encoding::HEXLOWER;
use proptest::prelude::*;

use super::network::*;
use crate::relay::pipe::{Pipe, WINDOW};
use crate::relay::wire::*;
use crate::reputation::TextId;

fn samples() -> Vec<Frame<TextId>> {
    let segment = Segment {
        offset: 0,
        data: vec![1, 2],
        fin: true,
        received: 3,
        window: 4,
    };
    let packet = Packet {
        body: Body {
            sender: [5; 32],
            serial: 6,
            route: vec![id(1), id(2), id(3)],
            probes: 1,
            hold_ms: 100,
            request: Request::Data {
                stream: 7,
                open: true,
                segment: segment.clone(),
            },
        },
        signature: [8; 64],
    };
    let receipt = Receipt {
        outcome: Outcome::Data(segment),
        layers: vec![Layer {
            at: 2,
            signature: vec![9],
        }],
    };
    let fault = Fault {
        reporter: id(2),
        peer: id(3),
        issued: EPOCH,
        healed: false,
        signature: vec![1],
    };
    vec![
        Frame::Reply {
            digest: [0xdd; 32],
            receipt: Some(receipt),
        },
        Frame::Packet { at: 0, packet },
        Frame::Fault(fault),
        Frame::AskRoute {
            to: id(3),
            heavy: vec![(id(1), id(2), 255)],
            closed: vec![id(7)],
        },
        Frame::Route {
            to: id(3),
            hops: vec![id(2), id(3)],
        },
    ]
}

#[test]
fn a_reply_has_the_documented_layout() {
    let fields = [
        "01",
        "01",
        &"dd".repeat(32),
        "01",
        "01",
        "0000000000000000",
        "020000000102",
        "01",
        "0300000000000000",
        "04000000",
        "01000000",
        "02",
        "0100000009",
    ];
    assert_eq!(HEXLOWER.encode(&samples()[0].encode()), fields.concat());
}

#[test]
fn other_versions_trailing_bytes_and_frames_over_a_limit_are_refused() {
    for frame in samples() {
        let bytes = frame.encode();
        assert_eq!(Frame::decode(&bytes), Some(frame));
        assert_eq!(Frame::<TextId>::decode(&[&[2], &bytes[1..]].concat()), None);
        assert_eq!(Frame::<TextId>::decode(&[&bytes[..], &[0]].concat()), None);
    }
    let excesses: [fn(&mut Body<TextId>); 5] = [
        |body| body.route.clear(),
        |body| body.route = vec![id(1); MAX_HOPS + 1],
        |body| body.probes = u32::MAX,
        |body| body.hold_ms = MAX_HOLD_MS + 1,
        |body| {
            if let Request::Data { segment, .. } = &mut body.request {
                segment.data = vec![0; MAX_SEGMENT + 1];
            }
        },
    ];
    for exceed in excesses {
        let mut frame = samples().swap_remove(1);
        if let Frame::Packet { packet, .. } = &mut frame {
            exceed(&mut packet.body);
        }
        assert_eq!(Frame::<TextId>::decode(&frame.encode()), None);
    }
}

#[test]
fn the_largest_plausible_receipt_fits_in_a_frame() {
    let layer = Layer {
        at: 0,
        signature: vec![0; MAX_SIGNATURE],
    };
    let receipt = Some(Receipt {
        outcome: Outcome::Data(Segment {
            data: vec![0; MAX_SEGMENT],
            ..Segment::default()
        }),
        layers: vec![layer; MAX_PROBES as usize + 1],
    });
    assert!(
        Frame::<TextId>::Reply {
            digest: [0; 32],
            receipt
        }
        .encode()
        .len()
            <= MAX_FRAME
    );
}

fn offsets() -> impl Strategy<Value = u64> {
    prop_oneof![0..4u64, 0..100_000u64, u64::MAX - 2..=u64::MAX]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: ProptestConfig::default().cases / 4, ..Default::default() })]

    #[test]
    fn mangled_frames_leave_the_relay_working(
        changes in prop::collection::vec((0..5usize, any::<prop::sample::Index>(), any::<u8>()), 100),
    ) {
        let mut network = two_ways(Source::Member);
        let samples = samples();
        for (sample, at, byte) in changes {
            let mut bytes = samples[sample].encode();
            *at.get_mut(&mut bytes) = byte;
            network.inject(0, network.link(0, 1), bytes.clone());
            network.inject(1, network.link(0, 1), bytes);
        }
        network.run(2 * SECOND);
        prop_assert!(network.get_through(3, 1).is_some());
        prop_assert_eq!(network.listed(), []);
    }

    #[test]
    fn no_segment_overfills_a_pipe(
        segments in prop::collection::vec((offsets(), 0..=MAX_SEGMENT, offsets(), any::<(bool, u32)>()), 30),
    ) {
        let mut pipe = Pipe::new();
        for (offset, length, received, (follows, window)) in segments {
            pipe.write(&[0; 3000]);
            let offset = if follows { pipe.segment(0).received } else { offset };
            pipe.accept(&Segment { offset, data: vec![0; length], fin: window % 16 == 0, received, window });
            prop_assert!(pipe.segment(offset.min(1 << 40)).data.len() <= MAX_SEGMENT);
        }
        prop_assert!(pipe.read(&mut vec![0; 2 * WINDOW]) <= WINDOW);
    }
}
