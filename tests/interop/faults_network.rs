//! The overlay is split, restarted or lossy during a hijack.

use std::os::unix::process::CommandExt;
use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;

use transport::Type;

use crate::faults::*;
use crate::relay::{in_namespace, nft};
use crate::support::world::*;
use crate::support::{BINARY, exchange_udp, query, wait_until};

/// By this group nftables tells one side of a split from the other.
const WEST: u32 = 5354;
const CHAIN: &str = "add table ip fault; \
    add chain ip fault in { type filter hook input priority 0; }; \
    add chain ip fault out { type filter hook output priority 0; }";

/// Runs `fault`, in which two hubs gain a zone, while the resolver is asked for new names.
/// It may fail or be silent, but never lie. Afterwards all nodes must agree.
fn no_false_answer(fault: impl FnOnce(&mut World)) {
    let mut world = hijacked_world();
    let (resolver, (running, stop)) = (world.net.dns(ACTIVE), mpsc::channel::<()>());
    let client = std::thread::spawn(move || {
        let mut outcomes = Vec::new();
        while stop.try_recv() == Err(TryRecvError::Empty) {
            let question = query(&format!("n{}.{BANK}", rand::random::<u64>()), Type::A);
            let reply = exchange_udp(resolver, &question.encode(), Duration::from_millis(500));
            outcomes.extend(reply.as_ref().map(outcome));
            std::thread::sleep(Duration::from_millis(50));
        }
        outcomes
    });
    fault(&mut world);
    for host in EVERYONE {
        world.wait_for_verdict(host, BANK, "disputed");
        world.wait_for_members(host, BANK, &[NS1]);
        world.wait_for_members(host, "uni.example.", &[UNI]);
        world.wait_for_members(host, "shop.example.", &[SHOP]);
    }
    wait_until("the bank answers", || world.resolve(ACTIVE, BANK) == TRUE);
    drop(running);
    let mut outcomes = client.join().unwrap();
    outcomes.retain(|outcome| outcome != "SERVFAIL");
    outcomes.dedup();
    assert_eq!(outcomes, [TRUE]);
}

fn add_zones(world: &mut World) {
    add_zone(world, UNI);
    add_zone(world, SHOP);
    world.apply();
}

fn heal() {
    let rules = nft("list table ip fault");
    assert!(!rules.contains("packets 0 "), "nothing was lost: {rules}");
    nft("delete table ip fault");
}

#[test]
fn a_split_that_heals() {
    in_namespace(|| {
        no_false_answer(|world| {
            for (_, host) in [NS1, UNI] {
                let server = &mut world.host(host).server;
                let mut command = server.folder.command(BINARY, &SERVE);
                command.gid(WEST);
                server.restart_with(command);
            }
            let [a, b, c, d] = MEMBERS.map(|member| world.net.ip(member.1));
            nft(&format!(
                "{CHAIN}; \
                 add rule ip fault out meta skgid {WEST} ip daddr {{ {c}, {d} }} drop; \
                 add rule ip fault out meta skgid != {WEST} ip daddr {{ {a}, {b} }} counter drop"
            ));
            add_zones(world);
            world.wait_for_members(NS1.1, "uni.example.", &[UNI]);
            world.wait_for_members(ACTIVE, "shop.example.", &[SHOP]);
            world.wait_for_recheck(ACTIVE, BANK);
            assert_eq!(world.verdict(ACTIVE, "uni.example."), "unprotected");
            assert_eq!(world.verdict(NS1.1, "shop.example."), "unprotected");
            heal();
        });
    });
}

#[test]
fn every_node_restarts_in_turn() {
    no_false_answer(|world| {
        add_zones(world);
        for host in EVERYONE {
            let server = &mut world.host(host).server;
            server.process().signal("TERM");
            assert!(server.process().wait().success());
            server.restart();
            world.wait_for_recheck(host, BANK);
        }
    });
}

#[test]
fn a_fifth_of_all_packets_is_lost() {
    in_namespace(|| {
        no_false_answer(|world| {
            nft(&format!(
                "{CHAIN}; add rule ip fault in numgen random mod 5 == 0 counter drop"
            ));
            add_zones(world);
            world.host(NEWS.1).server.restart();
            world.wait_for_members(ACTIVE, "uni.example.", &[UNI]);
            world.wait_for_recheck(ACTIVE, BANK);
            heal();
        });
    });
}
