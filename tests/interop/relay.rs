//! The way from a resolver to an unsigned zone's only member is dropped, or leads to an impostor.
//!
//! Each test runs in a network namespace of its own. The resolver runs under a group of its own, by
//! which nftables tells its packets from those of the relays.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use crate::support::world::*;
use crate::support::{BINARY, run_tool, wait_until};

const RESOLVER_GROUP: u32 = 5353;
const INSIDE: &str = "DSECDNS_TEST_IN_NAMESPACE";
const LATER_QUERIES: usize = 20;

/// Runs the calling test again in new network and mount namespaces, and `test` there.
pub(crate) fn in_namespace(test: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        run_tool(Command::new("ip").args(["link", "set", "lo", "up"]));
        return test();
    }
    let thread = std::thread::current();
    let mut again = Command::new("unshare");
    again.args(["--net", "--mount"]);
    again.arg(std::env::current_exe().unwrap());
    again.args(["--exact", thread.name().unwrap(), "--nocapture"]);
    let output = run_tool(again.env(INSIDE, "1"));
    assert!(output.contains(" 1 passed"), "{output}");
    for measured in output.lines().filter(|line| line.contains(" ms")) {
        println!("{}: {measured}", thread.name().unwrap());
    }
}

/// The bank, and a resolver that has no connection to it yet.
fn start() -> World {
    let mut world = World::with_bank(&[NS1], &[]);
    let server = &mut world.host(ACTIVE).server;
    let mut command = server
        .folder
        .command(BINARY, &["serve", "-c", "dsecdns.toml"]);
    command.gid(RESOLVER_GROUP);
    server.restart_with(command);
    wait_until("the loop test completes", || {
        let words = ["trust", "loop", NS1.0, "-c", "dsecdns.toml", "--json"];
        let output = server.folder.try_dsecdns(&words);
        serde_json::from_slice::<Value>(&output.stdout)
            .is_ok_and(|report| report["complete"] == true)
    });
    world
}

pub(crate) fn nft(script: &str) -> String {
    run_tool(Command::new("nft").arg(script))
}

/// Applies `action` to the resolver's packets to `host`, in a chain of this kind.
fn intercept(world: &World, kind: &str, host: u8, action: &str) {
    let ip = world.net.ip(host);
    let priority = if kind == "nat" { -100 } else { 0 };
    nft(&format!(
        "add table ip way; \
         add chain ip way by_{kind} {{ type {kind} hook output priority {priority}; }}; \
         add rule ip way by_{kind} meta skgid {RESOLVER_GROUP} ip daddr {ip} {action}"
    ));
}

fn block(world: &World) {
    intercept(world, "filter", NS1.1, "drop");
}

/// New connections reach the impostor, and open ones are reset, as its kernel would do.
fn divert(world: &World) {
    let impostor = world.net.ip(THIEF.1);
    intercept(world, "nat", NS1.1, &format!("dnat to {impostor}"));
    intercept(world, "filter", THIEF.1, "ct state established counter");
    intercept(
        world,
        "filter",
        NS1.1,
        "meta l4proto tcp reject with tcp reset",
    );
}

fn relay_status(world: &World) -> Value {
    world.server(ACTIVE).control(&["status"])["relay"].take()
}

/// Milliseconds for the true answer about a new name.
fn timed_answer(world: &World) -> f64 {
    let began = Instant::now();
    let reply = ask_anew(world.net.dns(ACTIVE), BANK);
    assert_eq!(outcome(&reply), TRUE, "{reply:?}");
    began.elapsed().as_secs_f64() * 1000.0
}

fn survives(attack: fn(&World), while_open: bool) {
    let mut world = start();
    world.join((NS1.0, THIEF.1), &[]);
    world.serve(THIEF.1, BANK, &[NS1], FALSE, &[]);
    world.apply_to(THIEF.1);
    if while_open {
        timed_answer(&world);
    }
    attack(&world);
    let first = timed_answer(&world);
    let mut later = Vec::from_iter((0..LATER_QUERIES).map(|_| timed_answer(&world)));
    later.sort_by(f64::total_cmp);
    let (median, slowest) = (later[LATER_QUERIES / 2], later[LATER_QUERIES - 1]);
    println!("first answer {first:.0} ms; later ones {median:.1} ms, at most {slowest:.1} ms");

    let explained = world.server(ACTIVE).control(&["explain", BANK]);
    for relay in [&relay_status(&world), &explained["relay"]] {
        for part in ["direct", "routes"] {
            let to = relay[part][0]["to"].as_str();
            assert!(to.is_some_and(|to| to.starts_with(NS1.0)), "{relay}");
        }
    }

    let rules = nft("list table ip way");
    assert!(
        !rules.contains("packets 0 "),
        "the impostor was never reached: {rules}"
    );
    nft("delete table ip way");
    let healed = Instant::now();
    wait_until("the relayed connection has ended", || {
        let relay = relay_status(&world);
        let mut routes = relay["routes"].as_array().unwrap().iter();
        relay["direct"][0].is_null() && routes.all(|route| route["streams"] == 0)
    });
    println!("direct again after {} ms", healed.elapsed().as_millis());
    for (_, hub) in HUBS {
        intercept(&world, "filter", hub, "drop");
    }
    timed_answer(&world);
}

#[test]
fn a_block_before_the_first_connection() {
    in_namespace(|| survives(block, false));
}

#[test]
fn a_block_of_an_open_connection() {
    in_namespace(|| survives(block, true));
}

#[test]
fn an_impostor_before_the_first_connection() {
    in_namespace(|| survives(divert, false));
}

#[test]
fn an_impostor_in_place_of_an_open_connection() {
    in_namespace(|| survives(divert, true));
}
