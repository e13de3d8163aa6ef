//! A small Internet on loopback addresses, whose servers a test can bend.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, UdpSocket};
use transport::zonefile::{Data, parse_records};
use transport::{
    Action, Ede, Edns, Flags, Handler, Message, Name, Protocol, Query, Rcode, Record, Request, Type,
};

use crate::{Config, Resolver};

/// A query as a server saw it.
#[derive(Clone)]
pub(super) struct Seen {
    pub(super) query: Message,
    pub(super) name: String,
    pub(super) qtype: Type,
    pub(super) from: SocketAddr,
    pub(super) tcp: bool,
}

/// Changes the reply that the zones would give. `None` is silence.
type Quirk = Box<dyn FnMut(&Seen, Message) -> Option<Message> + Send>;

#[derive(Default)]
struct State {
    zones: Vec<(Name, Vec<Record>)>,
    quirk: Option<Quirk>,
    delay: Duration,
    log: Vec<Seen>,
}

#[derive(Clone)]
pub(super) struct Server {
    pub(super) address: SocketAddr,
    network: String,
    state: Arc<Mutex<State>>,
}

/// In zone text and configs, `%7` stands for the address of host 7. The root is host 1, and it
/// delegates `example.` to host 2.
pub(super) struct World {
    network: [u8; 2],
    port: u16,
    pub(super) folder: TempDir,
}

pub(super) fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub(super) fn records(text: &str) -> Vec<Record> {
    parse_records("test", text).unwrap()
}

impl World {
    /// Also gives the root's server and that of `example.`, which holds `example_zone`.
    pub(super) fn new(example_zone: &str) -> (Self, Server, Server) {
        let world = Self {
            network: [rand::random_range(1..255), rand::random()],
            // Below the ephemeral range, so that no client's socket holds it.
            port: rand::random_range(10_000..30_000),
            folder: TempDir::new().unwrap(),
        };
        let hints = ". NS ns.root.\nns.root. A %1\n";
        std::fs::write(world.folder.path().join("hints"), world.fill(hints)).unwrap();
        let root = format!("{hints}example. NS ns.example.\nns.example. A %2");
        let root = world.server(1).zone(".", &root);
        let example = world.server(2).zone("example.", example_zone);
        (world, root, example)
    }

    /// A world in which `z.example.` is delegated to host 3, whose server is the one given.
    pub(super) fn with_zone(text: &str) -> (Self, Server) {
        let (world, ..) = Self::new("z NS ns.z\nns.z A %3");
        let server = world.server(3).zone("z.example.", text);
        (world, server)
    }

    fn prefix(&self) -> String {
        format!("127.{}.{}.", self.network[0], self.network[1])
    }

    pub(super) fn fill(&self, text: &str) -> String {
        let text = text.replace("%PORT", &self.port.to_string());
        text.replace('%', &self.prefix())
    }

    pub(super) fn server(&self, host: u8) -> Server {
        let ip = Ipv4Addr::new(127, self.network[0], self.network[1], host);
        let server = Server {
            address: SocketAddr::new(ip.into(), self.port),
            network: self.prefix(),
            state: Arc::default(),
        };
        let udp = std::net::UdpSocket::bind(server.address).unwrap();
        let tcp = std::net::TcpListener::bind(server.address).unwrap();
        udp.set_nonblocking(true).unwrap();
        tcp.set_nonblocking(true).unwrap();
        tokio::spawn(server.clone().serve_udp(UdpSocket::from_std(udp).unwrap()));
        tokio::spawn(
            server
                .clone()
                .serve_tcp(TcpListener::from_std(tcp).unwrap()),
        );
        server
    }

    /// A config that can reach only this world. Validation is off unless `extra` names anchors.
    pub(super) fn config(&self, extra: &str) -> Config {
        let dnssec = extra.contains("trust_anchors");
        let text = format!(
            "root_hints = 'hints'\nupstream_port = %PORT\nask_loopback = true\nipv6 = false\n\
             dnssec = {dnssec}\n{extra}"
        );
        let mut config: Config = toml::from_str(&self.fill(&text)).unwrap();
        config.rebase(self.folder.path());
        config
    }

    pub(super) fn resolver(&self, extra: &str) -> Resolver {
        Resolver::new(&self.config(extra), None).unwrap()
    }
}

impl Server {
    /// Serves, or replaces, a zone. It gets an SOA with a negative TTL of 300.
    pub(super) fn zone(&self, origin: &str, text: &str) -> Self {
        self.serve(origin, self.parse(origin, text))
    }

    pub(super) fn parse(&self, origin: &str, text: &str) -> Vec<Record> {
        let text = text.replace('%', &self.network);
        records(&format!(
            "$ORIGIN {origin}\n$TTL 3600\n@ SOA ns host 1 1 1 1 300\n{text}\n"
        ))
    }

    pub(super) fn serve(&self, origin: &str, records: Vec<Record>) -> Self {
        let (origin, mut state) = (name(origin), self.state.lock());
        state.zones.retain(|(other, _)| *other != origin);
        state.zones.push((origin, records));
        self.clone()
    }

    pub(super) fn records(&self) -> Vec<Record> {
        let zones = self.state.lock().zones.clone();
        zones.into_iter().flat_map(|(_, records)| records).collect()
    }

