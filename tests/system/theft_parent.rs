//! The bank's parent turns on it. A resolver without links shows that each attack works.

use transport::Flags;

use crate::support::wait_until;
use crate::support::world::*;

/// Checks that the bank is disputed and still resolves, while the plain resolver gives `plain`.
#[track_caller]
fn survives(world: &mut World, plain: &str) {
    world.apply();
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    assert_eq!(world.resolve(PLAIN, BANK), plain);
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
    world.wait_for_alarm(ACTIVE, "disputed bank.example.");
}

#[test]
fn ns_and_ds_replaced_in_every_mode_with_alarms_that_end_with_the_hijack() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.observe(PASSIVE, "passive", &HUBS);
    world.observe(LAZY, "lazy", &HUBS);
    world.hijack(THIEF);
    let fooled = world.reply(PLAIN, BANK);
    assert_eq!(outcome(&fooled), FALSE);
    assert!(fooled.flags.contains(Flags::AD));
    for host in [ACTIVE, PASSIVE, LAZY] {
        world.wait_for_verdict(host, BANK, "disputed");
        let reply = world.reply(host, BANK);
        assert_eq!(outcome(&reply), TRUE);
        assert!(reply.flags.contains(Flags::AD));
        assert_eq!(reply.edns.unwrap().errors().count(), 1);
        world.wait_for_alarm(host, "disputed bank.example.");
    }
    world.wait_for_alarm(NS1.1, "disputed bank.example.");
    let arguments = ["explain", "www.bank.example", "-c", "dsecdns.toml"];
    let text = world.server(ACTIVE).folder.dsecdns(&arguments);
    for part in [
        THIEF.0,
        NS1.0,
        "verified, flow 2",
        "left of 30d",
        "dsecdns release",
    ] {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }

    world.delegate(BANK, &[NS1], &[BANK_KEY]);
    world.apply();
    for host in [ACTIVE, PASSIVE, LAZY, NS1.1] {
        world.wait_for_verdict(host, BANK, "protected");
        wait_until("the alarm ends", || world.alarms(host).is_empty());
    }
    let log = world.server(ACTIVE).log();
    assert_eq!(
        log.matches("alarm disputed for bank.example.:").count(),
        1,
        "{log}"
    );
}

#[test]
fn only_the_glue_replaced() {
    let (mut world, moved) = (World::with_bank(&[NS1], &[]), (NS1.0, THIEF.1));
    world.serve(THIEF.1, BANK, &[moved], FALSE, &[]);
    world.delegate(BANK, &[moved], &[]);
    survives(&mut world, FALSE);
}

#[test]
fn only_the_ds_replaced() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.delegate(BANK, &[NS1], &[THIEF_KEY]);
    survives(&mut world, "SERVFAIL");
}

#[test]
fn a_ds_added_to_an_unsigned_zone() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.delegate(BANK, &[NS1], &[THIEF_KEY]);
    survives(&mut world, "SERVFAIL");
}

#[test]
fn the_ds_removed_takes_no_dnssec_away() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.delegate(BANK, &[NS1], &[]);
    world.apply();
    world.wait_for_recheck(ACTIVE, BANK);
    let authentic = |host| world.reply(host, BANK).flags.contains(Flags::AD);
    assert_eq!((authentic(PLAIN), authentic(ACTIVE)), (false, true));
    assert_eq!(world.verdict(ACTIVE, BANK), "protected");
}

#[test]
fn a_rogue_ns_added_beside_the_true_one() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.serve(THIEF.1, BANK, &[NS1, THIEF], FALSE, &[]);
    world.delegate(BANK, &[NS1, THIEF], &[]);
    world.apply();
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    wait_until("the plain resolver picks the rogue server", || {
        world.host(PLAIN).server.restart();
        world.resolve(PLAIN, BANK) == FALSE
    });
    for _ in 0..20 {
        assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
    }
}

#[test]
fn the_delegation_deleted() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.delegate(BANK, &[], &[]);
    survives(&mut world, "NXDOMAIN");
    // The TLD's denial of a neighbouring name covers the bank too, and is now cached.
    let resolver = world.net.dns(ACTIVE);
    assert_eq!(outcome(&ask_anew(resolver, "bang.example.")), "NXDOMAIN");
    assert_eq!(outcome(&ask_anew(resolver, BANK)), TRUE);
}

#[test]
fn the_tld_taken_at_the_root() {
    let (mut world, false_tld) = (
        World::with_bank(&[NS1], &[BANK_KEY]),
        ("b.nic.example.", 67),
    );
    world.serve(THIEF.1, BANK, &[THIEF], FALSE, &[THIEF_KEY]);
    let cut = world.cut(BANK, &[THIEF], &[THIEF_KEY]);
    world.serve_text(false_tld.1, "example.", &[false_tld], &cut, &[THIEF_KEY]);
    world.delegate_tld(false_tld, THIEF_KEY);
    world.apply();
    world.server(ACTIVE).control(&["flush", "."]);
    survives(&mut world, FALSE);
}

#[test]
fn a_parent_that_is_a_member_turns_bad_and_introduces_the_thief() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    // A node's identity is fixed while it runs.
    let tld = world.remove(TLD.1);
    world.insert(TLD.1, tld);
    world.join(TLD, &HUBS);
    world.apply();
    world.wait_for_members(ACTIVE, "example.", &[TLD]);
    world.join(THIEF, &[TLD]);
    world.hijack(THIEF);
    world.wait_for_claim(ACTIVE, BANK, THIEF.1, |_| true);
    world.wait_for_recheck(ACTIVE, BANK);
    survives(&mut world, FALSE);
    world.wait_for_members(ACTIVE, BANK, &[NS1]);
}
