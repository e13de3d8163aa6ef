//! Zones as an operator meets them: `zone check`, reloads, and a secondary that is killed.

use std::time::Duration;

use transport::{Rcode, Type};

use crate::support::*;

fn zone(serial: u32, body: &str) -> String {
    format!(
        "$TTL 300\n@ SOA ns hostmaster {serial} 1 1 86400 60\n@ NS ns\nns A 192.0.2.53\n{body}\n"
    )
}

fn config(net: &Net, host: u8, zone_keys: &str) -> String {
    let address = net.dns(host);
    format!(
        "[nameserver]\nlisten = ['{address}']\nrate_limit = 0\n[[nameserver.zone]]\nname = 'example'\n{zone_keys}"
    )
}

fn serial(net: &Net, host: u8) -> Option<u32> {
    Some(
        ask(net.dns(host), "example", Type::SOA)
            .answer
            .first()?
            .soa()?
            .serial,
    )
}

#[test]
fn zone_check_fails_on_errors_and_with_strict_on_warnings() {
    let folder = Folder::new();
    folder.write("example.zone", zone(7, "sub NS ns.sub"));
    let warned = folder.try_dsecdns(&["zone", "check", "example.zone"]);
    assert_eq!(warned.status.code(), Some(0));
    assert_eq!(
        text(&warned.stdout),
        "example. loads: serial 7, 4 records, 1 warning\n"
    );
    assert!(text(&warned.stderr).contains("example.zone:5: the name server ns.sub.example."));
    let strict = folder.try_dsecdns(&["zone", "check", "example.zone", "--strict"]);
    assert_eq!(strict.status.code(), Some(1));

    folder.write("bad", zone(7, "ns CNAME www"));
    let failed = folder.try_dsecdns(&["zone", "check", "bad", "--origin", "example"]);
    assert_eq!(failed.status.code(), Some(1));
    assert!(text(&failed.stderr).starts_with("bad:5: ns.example. has both a CNAME"));
    let json = folder.try_dsecdns(&["zone", "check", "bad", "--origin", "example", "--json"]);
    let report: serde_json::Value = serde_json::from_slice(&json.stdout).unwrap();
    assert_eq!(
        (json.status.code(), &report["errors"][0]["line"]),
        (Some(1), &5.into())
    );
}

#[test]
fn sighup_loses_no_query_and_a_broken_file_raises_an_alarm() {
    let (net, folder) = (Net::new(), Folder::new());
    folder.write("zone", zone(1, ""));
    let mut server = Server::start(folder, &config(&net, 1, "file = 'zone'"));
    std::thread::scope(|scope| {
        let reloads = scope.spawn(|| {
            for next in 2..12 {
                server.folder.write("zone", zone(next, ""));
                server.process().signal("HUP");
                wait_until("the new serial is served", || serial(&net, 1) == Some(next));
            }
        });
        let bytes = query("ns.example", Type::A).encode();
        while !reloads.is_finished() {
            let reply = exchange_udp(net.dns(1), &bytes, PATIENCE).expect("an answer");
            assert_eq!(reply.answer.len(), 1);
        }
    });

    server.folder.write("zone", zone(12, "www A nowhere"));
    server.process().signal("HUP");
    wait_until("there is an alarm", || {
        let output = server.folder.try_dsecdns(&["alarms", "-c", "dsecdns.toml"]);
        text(&output.stdout).contains("zone:5")
    });
    assert_eq!(serial(&net, 1), Some(11));
}

#[test]
fn a_secondary_killed_during_transfers_restarts_with_a_whole_zone_and_no_older_one() {
    let version = |serial| zone(serial, &format!("$GENERATE 1-2000 h$ TXT {serial}"));
    let (net, folder) = (Net::new(), Folder::new());
    folder.write("zone", version(1));
    let primary = Server::start(
        folder,
        &config(&net, 1, "file = 'zone'\nallow_transfer = ['127.0.0.0/8']"),
    );
    let mut secondary = Server::start(
        Folder::new(),
        &config(&net, 2, &format!("primaries = ['{}']", net.dns(1))),
    );
    let mut seen = wait_for("the first transfer", || serial(&net, 2));
    for next in 2..14 {
        primary.folder.write("zone", version(next));
        primary.reload();
        // A secondary asks as soon as it starts, so the next kill falls near its transfer.
        secondary.restart();
        std::thread::sleep(Duration::from_millis(rand::random_range(0..150)));
        let now = serial(&net, 2).expect("the stored copy");
        assert!(now >= seen, "serial {now} after {seen}");
        seen = now;
    }
    wait_until("the secondary catches up", || serial(&net, 2) == Some(13));
    drop(primary);
    secondary.restart();
    let reply = ask(net.dns(2), "h2000.example", Type::TXT);
    assert_eq!(
        (reply.rcode, &reply.answer[0].data[1..]),
        (Rcode::NOERROR, &b"13"[..])
    );
}
