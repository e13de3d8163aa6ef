//! Tests of a whole nameserver, through the interface that listeners use.

mod answers;
mod checks;
mod guards;
mod primary;
mod properties;
mod reloads;
mod secondary;
mod signed;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use transport::{
    Action, Edns, Endpoints, Handler, Listeners, Message, Name, Protocol, Query, Record, Request,
    Type,
};

use crate::{Config, Nameserver, ZoneState, ZoneStatus};

const CLIENT: &str = "192.0.2.99:4000";
const ONE_ZONE: &str = "[[zone]]\nname = 'example'\nfile = 'zone'\n";
const KEY: &str =
    "[[key]]\nname = 'k'\nsecret = 'c2VjcmV0IG9mIHRoZSB0ZXN0cywgMzIgYnl0ZXMgbG9uZw=='\n";

/// A master file for any origin.
fn zone_text(serial: u32, body: &str) -> String {
    format!(
        "$TTL 300\n@ SOA ns hostmaster {serial} 3600 600 86400 60\n@ NS ns\nns A 192.0.2.53\n{body}\n"
    )
}

/// `count` lines of address records.
fn hosts(count: usize) -> String {
    (0..count)
        .map(|index| format!("h{index} A 192.0.2.1\n"))
        .collect()
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// `NAME TYPE`, and `+do` for EDNS with that bit.
fn query(text: &str) -> Message {
    let words: Vec<_> = text.split(' ').collect();
    let mut query = Message::query(
        name(words[0]),
        Type::from_text(words[1].as_bytes()).unwrap(),
    );
    query.edns = words.contains(&"+do").then(|| Edns::new(true));
    query
}

/// Owner and type of each record; for a signature, `+` and the type that it covers.
fn outline(records: &[Record]) -> Vec<String> {
    let line = |record: &Record| match record.covers() {
        Some(covered) => format!("{} +{covered}", record.name),
        None => format!("{} {}", record.name, record.rtype),
    };
    records.iter().map(line).collect()
}

async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    for _ in 0..6000 {
        if holds() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("gave up waiting until {what}");
}

/// An address that refuses connections for as long as the socket lives.
fn dead_server() -> (tokio::net::TcpSocket, SocketAddr) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

fn listen(handler: impl Handler) -> (Listeners, SocketAddr) {
    let endpoints = Endpoints::plain(vec!["127.0.0.1:0".parse().unwrap()]);
    let listeners = Listeners::bind(&endpoints, 1, Arc::new(handler)).unwrap();
    let address = listeners.endpoints().listen[0];
    (listeners, address)
}

struct Lab {
    server: Nameserver,
    config: Config,
    folder: TempDir,
}

impl Lab {
    /// Serves `example.` with these records beside its SOA and NS.
    fn with_zone(body: &str) -> Self {
        Self::start(
            &format!("rate_limit = 0\n{ONE_ZONE}"),
            &[("zone", &zone_text(1, body))],
        )
    }

    fn start(config: &str, files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        for (file, text) in files {
            std::fs::write(folder.path().join(file), text).unwrap();
        }
        let config = parse_config(config, &folder);
        let server = Nameserver::start(&config, Some(folder.path())).unwrap();
        Self {
            server,
            config,
            folder,
        }
    }

    fn restart(&mut self) {
        self.server = Nameserver::start(&self.config, Some(self.folder.path())).unwrap();
    }

    fn reload_zone(&self, text: &str) {
        std::fs::write(self.folder.path().join("zone"), text).unwrap();
        self.server.reload(&self.config).unwrap();
    }

    fn reconfigure(&mut self, config: &str) {
        self.config = parse_config(config, &self.folder);
        self.server.reload(&self.config).unwrap();
    }

    fn status(&self) -> ZoneStatus {
        self.server.zones().remove(0)
    }

    async fn reaches(&self, serial: u32) {
        let reached =
            || (self.status().serial, self.status().state) == (Some(serial), ZoneState::Serving);
        eventually("the serial is served", reached).await;
    }

    fn send_bytes(&self, bytes: &[u8], protocol: Protocol, client: &str) -> Vec<Vec<u8>> {
        let request = Request::new(
            Query::parse(bytes).unwrap(),
            client.parse().unwrap(),
            protocol,
        );
        let mut reply = Vec::new();
        match self.server.handle(&request, &mut reply) {
            Action::Send => {
                assert!(reply.len() <= request.reply_limit());
                vec![reply]
            }
            Action::Stream(messages) => messages.collect(),
            _ => Vec::new(),
        }
    }

    fn send(&self, message: &Message, protocol: Protocol) -> Vec<Message> {
        let replies = self.send_bytes(&message.encode(), protocol, CLIENT);
        replies
            .iter()
            .map(|reply| Message::decode(reply).unwrap())
            .collect()
    }

    fn ask(&self, text: &str) -> Message {
        self.send(&query(text), Protocol::Tcp).remove(0)
    }

    fn ask_udp(&self, text: &str) -> Message {
        self.send(&query(text), Protocol::Udp).remove(0)
    }

    /// Every record of `example.`, in the store's order.
    fn contents(&self) -> Vec<Record> {
        let running = self.server.0.running.load();
        let version = running
            .catalog
            .get(b"\x07example\0")
            .unwrap()
            .slot
            .version
            .load_full()
            .unwrap();
        let records = version.zone.nodes_from(0).flat_map(|node| node.records());
        records.map(|record| record.to_record()).collect()
    }
}

fn parse_config(text: &str, folder: &TempDir) -> Config {
    let mut config: Config = toml::from_str(text).unwrap();
    config.rebase(folder.path());
    config
}
