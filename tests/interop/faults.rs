//! What the tests of faults share.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::world::*;
use crate::support::{BINARY, Folder, Net, Server, run_tool, wait_until};

pub(crate) const SERVE: [&str; 3] = ["serve", "-c", "dsecdns.toml"];
pub(crate) const MEMBERS: [Ns; 4] = [NS1, UNI, SHOP, NEWS];
pub(crate) const EVERYONE: [u8; 5] = [ACTIVE, NS1.1, UNI.1, SHOP.1, NEWS.1];
pub(crate) const DISPUTE: &str = "disputed bank.example.";
/// A zone outside the overlay, and the host that it is transferred from.
pub(crate) const COPIED: &str = "copy.test.";
pub(crate) const PRIMARY: u8 = 40;

/// The bank is unsigned, so only what a node has kept stands between it and the thief.
pub(crate) fn hijacked_world() -> World {
    let mut world = World::with_bank(&[NS1], &[]);
    world.wait_for_members(NS1.1, BANK, &[NS1]);
    world.hijack(THIEF);
    for host in EVERYONE {
        world.wait_for_alarm(host, DISPUTE);
    }
    assert_eq!(world.resolve(PLAIN, BANK), FALSE);
    world
}

/// The dates of the bank's claim, hold-down and alarm. They would move if the node learned anew.
#[track_caller]
pub(crate) fn dispute(world: &World, host: u8) -> Value {
    let step = world.explain(host, BANK);
    assert_eq!(step["verdict"], "disputed", "host {host}: {step}");
    let reply = world.server(host).control(&["alarms"]);
    let alarms = reply.get("alarms").unwrap_or(&reply).as_array().unwrap();
    let alarm = alarms.iter().find(|alarm| alarm["kind"] == "disputed");
    json!({
        "since": step["claim"]["since"].as_u64().unwrap(),
        "agreed_at": step["claim"]["agreed_at"].as_u64().unwrap(),
        "hold_down": step["claim"]["hold_down"].as_u64().unwrap(),
        "alarm": alarm.expect("the dispute's alarm")["since"].as_u64().unwrap(),
    })
}

/// Gives a hub a zone that the TLD delegates to it, from the next [`World::apply`].
pub(crate) fn add_zone(world: &mut World, hub: Ns) -> &'static str {
    let zone = hub.0.strip_prefix("ns.").unwrap();
    world.delegate(zone, &[hub], &[]);
    world.serve(hub.1, zone, &[hub], TRUE, &[]);
    zone
}

/// Makes a member announce, by adding or dropping a claim that no parent backs.
pub(crate) fn stir(world: &mut World, member: Ns) {
    let zone = format!("spare{}.example.", member.1);
    if world.host(member.1).zones.remove(&zone).is_none() {
        world.serve(member.1, &zone, &[member], TRUE, &[]);
    }
    world.apply_to(member.1);
}

pub(crate) fn sequence(folder: &Folder) -> u64 {
    let text = folder.read("state/overlay.sequence");
    text.trim().strip_prefix("1 ").unwrap().parse().unwrap()
}

#[track_caller]
pub(crate) fn wait_for_announcement(folder: &Folder, after: u64) {
    wait_until("a higher number is used", || sequence(folder) > after);
}

pub(crate) fn has_alarm(world: &World, host: u8, kind: &str) -> bool {
    let alarms = world.alarms(host);
    alarms.iter().any(|alarm| alarm.starts_with(kind))
}

/// A server whose wall clock is off by what the file `clock` says, such as `-1d`.
pub(crate) fn serve_with_clock(folder: &Folder, offset: &str) -> Command {
    let ask = ["-m", "-f", "+0", "printenv", "LD_PRELOAD"];
    let library = run_tool(Command::new("faketime").args(ask));
    folder.write("clock", offset);
    let mut command = folder.command(BINARY, &SERVE);
    command.envs([
        ("LD_PRELOAD", library.trim()),
        ("FAKETIME_TIMESTAMP_FILE", "clock"),
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ("NO_FAKE_STAT", "1"),
    ]);
    command
}

/// Writes a version of [`COPIED`] in which every address gives the serial away.
pub(crate) fn write_copied(folder: &Folder, serial: u32, hosts: usize) {
    let address = std::net::Ipv4Addr::from(serial);
    let mut text = format!("$ORIGIN {COPIED}\n@ 60 SOA ns.test. a.test. {serial} 60 1 604800 1\n");
    text += "@ 60 NS ns.test.\n";
    text.extend((0..hosts).map(|host| format!("h{host} 60 A {address}\n")));
    folder.write("copy.zone", text);
}

pub(crate) fn start_primary(net: &Net, hosts: usize) -> Server {
    let (folder, listen) = (Folder::new(), net.dns(PRIMARY));
    write_copied(&folder, 1, hosts);
    let config = format!(
        "[nameserver]\nlisten = [\"{listen}\"]\n[[nameserver.zone]]\nname = \"{COPIED}\"\n\
         file = \"copy.zone\"\nallow_transfer = [\"127.0.0.0/8\"]\n"
    );
    Server::start(folder, &config)
}

pub(crate) fn secondary_zone(net: &Net) -> String {
    let primary = net.dns(PRIMARY);
    format!("[[nameserver.zone]]\nname = \"{COPIED}\"\nprimaries = [\"{primary}\"]\n")
}
