use std::sync::atomic::{AtomicBool, Ordering};

use transport::Rcode;

use super::*;

#[tokio::test]
async fn a_zone_that_no_longer_loads_keeps_its_last_version_until_it_is_mended() {
    let lab = Lab::with_zone("www A 192.0.2.1");
    let changes = lab.server.changes();
    lab.reload_zone(&zone_text(2, "www A 192.0.2.999"));
    assert_eq!(
        (lab.status().state, lab.status().serial),
        (ZoneState::Stale, Some(1))
    );
    assert!(lab.status().error.unwrap().contains("zone:5:"));
    assert!(changes.has_changed().unwrap());
    assert_eq!(lab.ask("www.example A").answer[0].data, [192, 0, 2, 1]);
    lab.reload_zone(&zone_text(2, "www A 192.0.2.2"));
    assert_eq!(
        (lab.status().state, lab.status().error),
        (ZoneState::Serving, None)
    );
    assert_eq!(lab.ask("www.example A").answer[0].data, [192, 0, 2, 2]);
}

#[tokio::test]
async fn a_bad_zone_fails_alone_and_zones_come_and_go() {
    let bad = "[[zone]]\nname = 'bad'\nfile = 'missing'\n";
    let mut lab = Lab::start(&format!("{bad}{ONE_ZONE}"), &[("zone", &zone_text(1, ""))]);
    assert_eq!(lab.status().state, ZoneState::Failed);
    assert_eq!(
        (lab.ask("bad SOA").rcode, lab.ask("example SOA").rcode),
        (Rcode::SERVFAIL, Rcode::NOERROR)
    );
    assert!(
        lab.server
            .reload(&parse_config(&format!("{bad}{bad}"), &lab.folder))
            .is_err()
    );
    assert_eq!(lab.ask("example SOA").rcode, Rcode::NOERROR);
    lab.reconfigure("[[zone]]\nname = 'new'\nfile = 'zone'");
    assert_eq!(
        (lab.ask("new SOA").rcode, lab.ask("example SOA").rcode),
        (Rcode::NOERROR, Rcode::REFUSED)
    );
}

#[tokio::test]
async fn no_query_is_lost_during_reloads() {
    let (lab, done) = (Lab::with_zone(&hosts(500)), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (2..20).for_each(|serial| lab.reload_zone(&zone_text(serial, &hosts(500))));
            done.store(true, Ordering::Relaxed);
        });
        while !done.load(Ordering::Relaxed) {
            assert_eq!(lab.ask_udp("h499.example A").answer.len(), 1);
        }
    });
    assert_eq!(lab.status().serial, Some(19));
}

/// The runtime has one thread, so no NOTIFY can even have been sent when start and reload return.
#[tokio::test]
async fn a_secondary_that_never_answers_notify_delays_neither_start_nor_reload() {
    let silent = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = silent.local_addr().unwrap();
    let zone =
        |index| format!("[[zone]]\nname = 'z{index}'\nfile = 'zone'\nnotify = ['{address}']\n");
    let lab = Lab::start(
        &(0..24).map(zone).collect::<String>(),
        &[("zone", &zone_text(1, ""))],
    );
    lab.reload_zone(&zone_text(2, ""));
    assert_eq!(
        lab.server
            .zones()
            .iter()
            .filter(|zone| zone.serial == Some(2))
            .count(),
        24
    );
    let (mut buffer, mut told) = ([0; 512], std::collections::HashSet::new());
    while told.len() < 24 {
        let received = tokio::time::timeout(Duration::from_secs(60), silent.recv(&mut buffer));
        let length = received.await.unwrap().unwrap();
        let soa = Message::decode(&buffer[..length]).unwrap().answer.remove(0);
        assert_eq!(soa.soa().unwrap().serial, 2);
        told.insert(soa.name);
    }
}
