//! Honest networks: streams, routes, loops and the watch on the direct way.

use std::time::Duration;

use super::network::*;
use crate::relay::pipe::WINDOW;
use crate::relay::watch::Watch;
use crate::relay::{RelayError, Way};

const SOURCES: [Source; 3] = [Source::Member, Source::Observer, Source::Passive];

#[test]
fn every_kind_of_source_takes_the_shortest_route() {
    for source in SOURCES {
        let mut network = two_ways(source);
        let stream = network.open(3);
        assert!(network.ask(stream, 100, SECOND).is_some(), "{source:?}");
        assert_eq!(network.route(), [1, 2, 3]);
        assert_eq!(network.status(0).counters.packets_lost, 0);
    }
}

#[test]
fn a_query_on_an_open_stream_takes_one_round_trip_even_after_a_rest() {
    let mut network = two_ways(Source::Observer);
    let stream = network.open(3);
    let first = network.ask(stream, 100, SECOND).unwrap();
    let before = network.frames_sent;
    network.run(120 * SECOND);
    assert!(
        network.frames_sent - before < 200,
        "an idle stream is nearly silent"
    );
    assert_eq!(network.ask(stream, 100, SECOND), Some(first));
}

#[test]
fn many_windows_of_data_arrive_in_order_across_a_change_of_route() {
    let mut network = two_ways(Source::Observer);
    let stream = network.open(3);
    network.nodes[2].lie = Some(Lie::Spoil(0.2));
    assert!(network.ask(stream, 12 * WINDOW + 1, 120 * SECOND).is_some());
    assert!(network.status(6).counters.packets_forwarded > 0);
}

#[test]
fn a_service_that_does_not_read_holds_the_writer_back() {
    let mut network = two_ways(Source::Observer);
    network.nodes[3].reads = false;
    let stream = network.open(3);
    let write = |network: &mut Network| {
        let written = network.at(0, |relay, cx| relay.write(cx, stream, &[7; WINDOW]));
        network.run(2 * SECOND);
        written.unwrap()
    };
    assert_eq!(
        (0..5).map(|_| write(&mut network)).sum::<usize>(),
        2 * WINDOW
    );
    network.nodes[3].reads = true;
    network.run(5 * SECOND);
    assert!(write(&mut network) > 0);
}

#[test]
fn the_end_of_a_stream_comes_after_its_data() {
    let mut network = two_ways(Source::Observer);
    let stream = network.open(3);
    network.at(0, |relay, cx| {
        relay.write(cx, stream, b"last words").unwrap();
        assert_eq!(relay.finish(cx, stream), Ok(false));
    });
    network.run(2 * SECOND);
    network.at(0, |relay, cx| {
        let mut buffer = [0; 20];
        assert_eq!(relay.read(cx, stream, &mut buffer), Ok(Some(10)));
        assert_eq!(relay.read(cx, stream, &mut buffer), Ok(Some(0)));
    });
    assert_eq!(network.status(3).serving, 0);
}

#[test]
fn both_ends_let_go_of_a_stream_that_is_closed_or_cut_off() {
    let mut network = two_ways(Source::Observer);
    let [closed, cut_off] = [(); 2].map(|()| network.get_through(3, 1).unwrap());
    network.at(0, |relay, cx| relay.close(cx, closed));
    network.run(SECOND);
    assert_eq!(network.status(3).serving, 1);
    network.set_link(0, 1, false);
    network.set_link(0, 4, false);
    network.run(40 * SECOND);
    assert_eq!(network.status(3).serving, 0);
    let read = network.at(0, |relay, cx| relay.read(cx, cut_off, &mut [0]));
    assert_eq!(read, Err(RelayError::Ended));
    assert!(
        network
            .nodes
            .iter()
            .all(|node| node.relay.transits.is_empty())
    );
    assert_eq!(
        network.at(0, |relay, cx| relay.open(cx, &id(3))),
        Err(RelayError::NoRoute)
    );
}

#[test]
fn a_node_that_turned_relaying_off_is_avoided_but_can_be_reached() {
    for source in SOURCES {
        let mut network = two_ways(source);
        network.nodes[2].relay.set_forwarding(false);
        for to in [3, 2] {
            let stream = network.open(to);
            assert!(
                network.ask(stream, 100, 2 * SECOND).is_some(),
                "{source:?} to {to}"
            );
        }
        assert_eq!(network.status(2).counters.packets_forwarded, 0);
    }
}

#[test]
fn our_own_link_to_the_member_is_the_last_resort() {
    let mut network = Network::new(1, Source::Observer, &paths(&[&[0, 1], &[0, 2, 3, 1]]));
    let stream = network.get_through(1, 1).unwrap();
    assert_eq!(network.route(), [2, 3, 1]);
    network.set_link(0, 2, false);
    assert!(network.ask(stream, 100, SECOND).is_some());
    assert_eq!(network.route(), [1]);
}

#[test]
fn a_loop_goes_out_one_way_and_comes_back_another() {
    for (source, target) in [
        (Source::Member, 3),
        (Source::Observer, 3),
        (Source::Observer, 4),
    ] {
        let mut network = two_ways(source);
        network
            .at(0, |relay, cx| relay.start_loop(cx, &id(target)))
            .unwrap();
        network.run(SECOND);
        let report = &network.loops[0];
        let mut hops: Vec<usize> = report.hops.iter().map(|hop| number(&hop.node)).collect();
        if hops[0] == 4 {
            hops.reverse();
        }
        assert_eq!(hops, [1, 2, 3, 7, 6, 5, 4]);
        assert!(report.complete && report.hops.is_sorted_by_key(|hop| hop.round_trip_ms));
    }
}

#[test]
fn a_loop_shows_where_it_breaks() {
    let mut network = two_ways(Source::Observer);
    network.set_link(7, 6, false);
    network
        .at(0, |relay, cx| relay.start_loop(cx, &id(3)))
        .unwrap();
    network.run(5 * SECOND);
    let text = network.loops[0].to_string();
    assert!(
        !network.loops[0].complete && text.ends_with("breaks on the way to n6\n"),
        "{text}"
    );
    network.set_link(0, 4, false);
    assert_eq!(
        network.at(0, |relay, cx| relay.start_loop(cx, &id(3))),
        Err(RelayError::NoLoop)
    );
}

#[test]
fn the_direct_way_is_broken_only_after_several_failures_over_some_time() {
    let (mut watch, to) = (Watch::new(), id(1));
    let at = Duration::from_secs;
    assert_eq!(watch.way(&to, at(0)), Way::Working);
    for _ in 0..10 {
        watch.incomplete(&to, at(1));
    }
    assert_eq!(watch.way(&to, at(20)), Way::Doubtful);
    watch.incomplete(&to, at(11));
    assert_eq!(watch.way(&to, at(20)), Way::Broken);
    assert_eq!(watch.way(&to, at(2000)), Way::Working);
    watch.complete(&to);
    watch.incomplete(&to, at(30));
    watch.incomplete(&to, at(50));
    assert_eq!(watch.way(&to, at(50)), Way::Doubtful);
}
