//! Stock clients against our resolver and nameserver, on every transport.

use std::process::Command;

use crate::support::*;

const HOST: &str = "dns.example";
const TLS_PORT: &str = "18853";
const HTTPS_PORT: &str = "18443";
const WWW: &str = "192.0.2.80";

/// A root zone that holds every name itself. `big.bank.lab` does not fit in a datagram.
fn zone(server: &str) -> String {
    format!(
        "$TTL 300\n. SOA a.root. admin.root. 1 3600 600 86400 300\n. NS a.root.\n\
         a.root. A {server}\nwww.bank.lab. A {WWW}\nalias.bank.lab. CNAME www.bank.lab.\n\
         six.bank.lab. AAAA 2001:db8::80\n80.2.0.192.in-addr.arpa. PTR www.bank.lab.\n\
         $GENERATE 1-200 big.bank.lab. A 198.51.100.$\n"
    )
}

const ZONE_TABLE: &str = "[[nameserver.zone]]\nname = \".\"\nfile = \"root.zone\"\n";

fn make_certificate(folder: &Folder) {
    let line = format!(
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -out tls.crt \
         -keyout tls.key -subj /CN={HOST} -addext subjectAltName=DNS:{HOST}"
    );
    run_tool(&mut folder.command("openssl", &line.split(' ').collect::<Vec<_>>()));
}

/// One process, with a nameserver at host 1 and a resolver at host 2.
struct World {
    net: Net,
    server: Server,
}

impl World {
    fn start() -> Self {
        let (net, folder) = (Net::new(), Folder::new());
        folder.write("root.zone", zone(&net.ip(1).to_string()));
        folder.write("root.hints", net.root_hints(1));
        make_certificate(&folder);
        let listeners = |host| {
            let (plain, ip) = (net.dns(host), net.ip(host));
            format!(
                "listen = [\"{plain}\"]\nlisten_tls = [\"{ip}:{TLS_PORT}\"]\n\
                 listen_https = [\"{ip}:{HTTPS_PORT}\"]\nlisten_quic = [\"{ip}:{TLS_PORT}\"]\n\
                 tls_certificate = \"tls.crt\"\ntls_key = \"tls.key\"\n"
            )
        };
        let config = format!(
            "[nameserver]\n{}{ZONE_TABLE}[resolver]\n{}{}dnssec = false\n",
            listeners(1),
            listeners(2),
            net.resolver_keys()
        );
        let server = Server::start(folder, &config);
        Self { net, server }
    }

    /// `dig` or `kdig`, which checks the certificate where the port is an encrypted one.
    fn command(&self, tool: &str, host: u8, port: &str, words: &str) -> Command {
        let server = format!("@{}", self.net.ip(host));
        let mut command = self.server.folder.command(tool, &[&server, "-p", port]);
        if [TLS_PORT, HTTPS_PORT].contains(&port) {
            command.args(["+tls-ca=tls.crt", &format!("+tls-hostname={HOST}")]);
        }
        command.arg("+timeout=20").args(words.split(' '));
        command
    }

    fn assert_answers(&self, tool: &str, port: &str, mode: &str) {
        for host in [1, 2] {
            let ask = |name| {
                let words = format!("{mode} +short {name} A");
                run_tool(&mut self.command(tool, host, port, &words))
            };
            let context = format!("{tool} {mode} at host {host}");
            assert_eq!(ask("www.bank.lab").trim(), WWW, "{context}");
            let big = ask("big.bank.lab");
            assert_eq!(big.matches("198.51.100.").count(), 200, "{context}");
        }
    }
}

#[test]
fn dig_is_answered_over_udp_tcp_tls_and_https() {
    let (world, plain) = (World::start(), DNS_PORT.to_string());
    for mode in ["+notcp", "+noedns", "+tcp +keepalive"] {
        world.assert_answers("dig", &plain, mode);
    }
    world.assert_answers("dig", TLS_PORT, "+tls +padding=128");
    world.assert_answers("dig", HTTPS_PORT, "+https");
    world.assert_answers("dig", HTTPS_PORT, "+https-get");
}

#[test]
fn kdig_is_answered_over_udp_tcp_tls_https_and_quic() {
    let (world, plain) = (World::start(), DNS_PORT.to_string());
    world.assert_answers("kdig", &plain, "+edns");
    world.assert_answers("kdig", &plain, "+tcp");
    world.assert_answers("kdig", TLS_PORT, "+tls");
    world.assert_answers("kdig", HTTPS_PORT, "+https");
    world.assert_answers("kdig", HTTPS_PORT, "+https +https-get");
    world.assert_answers("kdig", TLS_PORT, "+quic");
}

