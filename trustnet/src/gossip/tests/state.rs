//! Restarts, sequence numbers, expiry and clocks.

use super::*;
use crate::limits::DAY;

#[test]
fn a_restart_keeps_announcements_and_proofs_and_fetches_only_what_is_new() {
    let mut net = Net::new(20);
    let sequence = net.cores[0].take_sequence().unwrap();
    net.restart(0, sequence, |_| {});
    assert_eq!(net.cores[0].graph.verified_count(), 19);
    assert_eq!(net.payload(0, 10), b"first");
    (net.offers, net.bodies) = (0, 0);
    net.settle();
    assert_eq!((net.offers, net.bodies), (0, 0));
    assert_eq!(net.cores[0].take_sequence(), None);

    net.restart(0, sequence, |_| {});
    net.set_payload(10, b"second");
    (0..40).for_each(|_| net.round(100));
    net.bodies = 0;
    net.settle();
    assert_eq!((net.payload(0, 10), net.bodies), (b"second".to_vec(), 1));
}

#[test]
fn a_node_that_lost_its_data_and_a_day_on_its_clock_announces_again() {
    let mut net = Net::new(7);
    let before = net.cores[0].take_sequence().unwrap();
    net.stores[0].clear();
    net.skews[0] = -(DAY as i64);
    net.restart(0, 0, |_| {});
    net.set_payload(0, b"second");
    net.settle();
    assert_eq!(net.payload(3, 0), b"second");
    assert!(net.cores[0].take_sequence().unwrap() > before);
    assert!((0..7).all(|node| net.alarms(node).is_empty()));
}

#[test]
fn a_number_that_was_recorded_but_not_stored_is_not_used_again() {
    let mut net = Net::new(7);
    let recorded = net.cores[0].take_sequence().unwrap() + 3_600_000_000;
    net.restart(0, recorded, |_| {});
    net.settle();
    assert!(net.cores[3].info(&id(0)).unwrap().sequence > recorded);
}

#[test]
fn an_old_announcement_cannot_be_replayed() {
    let mut net = Net::new(7);
    let old = net.variant(1, |body| body.expires += DAY);
    net.set_payload(1, b"second");
    net.settle();
    net.push(1, 0, &old);
    assert_eq!(net.payload(0, 1), b"second");

    net.skews[0] = (LIFETIME + 100) as i64;
    net.round(1000);
    assert_eq!(net.cores[0].info(&id(1)), None);
    net.push(1, 0, &old);
    assert_eq!(net.cores[0].info(&id(1)), None);
}

#[test]
fn two_announcements_with_one_number_raise_an_alarm_and_everyone_keeps_the_same_one() {
    let mut net = Net::new(7);
    let twin = |byte| net.variant(0, |body| body.payload = [byte].into());
    let held = net.cores[0].own_announcement().unwrap().digest;
    let winner = (0..=255).map(twin).find(|twin| twin.digest < held).unwrap();
    net.push(0, 1, &winner);
    net.cut(|a, _| a == 0);
    (0..20).for_each(|_| net.round(100));
    for node in 1..7 {
        assert_eq!(net.alarms(node), ["equivocation n0"]);
        assert_eq!(net.payload(node, 0), *winner.body.payload);
    }
}

#[test]
fn an_expiry_too_far_ahead_is_refused() {
    let mut net = Net::new(7);
    let lasting = |days| {
        net.variant(1, |body| {
            (body.sequence, body.payload) = (body.sequence + 1, [7].into());
            body.expires += days * DAY;
        })
    };
    let (plausible, endless) = (lasting(1), lasting(3));
    net.push(1, 0, &endless);
    assert_eq!(net.payload(0, 1), b"first");
    net.push(1, 0, &plausible);
    assert_eq!(net.payload(0, 1), [7]);
}

#[test]
fn live_nodes_renew_daily_and_a_silent_one_expires_after_a_week() {
    let mut net = Net::new(8);
    net.cut(|a, _| a == 4);
    for day in 1..=7 {
        assert!(net.cores[0].info(&id(4)).is_some(), "day {day}");
        net.round(DAY * 1000 + 1000);
        (0..20).for_each(|_| net.round(100));
    }
    assert_eq!(net.cores[0].info(&id(4)), None);
    assert_eq!(net.believers(&id(5)), [0, 1, 2, 3, 5, 6, 7]);
    net.settle();
    assert_eq!(net.believers(&id(4)).len(), 8);
}

#[test]
fn clock_steps_of_a_day_change_nothing_and_one_of_a_year_is_recovered_from() {
    let mut net = Net::new(7);
    let day = DAY as i64;
    for (skew, payload) in [(day, b"a"), (-day, b"b"), (0, b"c")] {
        net.skews[0] = skew;
        net.set_payload(0, payload);
        net.settle();
        assert_eq!(net.payload(3, 0), payload);
        assert_eq!(net.cores[0].graph.verified_count(), 6);
    }
    for skew in [365 * day, 0] {
        net.skews[0] = skew;
        (0..5).for_each(|_| net.settle());
    }
    net.set_payload(0, b"d");
    net.settle();
    assert_eq!(
        (net.payload(3, 0), net.payload(0, 3)),
        (b"d".to_vec(), b"first".to_vec())
    );
}

#[test]
fn a_second_host_with_our_key_raises_an_alarm() {
    let mut net = Net::new(7);
    for _ in 0..2 {
        assert!(net.alarms(0).is_empty());
        let rival = net.variant(0, |body| body.sequence += 1000);
        net.push(0, 1, &rival);
        net.cut(|a, _| a == 0);
        net.settle();
        assert!(net.cores[3].info(&id(0)).unwrap().sequence > rival.body.sequence);
    }
    assert_eq!(net.alarms(0), ["key-in-use n0"]);
}

#[test]
fn damaged_records_are_dropped_and_newer_ones_refused() {
    let net = Net::new(7);
    let fresh = || Core::new(net.cores[0].settings.clone(), 0, 0, net.now(0));
    let mut stored: Vec<_> = net.stores[0].clone().into_iter().collect();
    stored[0].1.truncate(9);
    let mut core = fresh();
    assert_eq!(core.restore(stored.clone()), Ok(1));
    assert!(core.take_records().contains(&(stored[0].0.clone(), None)));
    stored[1].1[0] = 2;
    assert_eq!(fresh().restore(stored), Err(2));
}
