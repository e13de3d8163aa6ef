//! Queries, reloads and churn for `DSECDNS_SOAK_SECONDS`, with memory and disk watched.

use std::fs;
use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};

use transport::Type;

use crate::support::world::*;
use crate::support::{ask, run_tool, wait_until};

const DEFAULT_SECONDS: u64 = 20;
/// The names repeat, so that a cache which is filling is not taken for a leak.
const NAMES: u32 = 100;
const QUERY_PAUSE: Duration = Duration::from_millis(100);
const ROUND_PAUSE: Duration = Duration::from_secs(4);
/// Never restarted, so a leak adds up.
const WATCHED: [u8; 3] = [ACTIVE, NS1.1, UNI.1];
const RESTARTED: [u8; 3] = [NS2.1, SHOP.1, NEWS.1];
/// KiB by which the second half's peak may pass the first half's: room for the allocator, for
/// sled's log, which grows to about 2.5 MiB before it is reused, and for closing connections.
const MEMORY_SLACK: u64 = 2048;
const DISK_SLACK: u64 = 1536;
const DESCRIPTOR_SLACK: u64 = 16;

/// Anonymous memory and disk in KiB, and open descriptors.
fn usage(world: &mut World, host: u8) -> [u64; 3] {
    let first_number = |text: &str| text.split_whitespace().next().unwrap().parse().unwrap();
    let server = &mut world.host(host).server;
    let process = format!("/proc/{}", server.process().id());
    let status = fs::read_to_string(format!("{process}/status")).unwrap();
    let memory = first_number(status.split_once("RssAnon:").unwrap().1);
    let mut du = server.folder.command("du", &["-sk", "state"]);
    let disk = first_number(&run_tool(&mut du));
    let descriptors = fs::read_dir(format!("{process}/fd")).unwrap().count();
    [memory, disk, descriptors as u64]
}

/// Reloads a changed zone and a resolver, kills a member, and adds or drops a claim.
fn churn(world: &mut World, round: usize) {
    let records = format!("* 1 A {TRUE}\nround 1 TXT {round}\n");
    for (_, host) in [NS1, NS2] {
        world.serve_text(host, BANK, &[NS1, NS2], &records, &[BANK_KEY]);
    }
    if world.host(UNI.1).zones.remove("uni.example.").is_none() {
        world.serve(UNI.1, "uni.example.", &[UNI], TRUE, &[]);
    }
    world.apply();
    world.server(ACTIVE).reload();
    let victim = RESTARTED[round % RESTARTED.len()];
    world.host(victim).server.restart();
}

#[test]
fn memory_and_disk_stay_flat_and_every_answer_is_true() {
    let seconds = std::env::var("DSECDNS_SOAK_SECONDS");
    let length = Duration::from_secs(seconds.map_or(DEFAULT_SECONDS, |s| s.parse().unwrap()));
    let mut world = World::with_bank(&[NS1, NS2], &[BANK_KEY]);
    world.delegate("uni.example.", &[UNI], &[]);
    let (resolver, began) = (world.net.dns(ACTIVE), Instant::now());
    let (running, stop) = mpsc::channel::<()>();
    let client = std::thread::spawn(move || {
        let mut asked = 0;
        while stop.try_recv() == Err(TryRecvError::Empty) {
            let reply = ask(resolver, &format!("n{}.{BANK}", asked % NAMES), Type::A);
            assert_eq!(outcome(&reply), TRUE, "{reply:?}");
            asked += 1;
            std::thread::sleep(QUERY_PAUSE);
        }
        asked
    });
    let mut samples = Vec::new();
    while (began.elapsed() < length || samples.len() < 2) && !client.is_finished() {
        churn(&mut world, samples.len());
        std::thread::sleep(ROUND_PAUSE);
        let sample = WATCHED.map(|host| usage(&mut world, host));
        println!("{} s: {sample:?}", began.elapsed().as_secs());
        samples.push(sample);
    }
    drop(running);
    let asked = client.join().expect("every answer is true");
    println!("{asked} true answers in {} rounds", samples.len());

    let (early, late) = samples.split_at(samples.len() / 2);
    let limits = [
        ("KiB of memory", MEMORY_SLACK),
        ("KiB of disk", DISK_SLACK),
        ("descriptors", DESCRIPTOR_SLACK),
    ];
    for (place, host) in WATCHED.into_iter().enumerate() {
        for (kind, (unit, slack)) in limits.into_iter().enumerate() {
            let [before, after] =
                [early, late].map(|half| half.iter().map(|s| s[place][kind]).max().unwrap());
            println!("host {host}: at most {before}, then {after} {unit}");
            assert!(after <= before + slack, "host {host} grows");
        }
    }
    world.wait_for_members(ACTIVE, BANK, &[NS1, NS2]);
    wait_until("no alarm is left", || world.alarms(ACTIVE).is_empty());
}
