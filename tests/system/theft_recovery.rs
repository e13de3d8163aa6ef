//! Nodes that lose their store in the middle of a hijack, while their links are frozen.

use std::fs::File;
use std::time::{Duration, Instant};

use transport::{Ede, Rcode, Type};

use crate::support::world::*;
use crate::support::{ask_for_cookie, query, text, wait_for, wait_until};

/// Longer than a first start waits.
const FROZEN_FOR: Duration = Duration::from_secs(7);
const RECOVERING: &str = "recovering store";

fn hijacked() -> World {
    let mut world = World::with_bank(&[NS1], &[]);
    world.hijack(THIEF);
    for host in [UNI.1, SHOP.1, NEWS.1, ACTIVE] {
        world.wait_for_verdict(host, BANK, "disputed");
    }
    world
}

fn signal(world: &mut World, members: &[Ns], name: &str) {
    for (_, host) in members {
        world.host(*host).server.process().signal(name);
    }
}

/// Starts the node with a log that `cut` has shortened.
fn restart_truncated(world: &mut World, host: u8, cut: fn(&[u8]) -> usize) {
    let server = &mut world.host(host).server;
    server.kill();
    let path = server.folder.path().join("state/store/db/db");
    let length = cut(&std::fs::read(&path).unwrap());
    let log = File::options().write(true).open(path).unwrap();
    log.set_len(length as u64).unwrap();
    server.restart();
}

/// Only the last few commits are lost, so sled opens an older state that has all else.
fn last_commits(log: &[u8]) -> usize {
    let tallies = log.windows(7).enumerate();
    let mut tallies = tallies.filter(|(_, bytes)| bytes == b"commits");
    tallies.nth_back(2).unwrap().0
}

#[track_caller]
fn assert_turned_away(world: &World, host: u8) {
    let reply = ask_for_cookie(world.net.dns(host), query(BANK, Type::A));
    let error = reply.edns.as_ref().and_then(|edns| edns.errors().next());
    assert_eq!(
        (reply.rcode, error.map(|error| error.code)),
        (Rcode::SERVFAIL, Some(Ede::NOT_READY)),
        "host {host}"
    );
}

fn first_answer(world: &World, host: u8) -> String {
    wait_for("there is an answer", || {
        Some(outcome(&ask_anew(world.net.dns(host), BANK))).filter(|got| got != "SERVFAIL")
    })
}

#[test]
fn no_answer_is_false_while_lost_zones_come_back_from_slow_links() {
    let mut world = hijacked();
    world.observe(PASSIVE, "passive", &HUBS);
    world.observe(LAZY, "lazy", &HUBS);
    let resolvers = [ACTIVE, PASSIVE, LAZY];
    for host in resolvers {
        world.wait_for_verdict(host, BANK, "disputed");
    }
    signal(&mut world, &HUBS, "STOP");
    for host in resolvers {
        restart_truncated(&mut world, host, |_| 100);
        // The second start finds a sound store, which must remember the loss.
        world.host(host).server.restart();
    }
    let began = Instant::now();
    while began.elapsed() < FROZEN_FOR {
        for host in resolvers {
            assert_turned_away(&world, host);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    for host in resolvers {
        world.wait_for_alarm(host, RECOVERING);
    }
    let export = ["export", "unbound", "-c", "dsecdns.toml"];
    let output = world.server(ACTIVE).folder.try_dsecdns(&export);
    assert!(text(&output.stderr).contains("being recovered"));

    // k+1 links are enough.
    signal(&mut world, &HUBS[..2], "CONT");
    for host in resolvers {
        assert_eq!(first_answer(&world, host), TRUE, "host {host}");
        wait_until("the alarm ends", || {
            !world.alarms(host).contains(&RECOVERING.into())
        });
    }
}

#[test]
fn the_wait_after_a_partial_loss_ends_with_an_alarm_when_the_operator_says() {
    let mut world = World::with_bank(&[NS1], &[]);
    // Each check is stored, which moves the log on past the record of the first start.
    world.wait_for_recheck(ACTIVE, BANK);
    world.wait_for_recheck(ACTIVE, BANK);
    signal(&mut world, &HUBS, "STOP");
    restart_truncated(&mut world, ACTIVE, last_commits);
    assert_turned_away(&world, ACTIVE);
    world.host(ACTIVE).trust += "recovery_wait = \"0s\"\n";
    world.apply_to(ACTIVE);
    assert_eq!(first_answer(&world, ACTIVE), TRUE);
    world.wait_for_alarm(ACTIVE, "not-recovered store");
}

#[test]
fn a_member_that_has_lost_a_zone_does_not_report_it_as_free() {
    let mut world = hijacked();
    world.observe(PASSIVE, "passive", &HUBS);
    world.wait_for_verdict(PASSIVE, BANK, "disputed");
    // One link denies the claim, and a second would make a quorum.
    world.server(NEWS.1).control(&["release", BANK]);
    signal(&mut world, &[NS1, SHOP], "STOP");
    restart_truncated(&mut world, UNI.1, |_| 100);
    wait_until("the member is linked again", || {
        let status = world.server(PASSIVE).control(&["status"]);
        let mut links = status["trust"]["links"].as_array().unwrap().iter();
        links.any(|link| link["name"] == UNI.0 && link["state"] == "up")
    });
    assert_eq!(world.verdict(PASSIVE, BANK), "disputed");
}
