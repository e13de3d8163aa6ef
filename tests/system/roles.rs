//! How roles share a process and a socket, and what bad packets get.

use std::net::{Ipv4Addr, TcpStream, UdpSocket};
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use transport::{Flags, Message, Rcode, Type};

use crate::support::*;

const HEAD: &str = "$TTL 60\n@ SOA ns hostmaster 1 60 60 60 60\n@ NS ns\n";

/// A root with `far.`, and a server for `near.` that also resolves for host 9 alone.
fn both_roles(net: &Net) -> (Server, Server) {
    let folder = Folder::new();
    folder.write(
        "root",
        format!("{HEAD}ns A {}\nwww.far A 192.0.2.7\n", net.ip(1)),
    );
    let section = |host, zone, file| {
        format!(
            "[nameserver]\nlisten = ['{}']\nrate_limit = 0\nzone = [{{ name = '{zone}', file = '{file}' }}]\n",
            net.dns(host)
        )
    };
    let root = Server::start(folder, &section(1, ".", "root"));
    let folder = Folder::new();
    folder.write("root.hints", net.root_hints(1));
    folder.write(
        "near",
        format!("{HEAD}ns A 192.0.2.1\nout CNAME www.far.\n"),
    );
    let config = format!(
        "{}[resolver]\nlisten = ['{}']\nallow = ['{}']\ndnssec = false\n{}[log]\nqueries = true\nformat = 'json'\n",
        section(2, "near", "near"),
        net.dns(2),
        net.ip(9),
        net.resolver_keys()
    );
    (root, Server::start(folder, &config))
}

fn ask_from(net: &Net, host: u8, name: &str) -> Message {
    let socket = UdpSocket::bind((net.ip(host), 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
        .send_to(&query(name, Type::A).encode(), net.dns(2))
        .unwrap();
    let mut reply = [0; 1500];
    let length = socket.recv(&mut reply).unwrap();
    Message::decode(&reply[..length]).unwrap()
}

#[test]
fn one_socket_serves_zones_to_all_and_recursion_only_to_allowed_clients() {
    let net = Net::new();
    let (_root, server) = both_roles(&net);
    for host in [8, 9] {
        let reply = ask_from(&net, host, "ns.near");
        assert_eq!(addresses(&reply), ["192.0.2.1"]);
        assert!(reply.flags.contains(Flags::AA));
        assert_eq!(reply.flags.contains(Flags::RA), host == 9);
    }
    assert_eq!(addresses(&ask_from(&net, 9, "www.far")), ["192.0.2.7"]);
    assert_eq!(ask_from(&net, 8, "www.far").rcode, Rcode::REFUSED);
    assert_eq!(addresses(&ask_from(&net, 9, "out.near")), ["192.0.2.7"]);
    assert_eq!(ask_from(&net, 8, "out.near").answer.len(), 1);

    let log = server.log();
    let lines = log
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    assert_eq!(lines.filter(|line| line["name"] == "out.near.").count(), 2);
}

#[test]
fn each_role_gives_a_cookie_to_a_query_without_a_question() {
    let net = Net::new();
    let _servers = both_roles(&net);
    let folder = Folder::new();
    folder.write("root.hints", net.root_hints(1));
    let (listen, keys) = (net.dns(3), net.resolver_keys());
    let _resolver = Server::start(
        folder,
        &format!("[resolver]\nlisten = ['{listen}']\n{keys}"),
    );
    for host in [1, 2, 3] {
        let mut message = query(".", Type::A);
        message.question = None;
        let reply = ask_for_cookie(net.dns(host), message);
        assert_eq!((reply.rcode, reply.question), (Rcode::NOERROR, None));
    }
}

#[test]
fn damaged_packets_get_formerr_or_silence_and_never_a_panic() {
    let net = Net::new();
    let (_root, mut server) = both_roles(&net);
    let good = query("ns.near", Type::A).encode();
    for length in 12..good.len() {
        let reply = exchange_udp(net.dns(2), &good[..length], PATIENCE).unwrap();
        assert_eq!(reply.rcode, Rcode::FORMERR, "cut at {length}");
    }
    assert!(exchange_udp(net.dns(2), &good[..11], Duration::from_millis(200)).is_none());

    let (socket, mut random) = (
        UdpSocket::bind((net.ip(9), 0)).unwrap(),
        StdRng::seed_from_u64(1),
    );
    for _ in 0..40 {
        for _ in 0..50 {
            let mut packet = good.clone();
            for _ in 0..3 {
                packet[random.random_range(2..good.len())] = random.random();
            }
            socket.send_to(&packet, net.dns(2)).unwrap();
        }
        assert_eq!(addresses(&ask_from(&net, 8, "ns.near")), ["192.0.2.1"]);
    }
    assert!(!server.log().contains("panicked"));
    server.process().signal("TERM");
    assert!(server.process().wait().success());
}

#[test]
fn a_zone_file_is_served_with_no_config_and_systemd_hears_when() {
    let (net, folder) = (Net::new(), Folder::new());
    folder.write(
        "near.zone",
        format!("{HEAD}ns A {}\n", Ipv4Addr::new(192, 0, 2, 1)),
    );
    let notifications = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    notifications.set_read_timeout(Some(PATIENCE)).unwrap();
    let listen = net.dns(1).to_string();
    let mut command = folder.command(BINARY, &["nameserver", "near.zone", "--listen", &listen]);
    let _server = Process::spawn(command.env("NOTIFY_SOCKET", folder.path().join("notify")));

    let mut heard = [0; 64];
    let length = notifications.recv(&mut heard).unwrap();
    assert_eq!(text(&heard[..length]).trim(), "READY=1");
    TcpStream::connect(net.dns(1)).unwrap();
    assert_eq!(
        addresses(&ask(net.dns(1), "ns.near", Type::A)),
        ["192.0.2.1"]
    );
    assert!(!folder.path().join("state").exists());
}