    pub(super) fn quirk(
        &self,
        quirk: impl FnMut(&Seen, Message) -> Option<Message> + Send + 'static,
    ) -> Self {
        self.state.lock().quirk = Some(Box::new(quirk));
        self.clone()
    }

    /// Answers everything with this code from now on.
    pub(super) fn fail_with(&self, rcode: Rcode) -> Self {
        self.quirk(move |_, reply| Some(emptied(reply, rcode)))
    }

    pub(super) fn delay(&self, delay: Duration) {
        self.state.lock().delay = delay;
    }

    pub(super) fn log(&self) -> Vec<Seen> {
        self.state.lock().log.clone()
    }

    /// The names asked for. A retry, which a busy machine may cause, counts once.
    pub(super) fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.log().into_iter().map(|seen| seen.name).collect();
        names.dedup();
        names
    }

    pub(super) fn forget(&self) {
        self.state.lock().log.clear();
    }

    fn respond(&self, bytes: &[u8], from: SocketAddr, tcp: bool) -> Option<Vec<u8>> {
        let query = Message::decode(bytes).unwrap();
        let question = query.question.clone().unwrap();
        let mut state = self.state.lock();
        let reply = super::authority::answer(&state.zones, &query);
        let seen = Seen {
            name: question.name.to_string(),
            qtype: question.qtype,
            query,
            from,
            tcp,
        };
        state.log.push(seen.clone());
        let reply = match &mut state.quirk {
            Some(quirk) => quirk(&seen, reply)?,
            None => reply,
        };
        let mut out = Vec::new();
        reply.encode_into(&mut out, if tcp { 65_535 } else { 1232 });
        Some(out)
    }

    async fn serve_udp(self, socket: UdpSocket) {
        let (socket, mut buffer) = (Arc::new(socket), [0; 1500]);
        while let Ok((length, from)) = socket.recv_from(&mut buffer).await {
            let reply = self.respond(&buffer[..length], from, false);
            let (socket, delay) = (socket.clone(), self.state.lock().delay);
            tokio::spawn(async move {
                if !delay.is_zero() {
                    tokio::time::sleep(delay).await;
                }
                socket.send_to(&reply?, from).await.ok()
            });
        }
    }

    async fn serve_tcp(self, listener: TcpListener) {
        while let Ok((mut stream, from)) = listener.accept().await {
            let server = self.clone();
            tokio::spawn(async move {
                let mut query = vec![0; stream.read_u16().await.ok()?.into()];
                stream.read_exact(&mut query).await.ok()?;
                let reply = server.respond(&query, from, true)?;
                stream.write_u16(reply.len() as u16).await.ok()?;
                stream.write_all(&reply).await.ok()
            });
        }
    }
}

pub(super) fn emptied(reply: Message, rcode: Rcode) -> Message {
    Message {
        rcode,
        answer: Vec::new(),
        authority: Vec::new(),
        additional: Vec::new(),
        ..reply
    }
}

/// A stub's query for `"NAME TYPE"`; the type may be left out for A.
pub(super) fn query(question: &str) -> Message {
    let (owner, qtype) = question.split_once(' ').unwrap_or((question, "A"));
    let mut query = Message::query(name(owner), Type::from_text(qtype.as_bytes()).unwrap());
    query.flags = Flags::RD | Flags::AD;
    query.edns = Some(Edns::new(false));
    query
}

/// The reply, and whether it was given at once.
pub(super) async fn exchange(
    resolver: &Resolver,
    query: &Message,
    from: IpAddr,
) -> (Message, bool) {
    let (bytes, mut reply) = (query.encode(), Vec::new());
    let client = SocketAddr::new(from, 5353);
    let request = Request::new(Query::parse(&bytes).unwrap(), client, Protocol::Udp);
    let at_once = match resolver.handle(&request, &mut reply) {
        Action::Send => true,
        Action::Later(later) => {
            reply = later.await.unwrap();
            false
        }
        _ => panic!("every query is due a reply"),
    };
    (Message::decode(&reply).unwrap(), at_once)
}

pub(super) async fn send(resolver: &Resolver, query: &Message) -> Message {
    exchange(resolver, query, Ipv4Addr::LOCALHOST.into())
        .await
        .0
}

pub(super) async fn ask(resolver: &Resolver, question: &str) -> Message {
    send(resolver, &query(question)).await
}

/// The data of the last answer record, or else the response code.
pub(super) async fn outcome(resolver: &Resolver, question: &str) -> String {
    summary(&ask(resolver, question).await)
}

pub(super) fn summary(reply: &Message) -> String {
    match reply.answer.last() {
        Some(last) if reply.rcode == Rcode::NOERROR => Data(last.rtype, &last.data).to_string(),
        _ => reply.rcode.to_string(),
    }
}

/// The reply's Extended DNS Error, which it must have.
pub(super) fn cause(reply: &Message) -> (Ede, String) {
    let error = reply.edns.as_ref().unwrap().errors().next().unwrap();
    (error.code, error.text.into_owned())
}

pub(super) async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !condition().await {
        assert!(Instant::now() < deadline, "it never came true");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
