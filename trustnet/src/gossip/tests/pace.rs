use super::*;

/// The checks by which a link may run ahead, with the cap of these tests.
const LEAD: u64 = 256;

/// Has node 1 announce to node 0 this often in no time, and returns how many were taken.
fn announce_often(net: &mut Net, times: u64) -> u64 {
    let before = net.cores[0].counters().accepted;
    for _ in 0..times {
        let held = net.cores[0].info(&id(1)).unwrap().sequence;
        let next = net.variant(1, |body| body.sequence = held + 1);
        net.push(1, 0, &next);
    }
    net.cores[0].counters().accepted - before
}

#[test]
fn a_link_that_announces_without_pause_gets_only_its_allowance() {
    let mut net = Net::new(6);
    // Each costs two checks, and the first few are free.
    let taken = announce_often(&mut net, 200);
    assert!((LEAD / 2..LEAD / 2 + 5).contains(&taken), "{taken}");

    net.cut(|a, b| (a, b) == (0, 1));
    net.connect_all();
    assert_eq!(announce_often(&mut net, 1), 0);
    let now = net.now(0);
    net.cores[0].handle_timeout(Now {
        steady: now.steady + 1000,
        ..now
    });
    assert_eq!(net.alarms(0), ["flood n0"]);

    net.cut(|a, b| (a, b) == (0, 1));
    net.connect_all();
    net.millis += 800;
    assert_eq!(announce_often(&mut net, 100), 50);
}

#[test]
fn a_link_that_delivers_bad_signatures_pays_for_them_and_delays_no_other() {
    let mut net = Net::new(6);
    let genuine = net.variant(1, |body| body.sequence += 1);
    let mut body = genuine.body.clone();
    body.sequence += 1;
    let forged = Announcement::assemble(body, genuine.signature.clone());
    (0..200).for_each(|_| net.push(1, 0, &forged));
    assert_eq!(net.cores[0].counters().invalid, LEAD / 2 + 1);

    let other = net.variant(2, |body| {
        body.sequence += 1;
        body.payload = b"second"[..].into();
    });
    net.push(2, 0, &other);
    assert_eq!(net.payload(0, 2), b"second");
}

#[test]
fn nodes_that_turn_out_to_be_real_cost_their_links_nothing() {
    let mut net = Net::new(20);
    net.stores[0].clear();
    net.restart(0, 0, |_| {});
    net.connect_all();
    let owes = |net: &Net| {
        // Four checks are for our own old announcement, which comes back.
        let is_clear = |link| net.cores[0].pace.allows(&name(link), 4 * 4096, net.millis);
        ![1, 2, 18, 19].into_iter().all(is_clear)
    };
    (0..40).for_each(|_| net.round(0));
    assert!(owes(&net));
    net.cores[0].evaluate();
    assert_eq!(net.cores[0].graph().verified_count(), 19);
    assert!(!owes(&net));
}

#[test]
fn a_paced_link_whose_window_has_overflowed_sheds_offers() {
    let mut net = Net::new(6);
    announce_often(&mut net, 200);
    net.cores[0].pace.charge(&name(1), 1000, net.millis);
    let entry = net.cores[0].table.get(&id(1).handle()).unwrap();
    let offer = Offer {
        sequence: u64::MAX,
        digest: Digest::of(b"newer"),
        ..entry.offer().unwrap()
    };
    let now = net.now(0);
    for _ in 0..crate::limits::OFFER_WINDOW {
        net.cores[0].consider(1, offer.clone());
    }
    assert_eq!(net.cores[0].poll_frame(1, now), None);
    net.millis += 1000;
    let now = net.now(0);
    net.cores[0].handle_timeout(now);
    assert!(net.cores[0].counters().declined > 64);
}

#[test]
fn a_link_that_is_paced_by_real_nodes_is_not_synced_until_they_are_all_here() {
    let mut net = Net::new(70);
    net.settle();
    net.stores[0].clear();
    net.restart(0, 0, |_| {});
    net.connect_all();
    // No time passes, so nothing is verified and nothing is given back.
    (0..200).for_each(|_| net.round(0));
    assert!(net.cores[0].is_pacing());
    let synced = |net: &mut Net| [1, 2, 68, 69].map(|link| net.cores[0].is_synced(link));
    assert_eq!(synced(&mut net), [false; 4]);

    net.settle();
    assert_eq!(net.cores[0].graph().verified_count(), 69);
    assert_eq!(synced(&mut net), [true; 4]);
}

#[test]
fn a_paced_link_is_synced_once_no_further_key_is_verified() {
    // A node that joins after three seconds shows that there is more to learn.
    for (has_newcomer, seconds) in [(false, 5), (true, 8)] {
        let mut net = Net::new(6);
        let newcomer = net.variant(3, |_| {});
        net.cores[0] = Core::new(net.cores[0].settings.clone(), 0, 99, net.now(0));
        net.cut(|a, _| a == 0);
        net.connect_all();
        for neighbour in [1, 2, 4, 5] {
            net.push(neighbour, 0, &net.variant(neighbour, |_| {}));
        }
        net.cores[0].evaluate();
        announce_often(&mut net, 200);
        let mut waited = 0;
        while !net.cores[0].is_synced(1) && waited < 20 {
            waited += 1;
            net.millis += 1000;
            net.cores[0].pace.charge(&name(1), 1000, net.millis);
            if has_newcomer && waited == 3 {
                let route = net.cores[0].route(&newcomer, Path::default());
                net.cores[0].install(newcomer.clone(), vec![route], None);
            }
            let now = net.now(0);
            net.cores[0].handle_timeout(now);
        }
        assert_eq!(waited, seconds);
    }
}

#[test]
fn a_link_that_lost_offers_is_synced_once_a_comparison_brings_no_new_key() {
    let mut net = Net::new(9);
    net.stores[0].clear();
    net.restart(0, 0, |_| {});
    net.connect_all();
    net.round(0);
    for has_grown in [true, false] {
        net.cores[0].note_loss(1);
        net.settle();
        assert!(net.cores[0].is_synced(2));
        assert_eq!(net.cores[0].is_synced(1), !has_grown);
        net.round(30_000);
    }
}
