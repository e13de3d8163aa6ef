use data_encoding::HEXLOWER;
use proptest::prelude::*;

use super::*;
use crate::identity::NodeId;
use crate::keys::{NodeKey, Purpose, Scheme};

fn node(name: &str, seed: u8) -> (NodeId, NodeKey) {
    let key = NodeKey::from_seed([seed; 32], Scheme::Real);
    (NodeId::new(name.parse().unwrap(), key.fingerprint()), key)
}

/// `a` announces, and `b` passes it on to `c`.
fn delivery() -> (Announcement, Path) {
    let [(a, a_key), (b, b_key), (c, _)] = [node("a.", 1), node("b.", 2), node("c.", 3)];
    let mut body = Body::new(&a.name, &a_key, 7, 1_800_000_000, vec![b.clone()]);
    body.payload = (*b"hi").into();
    let announcement = body.sign(&a_key).unwrap();
    let mut path = Path::default();
    for (signer, key, next) in [(&a, &a_key, &b), (&b, &b_key, &c)] {
        path = path.with(
            path.next_hop(announcement.digest, &signer.name, key, next)
                .unwrap(),
        );
    }
    (announcement, path)
}

fn examples() -> Vec<(&'static str, Frame)> {
    let (announcement, path) = delivery();
    let (origin, digest, (a, key)) = (announcement.handle, announcement.digest, node("a.", 1));
    let rotated = key.hand_over(&a.name, node("a.", 4).1).unwrap();
    let handovers = rotated.handovers(&a.name).to_vec();
    let lightest = [Tag::of(&a.name)].into();
    let offer = Offer {
        origin,
        sequence: 7,
        digest,
        former: Vec::new(),
        shortest: 1,
        lightest,
    };
    let wants = vec![Want {
        origin,
        held: None,
        shortest: false,
    }];
    vec![
        (
            "hello",
            Frame::Hello(Hello {
                name: Some(a.name.clone()),
                handovers,
                clock: 1_800_000_000,
                instance: 9,
            }),
        ),
        ("welcome", Frame::Welcome),
        ("refuse", Frame::Refuse("no".into())),
        ("ping", Frame::Ping),
        (
            "summary",
            Frame::Summary(Summary::of([5; 16], 2, [digest].into_iter())),
        ),
        ("offers", Frame::Offers(vec![offer])),
        ("synced", Frame::Synced),
        ("fetch", Frame::Fetch { credit: 1, wants }),
        (
            "deliver",
            Frame::Deliver(Delivery {
                origin,
                announcement: Some(announcement),
                path,
            }),
        ),
        ("gone", Frame::Gone(origin)),
        (
            "revocation",
            Frame::Revocation(key.revoke(&a.name).unwrap()),
        ),
        ("request", Frame::Request(1, b"q".to_vec())),
        ("response", Frame::Response(1, b"r".to_vec())),
        ("relay", Frame::Relay(vec![0])),
    ]
}

#[test]
fn every_kind_of_frame_matches_its_published_vector() {
    let mut made = String::new();
    for (kind, (name, frame)) in examples().into_iter().enumerate() {
        let mut bytes = Vec::new();
        frame.write(&mut bytes);
        assert_eq!(usize::from(bytes[4]), kind);
        assert_eq!(Frame::decode(&bytes[4..]).unwrap(), Some(frame));
        made += &format!("{name} {}\n", HEXLOWER.encode(&bytes));
    }
    assert_eq!(made, include_str!("vectors.txt"));
}

#[test]
fn a_later_kind_is_skipped_but_stray_bytes_are_not() {
    assert_eq!(examples().len(), usize::from(LAST_KIND) + 1);
    assert_eq!(Frame::decode(&[LAST_KIND + 1, 1, 2]).unwrap(), None);
    assert!(Frame::decode(&[3, 0]).is_err() && Frame::decode(&[]).is_err());
}

