//! Entry points for the fuzz targets. Three members stand in a line, and the first is under test.

use std::iter;

use crate::gossip::{Core, LinkId, Now, Settings};
use crate::identity::NodeId;
use crate::keys::{NodeKey, Scheme};
use crate::relay;
use crate::wire::{Frame, Hello};

/// More frames than a core has reason to send in answer to one.
const MAX_REPLIES: usize = 10_000;

fn now(step: u64) -> Now {
    Now {
        wall: (1_600_000_000 + step) * 1_000_000,
        steady: step * 1000,
    }
}

fn key(node: u8) -> NodeKey {
    NodeKey::from_seed([node; 32], Scheme::StandIn)
}

fn id(node: u8) -> NodeId {
    NodeId::new(format!("n{node}").parse().unwrap(), key(node).fingerprint())
}

fn peers(node: u8) -> impl Iterator<Item = u8> {
    (0..3).filter(move |peer| node.abs_diff(*peer) == 1)
}

/// A member with its links up, each numbered as the peer is. `None` if it refuses the store.
fn start(node: u8, stored: Vec<(Vec<u8>, Vec<u8>)>) -> Option<Core> {
    let settings = Settings {
        member: Some((id(node).name, key(node))),
        k: 1,
        independent: false,
        passive: false,
        pins: peers(node).map(id).collect(),
        address: None,
        takes_automatic_links: false,
        unverified_memory: 8 << 20,
        scheme: Scheme::StandIn,
        fifo: false,
    };
    let mut core = Core::new(settings, 0, node.into(), now(0));
    core.restore(stored).ok()?;
    core.set_payload([node].into(), now(0));
    core.handle_timeout(now(0));
    core.take_sequence();
    peers(node).for_each(|peer| core.link_up(peer.into(), Some(id(peer)), &[], now(0)));
    Some(core)
}

/// Lets time pass, and gives what the core then sends on a link.
fn drain(core: &mut Core, link: LinkId, step: u64) -> Vec<Frame> {
    core.handle_timeout(now(step));
    core.take_sequence();
    let sent = iter::from_fn(|| core.poll_frame(link, now(step)));
    let sent: Vec<Frame> = sent.take(MAX_REPLIES).collect();
    assert!(sent.len() < MAX_REPLIES);
    for frame in &sent {
        assert_eq!(
            Frame::decode(&encode([frame])[4..]).unwrap().as_ref(),
            Some(frame)
        );
    }
    sent
}

fn encode<'a>(frames: impl IntoIterator<Item = &'a Frame>) -> Vec<u8> {
    let mut bytes = Vec::new();
    frames.into_iter().for_each(|frame| frame.write(&mut bytes));
    bytes
}

/// The pieces of `bytes`, each behind its length, as on a link.
fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::from_fn(move || {
        let length = u32::from_le_bytes(*bytes.split_off(..4)?.first_chunk()?);
        bytes.split_off(..length as usize)
    })
}

/// The first member once all three know each other, and what it was sent.
fn honest_run() -> (Core, Vec<Frame>) {
    let (mut cores, mut heard) = (
        [0, 1, 2].map(|node| start(node, Vec::new()).unwrap()),
        Vec::new(),
    );
    for step in 0..12 {
        for (from, to) in [(1u8, 2u8), (2, 1), (0, 1), (1, 0)] {
            for frame in drain(&mut cores[usize::from(from)], to.into(), step) {
                heard.extend((to == 0).then(|| frame.clone()));
                cores[usize::from(to)].receive(from.into(), frame, now(step));
            }
        }
    }
    let [first, ..] = cores;
    assert!(first.info(&id(2)).is_some());
    (first, heard)
}

/// An honest conversation, and the kinds of frame that it lacks.
pub fn frame_seeds() -> Vec<Vec<u8>> {
    let hello = Hello {
        name: Some(id(1).name),
        handovers: Vec::new(),
        clock: 1,
        instance: 1,
    };
    let revocation = Frame::Revocation(key(2).revoke(&id(2).name).unwrap());
    let others = [
        Frame::Hello(hello),
        Frame::Request(1, vec![1]),
        Frame::Gone(id(2).handle()),
    ];
    let relayed = relay::fuzz::seeds(&id(0), &id(1)).map(Frame::Relay);
    let (_, mut heard) = honest_run();
    heard.push(revocation);
    let singles = heard
        .iter()
        .chain(&others)
        .chain(&relayed)
        .map(|frame| encode([frame]));
    singles.chain([encode(&heard)]).collect()
}

/// Gives the first member these frames from its only link.
pub fn frames(bytes: &[u8]) {
    let mut core = start(0, Vec::new()).unwrap();
    for (step, piece) in (0..).zip(pieces(bytes)) {
        let Ok(Some(frame)) = Frame::decode(piece) else {
            continue;
        };
        assert_eq!(encode([&frame])[4..], *piece);
        drain(&mut core, 1, step);
        match frame {
            Frame::Relay(inner) => relay::fuzz::frame(&inner),
            frame => core.receive(1, frame, now(step)),
        }
        // One link may be the liar, so nothing that it says can verify anyone else.
        assert!(core.graph().verified_count() <= 1);
    }
}

/// Inputs for [`relay_frames`].
pub fn relay_seeds() -> Vec<Vec<u8>> {
    let for_liar = |liar: u8| {
        let frames = relay::fuzz::attack_seeds(liar.into()).into_iter();
        frames.map(move |frame| {
            [&[liar - 1], &(frame.len() as u32).to_le_bytes()[..], &frame].concat()
        })
    };
    [1, 2].into_iter().flat_map(for_liar).collect()
}

/// Gives relay cores these frames from a liar, whose place on the route the first byte picks.
pub fn relay_frames(bytes: &[u8]) {
    if let Some((place, rest)) = bytes.split_first() {
        relay::fuzz::attack(1 + usize::from(place % 2), pieces(rest));
    }
}

/// The values in the first member's store.
pub fn stored_seed() -> Vec<u8> {
    let records = honest_run().0.take_records();
    let values = records.into_iter().filter_map(|(_, value)| value);
    let framed = values.flat_map(|value| [(value.len() as u32).to_le_bytes().to_vec(), value]);
    framed.flatten().collect()
}

/// Starts the first member on a store with these values.
pub fn stored(bytes: &[u8]) {
    let values = pieces(bytes).map(|value| (Vec::new(), value.to_vec()));
    if let Some(mut core) = start(0, values.collect()) {
        drain(&mut core, 1, 1);
        core.take_records();
    }
}
