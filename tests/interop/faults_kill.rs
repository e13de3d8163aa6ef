//! `kill -9` at `DSECDNS_KILLS` random moments: during gossip, transfers and key rotation.

use std::net::Ipv4Addr;
use std::time::Duration;

use transport::Type;

use crate::faults::*;
use crate::support::world::*;
use crate::support::{BINARY, Folder, Net, Server, ask, wait_until};

const DEFAULT_KILLS: usize = 20;
const SECONDARY: u8 = 41;
const HOSTS: usize = 2000;

/// This test's share of the kills.
fn kills(percent: usize) -> usize {
    let all = std::env::var("DSECDNS_KILLS").map_or(DEFAULT_KILLS, |n| n.parse().unwrap());
    (all * percent).div_ceil(100)
}

fn pause_up_to(milliseconds: u64) {
    let pause = rand::random_range(0..milliseconds * 1000);
    std::thread::sleep(Duration::from_micros(pause));
}

/// Kills a node and starts it with all others frozen, so that it has only its disk to go by.
fn kill_and_check(world: &mut World, victim: u8, before: &serde_json::Value) {
    world.host(victim).server.kill();
    let others = EVERYONE.into_iter().filter(|host| *host != victim);
    let signal = |world: &mut World, name| {
        for host in others.clone() {
            world.host(host).server.process().signal(name);
        }
    };
    signal(world, "STOP");
    world.host(victim).server.restart();
    assert_eq!(&dispute(world, victim), before, "host {victim}");
    assert!(!has_alarm(world, victim, "store-"), "host {victim}");
    signal(world, "CONT");
}

fn check_the_end(world: &World) {
    for host in EVERYONE {
        world.wait_for_members(host, BANK, &[NS1]);
        wait_until("every link is up", || {
            let status = world.server(host).control(&["status"]);
            let links = status["trust"]["links"].as_array().unwrap();
            links.iter().all(|link| link["synced"] == true)
        });
        for kind in ["equivocation", "key-in-use", "second-handover"] {
            assert!(!has_alarm(world, host, kind), "{kind} at host {host}");
        }
    }
    wait_until("the bank answers", || world.resolve(ACTIVE, BANK) == TRUE);
}

#[test]
fn during_gossip_no_claim_hold_down_or_alarm_is_lost_and_numbers_rise() {
    let mut world = hijacked_world();
    let before = EVERYONE.map(|host| dispute(&world, host));
    for round in 0..kills(50) {
        let (place, member) = (round % EVERYONE.len(), MEMBERS[rand::random_range(0..4)]);
        let last = sequence(&world.server(member.1).folder);
        stir(&mut world, member);
        pause_up_to(500);
        kill_and_check(&mut world, EVERYONE[place], &before[place]);
        wait_for_announcement(&world.server(member.1).folder, last);
        assert_ne!(world.resolve(ACTIVE, BANK), FALSE);
    }
    check_the_end(&world);
}

#[test]
fn during_key_rotation_no_key_is_lost_and_the_neighbours_follow() {
    let mut world = hijacked_world();
    let before = MEMBERS.map(|member| dispute(&world, member.1));
    for round in 0..kills(25) {
        let place = round % MEMBERS.len();
        let ((name, host), rotate) = (MEMBERS[place], ["key", "rotate", "-c", "dsecdns.toml"]);
        let folder = &world.server(host).folder;
        let mut command = folder.command(BINARY, &rotate);
        let mut rotation = command.stdout(std::process::Stdio::null()).spawn().unwrap();
        pause_up_to(150);
        rotation.kill().unwrap();
        rotation.wait().unwrap();
        pause_up_to(300);
        kill_and_check(&mut world, host, &before[place]);
        let show = ["key", "show", "node.key"];
        let key = world.server(host).folder.dsecdns(&show);
        world.host(host).member = Some((name, key.trim().into()));
        check_the_end(&world);
    }
}

#[test]
fn during_a_transfer_the_copy_stays_whole_and_never_goes_back() {
    let net = Net::new();
    let mut primary = start_primary(&net, HOSTS);
    let (listen, zone) = (net.dns(SECONDARY), secondary_zone(&net));
    let config = format!("[nameserver]\nrate_limit = 0\nlisten = [\"{listen}\"]\n{zone}");
    let mut secondary = Server::start(Folder::new(), &config);
    let version = |host: usize| {
        let reply = ask(listen, &format!("h{host}.{COPIED}"), Type::A);
        outcome(&reply).parse::<Ipv4Addr>().ok().map(u32::from)
    };
    wait_until("the first copy arrives", || version(0) == Some(1));
    for serial in (2..).take(kills(25)) {
        write_copied(&primary.folder, serial, HOSTS);
        primary.reload();
        secondary.process().signal("HUP");
        pause_up_to(100);
        let served = version(0).unwrap();
        secondary.kill();
        primary.process().signal("STOP");
        secondary.restart();
        let kept = version(0).expect("a copy");
        assert!(kept >= served, "{served} was served, but {kept} was kept");
        assert_eq!(version(HOSTS - 1), Some(kept));
        primary.process().signal("CONT");
        wait_until("the copy is up to date", || version(0) == Some(serial));
    }
}
