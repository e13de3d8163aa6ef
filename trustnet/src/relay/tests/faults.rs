//! Fault announcements, and the limits on what a sender may cost.

use aws_lc_rs::signature::Ed25519KeyPair;

use super::network::*;
use crate::relay::limits::{LANE_RATE, MAX_SERVED};
use crate::relay::wire::{Body, Fault, Frame, Packet, Request, Segment};
use crate::relay::{List, Notary};
use crate::reputation::TextId;

fn lists(network: &Network, node: usize) -> Vec<List> {
    network
        .status(node)
        .faults
        .iter()
        .map(|fault| fault.list)
        .collect()
}

#[test]
fn a_link_that_is_down_goes_grey_then_black_and_is_cleared_when_it_heals() {
    let mut network = two_ways(Source::Observer);
    network.set_link(1, 2, false);
    let stream = network.open(3);
    assert!(network.ask(stream, 100, SECOND).is_some());
    network.run(SECOND);
    assert_eq!([lists(&network, 0), lists(&network, 1)], [[List::Grey]; 2]);
    network.run(12 * SECOND);
    assert_eq!(lists(&network, 0), [List::Black]);
    network.set_link(1, 2, true);
    network.run(SECOND);
    assert_eq!(network.listed(), []);
}

#[test]
fn a_silent_neighbour_is_reported_to_everyone_for_a_time() {
    let mut network = two_ways(Source::Member);
    network.nodes[2].lie = Some(Lie::Silent);
    for _ in 0..3 {
        let stream = network.open(3);
        network.ask(stream, 10, SECOND / 100);
    }
    network.run(20 * SECOND);
    for node in (0..8).filter(|&node| node != 2) {
        assert_eq!(lists(&network, node), [List::Black]);
        assert_eq!(number(&network.status(node).faults[0].peer), 2);
    }
    let routes = network.status(0).routes;
    assert_eq!(routes[0].hops.len(), 5);
    for stream in network.nodes[0]
        .relay
        .dialled
        .keys()
        .copied()
        .collect::<Vec<_>>()
    {
        network.at(0, |relay, cx| relay.close(cx, stream));
    }
    network.run(300 * SECOND);
    assert_eq!(network.listed(), []);
}

fn report(signer: usize, (reporter, peer): (usize, usize), issued: u64, healed: bool) -> Vec<u8> {
    let mut fault = Fault {
        reporter: id(reporter),
        peer: id(peer),
        issued,
        healed,
        signature: Vec::new(),
    };
    fault.signature = Seal(id(signer)).sign(&fault.signed_bytes()).unwrap();
    Frame::Fault(fault).encode()
}

#[test]
fn a_node_can_report_only_its_own_links_and_only_freshly() {
    let mut network = two_ways(Source::Member);
    let mut tell = |frame| {
        network.inject(2, network.link(2, 1), frame);
        network.run(SECOND);
        network.status(0).faults.len()
    };
    assert_eq!(
        tell(report(2, (5, 6), EPOCH, false)),
        0,
        "in another's name"
    );
    assert_eq!(
        tell(report(2, (2, 6), EPOCH, false)),
        0,
        "on a link that is not certified"
    );
    assert_eq!(tell(report(2, (2, 3), EPOCH - 400, false)), 0, "long ago");
    assert_eq!(
        tell(report(2, (2, 3), EPOCH + 400, false)),
        0,
        "in the future"
    );
    assert_eq!(tell(report(3, (3, 2), EPOCH, false)), 1);
    assert_eq!(
        tell(report(2, (2, 3), EPOCH + 1, true)),
        1,
        "withdrawn by the other end"
    );
    assert_eq!(tell(report(3, (3, 2), EPOCH + 1, true)), 0);
    assert_eq!(tell(report(3, (3, 2), EPOCH, false)), 0, "replayed");
}

fn packet(serial: u64, route: &[usize], at: u8, request: Request) -> Vec<u8> {
    let body = Body::<TextId> {
        sender: [0; 32],
        serial,
        route: route.iter().map(|&node| id(node)).collect(),
        probes: 0,
        hold_ms: 0,
        request,
    };
    let packet = Packet::signed(
        body,
        &Ed25519KeyPair::from_seed_unchecked(&[9; 32]).unwrap(),
    );
    Frame::Packet { at, packet }.encode()
}

#[test]
fn a_flood_is_limited_spares_others_and_gets_no_honest_link_listed() {
    let edges = paths(&[&[0, 1, 2, 3], &[0, 4, 1], &[4, 5, 6, 3]]);
    let mut network = Network::new(1, Source::Member, &edges);
    let stream = network.get_through(3, 1).unwrap();
    let start = network.now;
    for serial in 0..4000 {
        let frame = packet(serial, &[4, 1, 2, 3], 1, Request::Echo);
        network.inject(4, network.link(4, 1), frame);
        if serial % 1000 == 999 {
            assert!(network.ask(stream, 100, SECOND / 2).is_some());
        }
    }
    let allowed = f64::from(LANE_RATE) * (1.0 + (network.now - start).as_secs_f64());
    assert!(network.status(1).counters.packets_forwarded < allowed as u64 + 20);
    network.run(10 * SECOND);
    assert_eq!((network.listed(), network.blamed()), (vec![], vec![]));
}

#[test]
fn one_sender_cannot_take_all_of_a_service_s_streams() {
    let mut network = two_ways(Source::Observer);
    for stream in 0..200 {
        let (open, segment) = (true, Segment::default());
        let frame = packet(
            stream + 1,
            &[3],
            0,
            Request::Data {
                stream,
                open,
                segment,
            },
        );
        network.inject(7, network.link(7, 3), frame);
    }
    network.run(SECOND);
    assert_eq!(network.status(3).serving, MAX_SERVED.0[2]);
    assert!(network.get_through(3, 1).is_some());
}

#[test]
fn a_relay_follows_only_routes_that_match_its_own_links() {
    let mut network = two_ways(Source::Observer);
    let link = network.link(0, 1);
    network.inject(0, link, packet(1, &[2, 3], 0, Request::Echo));
    network.inject(0, link, packet(2, &[4, 1, 2], 1, Request::Echo));
    network.inject(0, link, packet(3, &[1, 6], 0, Request::Echo));
    network.inject(0, link, packet(4, &[1, 0], 0, Request::Echo));
    network.run(SECOND);
    let counters = network.status(1).counters;
    assert_eq!(
        (counters.packets_forwarded, counters.packets_refused),
        (0, 2)
    );
    assert_eq!(network.listed(), []);
}
