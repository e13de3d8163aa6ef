//! A node's own machine fails it during a hijack: its disk, or its clock.

use std::fs::{self, File};
use std::path::PathBuf;

use transport::Type;

use crate::faults::*;
use crate::relay::in_namespace;
use crate::support::world::*;
use crate::support::{BINARY, Process, exchange_udp, query, run_tool, wait_for, wait_until};

fn shell(world: &World, line: &str) {
    run_tool(&mut world.server(ACTIVE).folder.command("sh", &["-ec", line]));
}

/// Leaves the resolver nobody to learn from but the bank, whose word alone is not enough.
fn kill_hubs(world: &mut World) {
    for (_, hub) in HUBS {
        world.host(hub).server.kill();
    }
}

/// Stops the resolver, and moves its data to a disk that writing the given file will fill.
fn small_disk(world: &mut World) -> PathBuf {
    world.host(ACTIVE).server.kill();
    shell(world, "mv state old; mkdir state");
    shell(world, "mount -t tmpfs -o size=4m none state");
    shell(world, "cp -a old/. state");
    world.server(ACTIVE).folder.path().join("state/filler")
}

/// The resolver's disk has no room until `filler` is removed. A hijack and a new zone come meanwhile.
fn catches_up(mut world: World, filler: PathBuf) {
    world.wait_for_alarm(ACTIVE, "store-failing store");
    assert_eq!(world.verdict(ACTIVE, BANK), "protected");
    let new = add_zone(&mut world, SHOP);
    world.hijack(THIEF);
    world.wait_for_alarm(ACTIVE, DISPUTE);
    world.wait_for_verdict(ACTIVE, new, "protected");
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
    let before = dispute(&world, ACTIVE);

    fs::remove_file(filler).unwrap();
    wait_until("writes succeed", || !has_alarm(&world, ACTIVE, "store-"));
    kill_hubs(&mut world);
    world.host(ACTIVE).server.restart();
    assert_eq!(dispute(&world, ACTIVE), before);
    assert_eq!(world.verdict(ACTIVE, new), "protected");
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
    shell(&world, "umount --lazy state");
}

#[test]
fn a_disk_that_fills_under_a_running_node_raises_an_alarm_and_is_caught_up_with() {
    in_namespace(|| {
        let mut world = World::with_bank(&[NS1], &[]);
        let filler = small_disk(&mut world);
        // A new log has no room in hand, so the next few writes fail.
        shell(&world, "rm -r state/store");
        world.host(ACTIVE).server.restart();
        world.wait_for_verdict(ACTIVE, BANK, "protected");
        fs::write(&filler, vec![1; 4 << 20]).unwrap_err();
        catches_up(world, filler);
    });
}

#[test]
fn a_large_announcement_on_a_full_disk_raises_an_alarm_and_is_caught_up_with() {
    in_namespace(|| {
        let mut world = World::with_bank(&[NS1], &[]);
        let filler = small_disk(&mut world);
        world.host(ACTIVE).server.restart();
        fs::write(&filler, vec![1; 4 << 20]).unwrap_err();
        // The log has room in hand, but a record this large needs a file of its own.
        let standby = |n| format!("\"{n} 13 99 {}\"", "ab".repeat(480));
        let standby = Vec::from_iter((0..15).map(standby)).join(", ");
        for number in 0..24 {
            let zone = format!("large{number}.example.");
            world.serve(UNI.1, &zone, &[UNI], TRUE, &[]);
            world.host(UNI.1).trust +=
                &format!("[[trust.zone]]\nname = \"{zone}\"\nstandby_ds = [{standby}]\n");
        }
        world.apply();
        catches_up(world, filler);
    });
}

#[test]
fn a_start_on_a_full_disk_raises_an_alarm_and_is_caught_up_with() {
    in_namespace(|| {
        let mut world = World::with_bank(&[NS1], &[]);
        let filler = small_disk(&mut world);
        fs::write(&filler, vec![1; 4 << 20]).unwrap_err();
        // A running sled has room in hand, but opening takes more.
        world.host(ACTIVE).server.restart();
        catches_up(world, filler);
    });
}

#[test]
fn a_read_only_folder_still_protects() {
    in_namespace(|| {
        let mut world = hijacked_world();
        kill_hubs(&mut world);
        world.host(ACTIVE).server.kill();
        shell(&world, "mount --bind -o ro state state");
        // There can be no control socket to wait for.
        let node = Process::spawn(&mut world.server(ACTIVE).folder.command(BINARY, &SERVE));
        let question = query("www.bank.example.", Type::A).encode();
        let wait = std::time::Duration::from_secs(15);
        let reply = wait_for("the resolver answers", || {
            exchange_udp(world.net.dns(ACTIVE), &question, wait)
        });
        assert_eq!(outcome(&reply), TRUE);
        wait_until("the fault is logged", || {
            node.log().contains("store-failing")
        });
        shell(&world, "umount --lazy state");
    });
}

#[test]
fn a_truncated_store_is_set_aside_and_refilled_from_the_links() {
    let mut world = hijacked_world();
    for length in [1000, 100, 0] {
        let server = &mut world.host(ACTIVE).server;
        server.kill();
        let log = server.folder.path().join("state/store/db/db");
        let log = File::options().write(true).open(log).unwrap();
        assert!(log.metadata().unwrap().len() > length);
        log.set_len(length).unwrap();
        server.restart();
        let first = wait_for("there is an answer", || {
            Some(world.resolve(ACTIVE, BANK)).filter(|got| got != "SERVFAIL")
        });
        assert_eq!(first, TRUE, "cut to {length}");
        assert!(has_alarm(&world, ACTIVE, "store-damaged"));
        world.wait_for_alarm(ACTIVE, DISPUTE);
    }
}

#[test]
fn a_clock_that_steps_a_day_either_way_loses_no_claim_and_reuses_no_number() {
    let mut world = hijacked_world();
    for host in [ACTIVE, NS1.1] {
        let server = &mut world.host(host).server;
        server.restart_with(serve_with_clock(&server.folder, "+0"));
    }
    for host in [ACTIVE, NS1.1] {
        for offset in ["+1d", "+0", "-1d", "+0"] {
            let last = sequence(&world.server(NS1.1).folder);
            world.server(host).folder.write("clock", offset);
            stir(&mut world, NS1);
            wait_for_announcement(&world.server(NS1.1).folder, last);
            // Longer than `recheck`, so that the parent is weighed by the wrong clock.
            std::thread::sleep(std::time::Duration::from_millis(1200));
            assert_eq!(world.resolve(ACTIVE, BANK), TRUE, "{offset} at {host}");
        }
    }
    for host in EVERYONE {
        world.wait_for_verdict(host, BANK, "disputed");
        world.wait_for_members(host, BANK, &[NS1]);
        assert!(!has_alarm(&world, host, "equivocation"));
    }
}