#[test]
fn frames_over_a_limit_are_refused() {
    let (announcement, path) = delivery();
    let deliver = |change: fn(&mut Body), hops: usize| {
        let mut body = announcement.body.clone();
        change(&mut body);
        Frame::Deliver(Delivery {
            origin: announcement.handle,
            announcement: Some(Announcement::assemble(body, announcement.signature.clone())),
            path: Path(vec![path.0[0].clone(); hops]),
        })
    };
    assert!(Frame::decode(&encode(&deliver(|_| {}, MAX_HOPS))).is_ok());
    for frame in [
        deliver(|_| {}, MAX_HOPS + 1),
        deliver(|_| {}, 0),
        deliver(
            |body| body.payload = vec![0; crate::MAX_PAYLOAD + 1].into(),
            1,
        ),
        deliver(|body| body.links.push(node("b.", 9).0), 1),
        Frame::Summary(Summary {
            salt: [0; 16],
            buckets: Vec::new(),
        }),
        Frame::Request(0, vec![0; MAX_REQUEST + 1]),
    ] {
        assert!(Frame::decode(&encode(&frame)).is_err());
    }
}

#[test]
fn a_path_holds_only_whole_and_between_the_nodes_that_it_names() {
    let (announcement, path) = delivery();
    let [(a, _), (b, b_key), (c, _)] = [node("a.", 1), node("b.", 2), node("c.", 3)];
    let carries = |path: &Path, from, to| path.carries(&announcement, from, to, Scheme::Real);
    assert!(carries(&path, &b, &c));
    assert!(!carries(&path, &a, &c) && !carries(&path, &b, &a));
    assert!(!carries(&Path(path.0[..1].to_vec()), &a, &c));
    let without_origin = Path::default().next_hop(announcement.digest, &b.name, &b_key, &c);
    assert!(!carries(&Path(vec![without_origin.unwrap()]), &b, &c));
}

#[test]
fn a_relay_cannot_leave_the_origin_off_a_path_by_signing_in_its_place() {
    let (announcement, _) = delivery();
    let [(a, _), (b, b_key), (c, _)] = [node("a.", 1), node("b.", 2), node("c.", 3)];
    let chain = |hash: Digest, id: &NodeId| Digest::of(&[&hash.0, &encode(id)[..]].concat());
    let message = chain(chain(announcement.digest, &a), &c);
    let hop = Hop {
        name: b.name.clone(),
        key: b_key.public().clone(),
        signature: b_key.sign_for(Purpose::Hop, &message.0).unwrap(),
    };
    assert!(!Path(vec![hop]).carries(&announcement, &b, &c, Scheme::Real));
}

#[test]
fn a_well_signed_path_holds_up_to_the_hop_limit() {
    let (announcement, _) = delivery();
    let (a, key) = node("a.", 1);
    let mut path = Path::default();
    for length in 1..=MAX_HOPS + 2 {
        let hop = path.next_hop(announcement.digest, &a.name, &key, &a);
        path = path.with(hop.unwrap());
        if length >= MAX_HOPS {
            let holds = path.carries(&announcement, &a, &a, Scheme::Real);
            assert_eq!(holds, length == MAX_HOPS);
        }
    }
}

proptest! {
    #[test]
    fn a_delivery_with_any_bit_changed_is_not_accepted(place: prop::sample::Index, bit in 0..8) {
        let (announcement, path) = delivery();
        let mut bytes = encode(&(announcement, path));
        *place.get_mut(&mut bytes) ^= 1u8 << bit;
        if let Ok((announcement, path)) = borsh::from_slice::<(Announcement, Path)>(&bytes) {
            let carries = path.carries(&announcement, &node("b.", 2).0, &node("c.", 3).0, Scheme::Real);
            prop_assert!(!(carries && announcement.is_signed(Scheme::Real)));
        }
    }

    #[test]
    fn whatever_decodes_has_only_one_encoding(example: prop::sample::Index, changes: [(prop::sample::Index, u8); 2]) {
        let mut bytes = encode(&example.get(&examples()).1);
        for (place, value) in changes {
            *place.get_mut(&mut bytes) = value;
        }
        if let Ok(Some(frame)) = Frame::decode(&bytes) {
            prop_assert_eq!(encode(&frame), bytes);
        }
    }
}