#[test]
fn kdig_gets_padded_replies() {
    let world = World::start();
    for (port, mode) in [
        (TLS_PORT, "+tls"),
        (HTTPS_PORT, "+https"),
        (TLS_PORT, "+quic"),
    ] {
        let words = format!("{mode} +padding alias.bank.lab A");
        let output = run_tool(&mut world.command("kdig", 2, port, &words));
        assert!(output.contains("Received 468 B"), "{output}");
    }
}

#[test]
fn dig_falls_back_from_a_later_edns_version_and_accepts_our_cookie() {
    let (world, plain) = (World::start(), DNS_PORT.to_string());
    let output = run_tool(&mut world.command("dig", 1, &plain, "+edns=1 www.bank.lab"));
    for expected in ["BADVERS, retrying with EDNS version 0", "(good)", WWW] {
        assert!(output.contains(expected), "{output}");
    }
}

#[test]
fn a_renewed_certificate_is_shown_after_a_reload() {
    let world = World::start();
    make_certificate(&world.server.folder);
    let mut before = world.command("kdig", 2, TLS_PORT, "+tls www.bank.lab");
    assert!(!before.output().unwrap().status.success());
    world.server.reload();
    world.assert_answers("kdig", TLS_PORT, "+tls");
    world.assert_answers("kdig", HTTPS_PORT, "+https");
}

/// Serves `config` in network and mount namespaces of its own, after the shell line `setup`.
fn start_isolated(folder: Folder, config: &str, setup: &str) -> Server {
    let script = format!("ip link set lo up && {setup} && exec \"$0\" serve -c dsecdns.toml");
    let command = folder.command(
        "unshare",
        &["--net", "--mount", "sh", "-c", &script, BINARY],
    );
    let mut server = Server::stopped(folder);
    server.write_config(config);
    server.restart_with(command);
    server
}

fn inside(server: &mut Server, line: &str) -> Command {
    let id = server.process().id().to_string();
    let mut command = Command::new("nsenter");
    command.args(["--net", "--mount", "--target", &id]);
    command.args(line.split(' '));
    command
}

#[test]
fn glibc_resolves_through_us_on_port_53() {
    let folder = Folder::new();
    folder.write("root.zone", zone("127.0.0.2"));
    folder.write("root.hints", ". 300 NS a.root.\na.root. 300 A 127.0.0.2\n");
    folder.write("resolv.conf", "nameserver 127.0.0.1\noptions timeout:20\n");
    folder.write("nsswitch.conf", "hosts: dns\n");
    let config = format!(
        "[nameserver]\nlisten = [\"127.0.0.2:53\"]\n{ZONE_TABLE}[resolver]\n\
         listen = [\"127.0.0.1:53\"]\nroot_hints = \"root.hints\"\nask_loopback = true\n\
         dnssec = false\nspecial_names = false\n"
    );
    let setup = "mount --bind resolv.conf /etc/resolv.conf && \
                 mount --bind nsswitch.conf /etc/nsswitch.conf";
    let mut server = start_isolated(folder, &config, setup);
    let mut getent = |name| inside(&mut server, &format!("getent hosts {name}"));
    for (name, expected) in [
        ("www.bank.lab", "192.0.2.80 www.bank.lab"),
        ("alias.bank.lab", "192.0.2.80 www.bank.lab alias.bank.lab"),
        ("six.bank.lab", "2001:db8::80 six.bank.lab"),
        (WWW, "192.0.2.80 www.bank.lab"),
    ] {
        let output = run_tool(&mut getent(name));
        assert_eq!(
            output.split_whitespace().collect::<Vec<_>>().join(" "),
            expected
        );
    }
    assert_eq!(run_tool(&mut getent("big.bank.lab")).lines().count(), 200);
    assert_eq!(getent("missing.bank.lab").status().unwrap().code(), Some(2));
}

/// dig ignores a reply from any address but the one that it asked.
#[test]
fn wildcard_listeners_of_both_families_reply_from_the_address_that_was_asked() {
    let folder = Folder::new();
    folder.write("root.zone", zone("127.0.0.1"));
    let config = format!("[nameserver]\nlisten = [\"0.0.0.0:53\", \"[::]:53\"]\n{ZONE_TABLE}");
    let mut server = start_isolated(folder, &config, "ip address add fd00::53 dev lo nodad");
    for ends in [
        "-b 127.0.0.1 @127.0.0.53",
        "-b ::1 @fd00::53",
        "-b fd00::53 @::1",
    ] {
        for mode in ["+notcp", "+tcp"] {
            let line = format!("dig {ends} {mode} +short +timeout=20 www.bank.lab");
            assert_eq!(
                run_tool(&mut inside(&mut server, &line)).trim(),
                WWW,
                "{line}"
            );
        }
    }
}
