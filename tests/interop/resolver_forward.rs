//! Our resolver forwarding to Unbound over TLS and HTTPS.

use std::net::TcpStream;

use transport::{Rcode, Type};

use crate::support::*;

const TLS_PORT: u16 = 18_853;
const HTTPS_PORT: u16 = 18_443;

fn openssl(folder: &Folder, line: &str) {
    let key = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
    let line = format!("{key} {line}");
    run_tool(&mut folder.command("openssl", &line.split(' ').collect::<Vec<_>>()));
}

/// It answers every name from local data, so it never asks anyone.
fn unbound(net: &Net, folder: &Folder) -> Process {
    let ip = net.ip(1);
    let config = format!(
        "server:\n interface: {ip}@{TLS_PORT}\n interface: {ip}@{HTTPS_PORT}\n\
         tls-port: {TLS_PORT}\n https-port: {HTTPS_PORT}\n\
         tls-service-pem: tls.crt\n tls-service-key: tls.key\n\
         username: \"\"\n chroot: \"\"\n directory: \"{}\"\n pidfile: \"\"\n use-syslog: no\n\
         module-config: iterator\n do-not-query-address: 0.0.0.0/0\n do-ip6: no\n\
         local-zone: . redirect\n local-data: \". A 192.0.2.80\"\n",
        folder.path().display()
    );
    let path = folder.write("unbound.conf", config);
    let words = ["-d", "-c", path.to_str().unwrap()];
    let process = Process::spawn(&mut folder.command("unbound", &words));
    wait_until("Unbound listens", || {
        TcpStream::connect((ip, HTTPS_PORT)).is_ok()
    });
    process
}

#[test]
fn forwarders_are_asked_over_tls_and_https_only_under_their_own_name() {
    let (net, folder) = (Net::new(), Folder::new());
    openssl(&folder, "-out ca.crt -keyout ca.key -subj /CN=authority");
    openssl(
        &folder,
        "-out tls.crt -keyout tls.key -subj /CN=dns.lab -CA ca.crt -CAkey ca.key \
         -addext subjectAltName=DNS:dns.lab -addext basicConstraints=CA:false",
    );
    let _unbound = unbound(&net, &folder);
    folder.write("root.hints", net.root_hints(9));
    let zones = [
        ("tls", TLS_PORT, "tls_name = 'dns.lab'", true),
        (
            "https",
            HTTPS_PORT,
            "url = 'https://dns.lab/dns-query'",
            true,
        ),
        ("other-tls", TLS_PORT, "tls_name = 'other.lab'", false),
        (
            "other-https",
            HTTPS_PORT,
            "url = 'https://other.lab/dns-query'",
            false,
        ),
    ];
    let tables = zones.map(|(zone, port, how, _)| {
        let to = format!("{}:{port}", net.ip(1));
        format!("[[resolver.forward]]\nzone = '{zone}'\nto = ['{to}']\n{how}\ntls_ca = 'ca.crt'\n")
    });
    let (listen, keys) = (net.dns(2), net.resolver_keys());
    let config = format!("[resolver]\nlisten = ['{listen}']\ndnssec = false\n{keys}");
    let _server = Server::start(folder, &(config + &tables.concat()));
    for (zone, _, _, trusted) in zones {
        for host in ["first", "second"] {
            let reply = ask(listen, &format!("{host}.{zone}"), Type::A);
            match trusted {
                true => assert_eq!(addresses(&reply), ["192.0.2.80"], "{zone}"),
                false => assert_eq!(reply.rcode, Rcode::SERVFAIL, "{zone}"),
            }
        }
    }
}
