//! What an uncached name in a protected zone costs, counted in queries and connections.

use std::collections::BTreeSet;
use std::net::IpAddr;

use transport::{Flags, Type};

use crate::support::world::*;
use crate::support::{TRUST_PORT, ask};

const MEMBERS: [Ns; 2] = [NS1, NS2];
/// A round may be spoilt by a check of the parent, or by a second try on a slow machine. A cost
/// that belongs to the look-up spoils them all.
const ROUNDS: usize = 20;

fn names(round: usize) -> [String; 2] {
    [
        format!("host{round}.{BANK}"),
        format!("a.b.c.d.deep{round}.{BANK}"),
    ]
}

/// Queries over plain DNS, questions for members, and the queries that each member has had.
fn counts(world: &World) -> [u64; 4] {
    let status = |host| world.server(host).control(&["status"]);
    let resolver = &status(ACTIVE)["resolver"];
    let [first, second] = MEMBERS.map(|(_, host)| status(host)["nameserver"]["queries"].clone());
    let (plain, pinned) = (&resolver["upstream_queries"], &resolver["member_queries"]);
    [plain, pinned, &first, &second].map(|count| count.as_u64().unwrap())
}

/// The connections to the members' overlay ports. One that has closed is listed for a minute more.
fn connections(world: &World) -> BTreeSet<(String, String)> {
    let ends = MEMBERS.map(|(_, host)| match world.net.ip(host) {
        IpAddr::V4(ip) => format!("{:08X}:{TRUST_PORT:04X}", u32::from_ne_bytes(ip.octets())),
        IpAddr::V6(_) => unreachable!("the test network is IPv4"),
    });
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let pairs = table.lines().filter_map(|line| {
        let mut fields = line.split_whitespace().skip(1).map(str::to_owned);
        fields.next().zip(fields.next())
    });
    pairs.filter(|(_, to)| ends.contains(to)).collect()
}

/// Each name must cost one question, put to this many members side by side, and nothing else.
fn takes_one_round_trip(keys: &[u8], members_asked: u64) {
    let mut world = World::with_bank(&MEMBERS, keys);
    // No wildcard, from which a validated answer could be inferred.
    let records = (0..ROUNDS).flat_map(names);
    let records: String = records
        .map(|name| format!("{name} 300 A {TRUE}\n"))
        .collect();
    world.key_ttl = 300;
    for (_, host) in MEMBERS {
        world.serve_text(host, BANK, &MEMBERS, &records, keys);
    }
    world.host(ACTIVE).recheck = "1h";
    world.apply();
    // This opens the connections, and fetches the keys.
    assert_eq!(world.resolve(ACTIVE, BANK), "NXDOMAIN");
    let mut seen = Vec::new();
    for round in 0..ROUNDS {
        let (before, open) = (counts(&world), connections(&world));
        assert!(!open.is_empty());
        for name in names(round) {
            let reply = ask(world.net.dns(ACTIVE), &name, Type::A);
            assert_eq!(outcome(&reply), TRUE);
            assert_eq!(reply.flags.contains(Flags::AD), !keys.is_empty());
        }
        let (after, opened) = (counts(&world), connections(&world));
        let [plain, pinned, first, second] = std::array::from_fn(|at| after[at] - before[at]);
        let cost = (
            plain,
            pinned,
            first + second,
            opened.difference(&open).count(),
        );
        if cost == (0, 2, 2 * members_asked, 0) && first.max(second) == 2 {
            return;
        }
        seen.push(cost);
    }
    panic!("(plain queries, questions, pinned queries, connections) for two names: {seen:?}");
}

#[test]
fn a_name_at_any_depth_in_a_signed_zone_takes_one_query() {
    takes_one_round_trip(&[BANK_KEY], 1);
}

#[test]
fn a_name_at_any_depth_in_an_unsigned_zone_takes_one_query_to_each_member() {
    takes_one_round_trip(&[], 2);
}
