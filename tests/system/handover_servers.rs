//! A member changes its servers or its keys, and nobody notices.

use transport::Flags;

use crate::support::wait_until;
use crate::support::world::*;

fn serve_on(world: &mut World, hosts: &[Ns], servers: &[Ns], keys: &[u8]) {
    for host in hosts {
        world.serve(host.1, BANK, servers, TRUE, keys);
    }
    world.apply();
}

fn update_parent(world: &mut World, servers: &[Ns], keys: &[u8]) {
    world.delegate(BANK, servers, keys);
    world.apply();
    world.wait_for_recheck(ACTIVE, BANK);
}

#[test]
fn a_member_renumbers() {
    World::with_bank(&[NS1, NS2], &[]).without_a_failure(|world| {
        let (moved, host) = ((NS2.0, 42), world.remove(NS2.1));
        world.insert(moved.1, host);
        HUBS.iter().for_each(|hub| world.pin(hub.1, moved.1));
        serve_on(world, &[NS1, moved], &[NS1, moved], &[]);
        world.wait_for_verdict(ACTIVE, BANK, "disputed");
        update_parent(world, &[NS1, moved], &[]);
        // From here on, only the new address can answer.
        world.remove(NS1.1);
    });
}

#[test]
fn a_member_adds_a_server_and_retires_the_first() {
    World::with_bank(&[NS1], &[]).without_a_failure(|world| {
        world.join(NS2, &HUBS);
        serve_on(world, &[NS1, NS2], &[NS1, NS2], &[]);
        world.wait_for_members(ACTIVE, BANK, &[NS1, NS2]);
        update_parent(world, &[NS1, NS2], &[]);
        update_parent(world, &[NS2], &[]);
        serve_on(world, &[NS1, NS2], &[NS2], &[]);
        world.wait_for_members(ACTIVE, BANK, &[NS2]);
        world.remove(NS1.1);
    });
}

#[test]
fn a_member_rolls_its_dnssec_key() {
    let (mut world, new_key) = (World::with_bank(&[NS1], &[BANK_KEY]), 4);
    let wait_for_keys = |world: &World, count| {
        let anchor = || {
            world.explain(ACTIVE, BANK)["claim"]["anchor"]
                .as_array()
                .map(Vec::len)
        };
        wait_until("the anchor changes", || anchor() == Some(count));
    };
    world.without_a_failure(|world| {
        serve_on(world, &[NS1], &[NS1], &[BANK_KEY, new_key]);
        wait_for_keys(world, 2);
        update_parent(world, &[NS1], &[new_key]);
        serve_on(world, &[NS1], &[NS1], &[new_key]);
        wait_for_keys(world, 1);
    });
    assert!(world.reply(ACTIVE, BANK).flags.contains(Flags::AD));
    assert!(!world.server(ACTIVE).log().contains("alarm"));
}

#[test]
fn a_standby_ds_at_the_parent_is_no_dispute() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    update_parent(&mut world, &[NS1], &[BANK_KEY, 4]);
    assert_eq!(world.verdict(ACTIVE, BANK), "disputed");
    let ds = key(BANK, 4).ds();
    let ds = transport::zonefile::Data(ds.rtype, &ds.data);
    world.host(NS1.1).trust +=
        &format!("[[trust.zone]]\nname = \"{BANK}\"\nstandby_ds = [\"{ds}\"]\n");
    world.without_a_failure(World::apply);
}

#[test]
fn a_member_rotates_its_node_key() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.without_a_failure(|world| {
        let host = world.host(NS1.1);
        host.server
            .folder
            .dsecdns(&["key", "rotate", "-c", "dsecdns.toml"]);
        host.server.reload();
        let new = host.server.folder.dsecdns(&["key", "show", "node.key"]);
        assert_ne!(host.member.replace((NS1.0, new.trim().into())), host.member);
        world.wait_for_members(ACTIVE, BANK, &[NS1]);
    });
    world.hijack(THIEF);
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
}

#[test]
fn the_only_member_is_lost_with_its_key_and_its_neighbours_pin_a_new_one() {
    let (mut world, heir) = (World::with_bank(&[NS1], &[]), (NS1.0, 42));
    world.observe(PASSIVE, "passive", &HUBS);
    world.wait_for_members(PASSIVE, BANK, &[NS1]);
    world.remove(NS1.1);
    world.join(heir, &HUBS);
    serve_on(&mut world, &[heir], &[heir], &[]);
    for host in [ACTIVE, PASSIVE] {
        world.wait_for_members(host, BANK, &[heir]);
        wait_until("the heir answers", || world.resolve(host, BANK) == TRUE);
    }
    world.without_a_failure(|world| update_parent(world, &[heir], &[]));
}

#[test]
fn a_mistyped_pin_costs_no_zone_its_protection() {
    let mut world = World::with_bank(&[NS1], &[]);
    let typo = format!("sha256:{}", "1".repeat(64));
    for host in [ACTIVE, UNI.1] {
        world.host(host).links.insert(NS1.0, (NS1.1, typo.clone()));
    }
    world.hijack(THIEF);
    wait_until("the pin raises an alarm", || {
        world
            .alarms(ACTIVE)
            .iter()
            .any(|alarm| alarm.ends_with(NS1.0))
    });
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    world.wait_for_members(ACTIVE, BANK, &[NS1]);
    assert_eq!(
        [PLAIN, ACTIVE].map(|host| world.resolve(host, BANK)),
        [FALSE, TRUE]
    );
}
