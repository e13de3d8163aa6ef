//! Which claim is judged first, and which of several wins.

use trustnet::reputation::Status::{Contested, Likely};

use super::*;

const CHILD: &str = "eu.bank.example.";

/// Claims the child and, if it has a status, the bank. Gives the zones whose parents are asked
/// once the links have reported on `heard`.
fn asked_first(bank: Option<Status>, heard: &[&str]) -> (World, Vec<String>) {
    let (mut world, server) = (World::new(), "ns.eu.bank.example.");
    world.send(
        &node(server, 66),
        Likely,
        payload(&[&offer(CHILD, &[(server, 66)])]),
    );
    if let Some(status) = bank {
        world.send(&node(NS1, 1), status, payload(&[&offer(BANK, &[(NS1, 1)])]));
    }
    world.rules.take_questions(9);
    for zone in heard {
        world.rules.reported(&name(zone), &[], 0, world.now());
    }
    let asked = asked(&mut world);
    (world, asked)
}

fn asked(world: &mut World) -> Vec<String> {
    let effects = world.rules.run(world.now()).into_iter();
    let zones = effects.filter_map(|effect| match effect {
        Effect::AskParent { zone, .. } => Some(zone.to_string()),
        _ => None,
    });
    zones.collect()
}

#[test]
fn a_claim_waits_while_a_zone_above_it_may_become_protected() {
    assert_eq!(asked_first(None, &[CHILD]).1, [CHILD]);
    assert_eq!(asked_first(Some(Contested), &[BANK, CHILD]).1, [CHILD]);
    assert!(asked_first(Some(Verified), &[CHILD]).1.is_empty());

    let (mut world, first) = asked_first(Some(Verified), &[BANK, CHILD]);
    assert_eq!(first, [BANK]);
    world
        .rules
        .parent_answered(&name(BANK), delegation(&[(NS1, 1)], &[]), world.now());
    world.tick += 200;
    assert!(asked(&mut world).is_empty());
    world
        .rules
        .probed(&name(BANK), &node(NS1, 1), None, world.now());
    world.tick += 200;
    assert_eq!(asked(&mut world), [CHILD]);
}

#[test]
fn of_two_first_claims_the_one_with_an_anchor_wins() {
    let servers = [(NS1, 1), (NS2, 2)];
    for signing in [1, 2] {
        let mut world = World::new();
        world.delegate(BANK, &servers, &[]);
        for (server, host) in servers {
            let keys: &[u8] = if host == signing { &[1] } else { &[] };
            let claim = signed(offer(BANK, &servers), keys, keys);
            world.hosts.insert(ip(host), node(server, host));
            world.send(&node(server, host), Verified, payload(&[&claim]));
        }
        world.pass(0);
        assert_eq!(world.standing(BANK).unwrap().anchor, [dnskey(1)]);
    }
}
