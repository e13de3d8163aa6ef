//! Stock Unbound resolves and validates through our nameservers, whose zones BIND's tools sign.
//! It follows delegations only to port 53, so this needs root.

use std::net::SocketAddr;

use transport::{Flags, Rcode, Type};

use crate::support::*;

const DATA: &str = "www A 192.0.2.1\n*.w A 192.0.2.2\na.b.ent A 192.0.2.3\nf.*.e A 192.0.2.4\n\
    alias CNAME x.w\nlost CNAME gone\nold DNAME w\n";

/// Serves `origin` at `host`, signed with these flags if any, and gives its DS record.
fn serve(
    net: &Net,
    host: u8,
    origin: &str,
    body: &str,
    signing: Option<&[&str]>,
) -> (Server, String) {
    let (folder, ip) = (Folder::new(), net.ip(host));
    let head = format!(
        "$ORIGIN {origin}\n$TTL 300\n@ SOA ns hostmaster 1 3600 600 86400 60\n@ NS ns\nns A {ip}\n"
    );
    folder.write("zone", head + body);
    let (mut file, mut ds) = ("zone", String::new());
    if let Some(flags) = signing {
        run_tool(&mut folder.command(
            "dnssec-keygen",
            &["-a", "ECDSAP256SHA256", "-f", "KSK", origin],
        ));
        run_tool(
            folder
                .command("dnssec-signzone", flags)
                .args(["-S", "-z", "-o", origin, "zone"]),
        );
        (file, ds) = ("zone.signed", folder.read(&format!("dsset-{origin}")));
    }
    let config = format!(
        "[nameserver]\nlisten = ['{ip}:53']\n[[nameserver.zone]]\nname = '{origin}'\nfile = '{file}'"
    );
    (Server::start(folder, &config), ds)
}

fn unbound(net: &Net, folder: &Folder, anchor: &str) -> (Process, SocketAddr) {
    folder.write(
        "hints",
        format!(". 3600 NS ns.\nns. 3600 A {}\n", net.ip(1)),
    );
    folder.write("anchor", anchor);
    let (path, ip) = (folder.path().display(), net.ip(53));
    let config = format!(
        "server:\n interface: {ip}@{DNS_PORT}\n username: \"\"\n chroot: \"\"\n directory: {path}\n \
         pidfile: \"\"\n use-syslog: no\n val-log-level: 2\n root-hints: hints\n trust-anchor-file: anchor\n \
         do-not-query-localhost: no\n do-ip6: no\n outgoing-interface: {ip}\n aggressive-nsec: no\n"
    );
    let config = folder.write("unbound.conf", config);
    let process = Process::spawn(folder.command("unbound", &["-d", "-c"]).arg(config));
    wait_until("Unbound listens", || {
        std::net::TcpStream::connect(net.dns(53)).is_ok()
    });
    (process, net.dns(53))
}

#[test]
fn unbound_validates_every_kind_of_answer() {
    let (net, folder) = (Net::new(), Folder::new());
    let kinds: [(&str, &[&str]); 3] = [
        ("nsec.", &[]),
        ("nsec3.", &["-3", "-"]),
        ("optout.", &["-3", "abcd", "-A"]),
    ];
    let (mut servers, mut delegations) = (Vec::new(), String::new());
    for (host, (origin, flags)) in (10..).step_by(2).zip(kinds) {
        let child = format!("plain.deep.{origin}");
        servers.push(serve(&net, host + 1, &child, DATA, None).0);
        let body = format!(
            "{DATA}{child} NS ns.{child}\nns.{child} A {}\n",
            net.ip(host + 1)
        );
        let (server, ds) = serve(&net, host, origin, &body, Some(flags));
        servers.push(server);
        delegations += &format!(
            "{origin} NS ns.{origin}\nns.{origin} A {}\n{ds}",
            net.ip(host)
        );
    }
    let (_root, anchor) = serve(&net, 1, ".", &delegations, Some(&[]));
    let (_unbound, resolver) = unbound(&net, &folder, &anchor);

    for (origin, _) in kinds {
        // Opt-out cannot prove that a name is missing (RFC 5155, 9.2).
        let denials = origin != "optout.";
        for (name, qtype, rcode, address, authentic) in [
            ("www", Type::A, Rcode::NOERROR, Some("192.0.2.1"), true),
            ("www", Type::MX, Rcode::NOERROR, None, true),
            ("b.ent", Type::A, Rcode::NOERROR, None, true),
            ("x.y.ent", Type::A, Rcode::NXDOMAIN, None, denials),
            ("x.y.w", Type::A, Rcode::NOERROR, Some("192.0.2.2"), denials),
            ("z.w", Type::MX, Rcode::NOERROR, None, denials),
            ("x.e", Type::A, Rcode::NOERROR, None, denials),
            ("alias", Type::A, Rcode::NOERROR, Some("192.0.2.2"), denials),
            ("lost", Type::A, Rcode::NXDOMAIN, None, denials),
            ("q.old", Type::A, Rcode::NOERROR, Some("192.0.2.2"), denials),
            ("plain.deep", Type::DS, Rcode::NOERROR, None, denials),
            (
                "www.plain.deep",
                Type::A,
                Rcode::NOERROR,
                Some("192.0.2.1"),
                false,
            ),
        ] {
            let reply = ask(resolver, &format!("{name}.{origin}"), qtype);
            let found = addresses(&reply).pop();
            let got = (
                reply.rcode,
                found.as_deref(),
                reply.flags.contains(Flags::AD),
            );
            assert_eq!(got, (rcode, address, authentic), "{name}.{origin} {qtype}");
        }
    }
    let missing = ask(resolver, "nowhere.", Type::A);
    assert_eq!(
        (missing.rcode, missing.flags.contains(Flags::AD)),
        (Rcode::NXDOMAIN, true)
    );
}
