//! Transfers with TSIG to and from other servers: the whole zone, then NOTIFY and a difference.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use transport::Type;

use crate::support::*;
use crate::transfer_peers::{Make, Peer, SECRET, free_address};

/// Enough for a transfer of many messages.
const HOSTS: usize = 3000;

/// The refresh timer is long, so only NOTIFY can bring a change in time.
fn zone(serial: u32, hosts: usize) -> String {
    let head = format!(
        "$ORIGIN example.\n$TTL 300\n@ SOA ns hostmaster {serial} 86400 1 864000 60\n@ NS ns\n\
         ns A 127.0.0.1\n@ MX {serial} ns\nonly{serial} TXT \"a b\" c\nttl {serial} AAAA ::1\n\
         *.w CNAME ns\nold DNAME w\n_s._tcp SRV 1 2 3 ns\nodd TYPE65280 \\# 2 abcd\n\
         sub NS ns.sub\nns.sub A 127.0.0.1\n"
    );
    let hosts = (0..hosts).map(|index| format!("h{index} A 192.0.2.{}\n", index % 250));
    [head].into_iter().chain(hosts).collect()
}

fn config(address: SocketAddr, role: &str) -> String {
    format!(
        "[nameserver]\nlisten = ['{address}']\n\
         [[nameserver.key]]\nname = 'transfer'\nsecret = '{SECRET}'\n\
         [[nameserver.zone]]\nname = 'example'\nallow_transfer = ['127.0.0.1 key transfer']\n{role}"
    )
}

#[track_caller]
fn wait_for_serial(server: SocketAddr, serial: u32) {
    let bytes = query("example", Type::SOA).encode();
    wait_until(&format!("{server} has serial {serial}"), || {
        let reply = exchange_udp(server, &bytes, Duration::from_secs(1));
        reply
            .and_then(|reply| reply.answer.first()?.soa())
            .is_some_and(|soa| soa.serial == serial)
    });
}

/// Both servers have this serial, and `dig` gets the same records from each.
#[track_caller]
fn assert_in_step(servers: [SocketAddr; 2], serial: u32, hosts: usize) {
    let [first, second] = servers.map(|server| {
        wait_for_serial(server, serial);
        let (key, port) = (
            format!("hmac-sha256:transfer:{SECRET}"),
            server.port().to_string(),
        );
        let arguments = [
            "@127.0.0.1",
            "-p",
            &port,
            "-y",
            &key,
            "example",
            "AXFR",
            "+noall",
            "+answer",
            "+time=60",
        ];
        let output = run_tool(Command::new("dig").args(arguments));
        let mut lines: Vec<_> = output.lines().map(str::to_owned).collect();
        lines.sort_unstable();
        lines
    });
    assert_eq!((first.len(), second.len()), (hosts + 13, hosts + 13));
    assert_eq!(first.iter().zip(&second).find(|(a, b)| a != b), None);
}

/// Whether each transfer in the log was incremental.
fn transfers(server: &Server, event: &str) -> Vec<bool> {
    let log = server.log();
    let lines = log.lines().filter(|line| line.contains(event));
    lines
        .map(|line| line.contains("incremental=true"))
        .collect()
}

fn as_secondary_of(make: Make, hosts: usize) {
    let (ours, theirs) = (free_address(), free_address());
    let peer = Peer::start(make, theirs, ours, Some(&zone(1, hosts)));
    wait_for_serial(theirs, 1);
    let role = format!("primaries = ['{theirs} key transfer']");
    let mut server = Server::start(Folder::new(), &config(ours, &role));
    wait_for_serial(ours, 1);

    peer.folder.write("zone", zone(2, hosts));
    peer.process.signal("HUP");
    assert_in_step([theirs, ours], 2, hosts);
    assert_eq!(transfers(&server, "transfer received"), [false, true]);

    drop(peer);
    server.restart();
    assert_eq!(addresses(&ask(ours, "h7.example", Type::A)), ["192.0.2.7"]);
}

fn as_primary_of(make: Make, hosts: usize) {
    let (ours, theirs, folder) = (free_address(), free_address(), Folder::new());
    folder.write("zone", zone(1, hosts));
    let role = format!("file = 'zone'\nnotify = ['{theirs} key transfer']");
    let server = Server::start(folder, &config(ours, &role));
    let _peer = Peer::start(make, theirs, ours, None);
    wait_for_serial(theirs, 1);

    let before = transfers(&server, "sending a transfer").len();
    server.folder.write("zone", zone(2, hosts));
    server.reload();
    wait_for_serial(theirs, 2);
    let sent = transfers(&server, "sending a transfer").split_off(before);
    assert!(!sent.is_empty() && !sent.contains(&false), "{sent:?}");
    assert_in_step([theirs, ours], 2, hosts);
}

#[test]
fn a_zone_is_transferred_from_bind() {
    as_secondary_of(Make::Bind, HOSTS);
}

#[test]
fn a_zone_is_transferred_from_knot() {
    as_secondary_of(Make::Knot, HOSTS);
}

#[test]
fn a_zone_is_transferred_from_nsd() {
    as_secondary_of(Make::Nsd, HOSTS);
}

#[test]
fn a_zone_is_transferred_to_bind() {
    as_primary_of(Make::Bind, HOSTS);
}

#[test]
fn a_zone_is_transferred_to_knot() {
    as_primary_of(Make::Knot, HOSTS);
}

#[test]
fn a_zone_is_transferred_to_nsd() {
    as_primary_of(Make::Nsd, HOSTS);
}

#[test]
fn a_million_records_are_transferred_in_and_out() {
    as_secondary_of(Make::Knot, 1_000_000);
    as_primary_of(Make::Knot, 1_000_000);
}
