//! The admin port of a running server.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

use crate::support::*;

const ZONE: &str = "$TTL 60\n@ SOA ns h 7 1h 1h 1d 60\n@ NS ns\nns A 192.0.2.1\n";

struct Admin {
    server: Server,
    address: SocketAddr,
    net: Net,
}

impl Admin {
    fn start() -> Self {
        let (net, folder) = (Net::new(), Folder::new());
        let address = SocketAddr::new(net.ip(1), 18_053);
        folder.write("a.zone", ZONE);
        let config = format!(
            "[admin]\nlisten = \"{address}\"\nhosts = [\"dns.corp.example\"]\n\
             [nameserver]\nlisten = [\"{}\"]\n\
             [[nameserver.zone]]\nname = \"a.example\"\nfile = \"a.zone\"\n",
            net.dns(1)
        );
        let server = Server::start(folder, &config);
        wait_until("the port is open", || TcpStream::connect(address).is_ok());
        Self {
            server,
            address,
            net,
        }
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// The whole reply to a request line and headers.
    fn send(&self, head: &str) -> String {
        let mut stream = self.connect();
        stream
            .write_all(format!("{head}\r\n\r\n").as_bytes())
            .unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        reply
    }

    fn get(&self, path: &str) -> String {
        let reply = self.send(&format!("GET {path} HTTP/1.1\r\nHost: {}", self.address));
        assert!(reply.starts_with("HTTP/1.1 200"), "{path}: {reply}");
        reply.split_once("\r\n\r\n").unwrap().1.to_owned()
    }

    fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path)).unwrap()
    }

    fn wait_for_metric(&self, line: &str) {
        wait_until(line, || {
            self.get("/metrics").lines().any(|ours| ours == line)
        });
    }
}

#[test]
fn metrics_count_queries() {
    let admin = Admin::start();
    ask(admin.net.dns(1), "gone.a.example", transport::Type::A);
    admin.wait_for_metric("dsecdns_nameserver_queries_total{outcome=\"nxdomain\"} 1");
    admin.wait_for_metric("dsecdns_zone_serial{zone=\"a.example.\"} 7");
}

#[test]
fn a_zone_that_no_longer_loads_raises_an_alarm_but_the_node_stays_healthy() {
    let admin = Admin::start();
    admin
        .server
        .folder
        .write("a.zone", format!("{ZONE}www A 192.0.2.300\n"));
    admin
        .server
        .folder
        .try_dsecdns(&["reload", "-c", "dsecdns.toml"]);
    admin.wait_for_metric("dsecdns_zone_stale{zone=\"a.example.\"} 1");
    wait_until("the alarm names the line", || {
        let alarm = &admin.json("/api/v1/alarms")["alarms"][0];
        alarm["text"]
            .as_str()
            .is_some_and(|text| text.contains("a.zone:5"))
    });
    assert_eq!(admin.get("/healthz"), "ok\n");
}

#[test]
fn status_has_the_fields_of_the_command_and_a_node_without_trust_has_no_graph() {
    let admin = Admin::start();
    let fields = |status: Value| Vec::from_iter(status.as_object().unwrap().keys().cloned());
    let command = admin.server.control(&["status"]);
    assert_eq!(fields(admin.json("/api/v1/status")), fields(command));
    assert_eq!(
        admin.json("/api/v1/graph")["nodes"],
        Value::Array(Vec::new())
    );
    assert_eq!(admin.json("/api/v1/zones")["total"], 0);
}

#[test]
fn only_reads_under_our_own_names_are_answered() {
    let admin = Admin::start();
    for (head, status) in [
        ("GET / HTTP/1.1\r\nHost: localhost:9000", "200"),
        ("HEAD /metrics HTTP/1.1\r\nHost: dns.corp.example", "200"),
        ("GET /api/v1/status HTTP/1.1\r\nHost: other.example", "403"),
        ("GET /nothing HTTP/1.1\r\nHost: other.example", "403"),
        (
            "GET / HTTP/1.1\r\nHost: localhost\r\nHost: other.example",
            "403",
        ),
        ("GET / HTTP/1.0", "403"),
        ("POST /api/v1/status HTTP/1.1\r\nHost: localhost", "405"),
        ("GET /nothing HTTP/1.1\r\nHost: localhost", "404"),
    ] {
        let reply = admin.send(head);
        assert_eq!(&reply[9..12], status, "{head}");
        assert!(reply.contains("content-security-policy: default-src 'none'"));
    }
}

#[test]
fn silent_clients_are_displaced_and_shut_nobody_out() {
    let admin = Admin::start();
    let mut silent: Vec<_> = (0..200).map(|_| admin.connect()).collect();
    assert_eq!(admin.get("/healthz"), "ok\n");
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0);
}
