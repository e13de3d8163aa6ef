mod answers;
mod encrypted;
mod errors;
mod http2;
mod limits;
mod memory;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use quinn::crypto::rustls::QuicClientConfig;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Semaphore;

use super::{Limits, Listeners};
use crate::testing::*;
use crate::*;

const ALL: [Protocol; 5] = [
    Protocol::Udp,
    Protocol::Tcp,
    Protocol::Tls,
    Protocol::Https,
    Protocol::Quic,
];

/// Limits whose timers fire only after a test has failed, so that they rescue none.
const UNTIMED: Limits = Limits {
    handshake_time: Duration::from_secs(600),
    idle: Duration::from_secs(600),
    ..Limits::DEFAULT
};

/// Answers with the client's address, in a way that the name's first label chooses.
struct Script {
    /// Each `held` query waits for a permit.
    release: Arc<Semaphore>,
    /// The messages made for `endless`.
    streamed: Arc<AtomicUsize>,
}

/// Records that a typed decoder would refuse or rewrite.
fn odd_records(name: &Name) -> Vec<Record> {
    let record = |rtype, data: &[u8]| Record::new(name.clone(), rtype, 60, data);
    vec![
        record(Type::CAA, b"\0\x03a-bvalue"),
        record(Type::TXT, b""),
        record(Type::DNAME, b"\x03OtH\x02a.\0"),
        record(Type::NS, name.as_wire()),
        record(Type(65_280), &[0xc0; 40_000]),
    ]
}

impl Handler for Script {
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let name = request.query.name();
        let label = name.labels().next().unwrap_or_default();
        let records = match label {
            b"odd" | b"large" | b"endless" => odd_records(&name),
            _ => vec![Record::from_address(name.clone(), 60, request.client.ip())],
        };
        let mut writer = Writer::reply(reply, &request.query, request.reply_limit());
        for record in &records {
            writer.record(Section::Answer, record).unwrap();
        }
        writer.finish();
        let (copy, release, streamed) =
            (reply.clone(), self.release.clone(), self.streamed.clone());
        match label {
            b"panic" => panic!("a bug in the handler"),
            b"later" | b"large" => Action::Later(Box::pin(async { Some(copy) })),
            b"held" => Action::Later(Box::pin(async move {
                release.acquire().await.ok()?.forget();
                Some(copy)
            })),
            b"three" => Action::Stream(Box::new(std::iter::repeat_n(copy, 3))),
            b"endless" => Action::Stream(Box::new(std::iter::repeat(copy).inspect(move |_| {
                streamed.fetch_add(1, Relaxed);
            }))),
            _ => Action::Send,
        }
    }

    fn cookie(&self, request: &Request<'_>) -> Cookie {
        ServerCookies::with_secret([7; 16]).check(request)
    }
}

fn script() -> Arc<Script> {
    Arc::new(Script {
        release: Arc::new(Semaphore::new(0)),
        streamed: Arc::default(),
    })
}

/// A server on every transport.
struct Rig {
    listeners: Listeners,
    script: Arc<Script>,
    identity: Identity,
}

impl Rig {
    fn new(limits: Limits) -> Self {
        let (identity, script) = (Identity::new(), script());
        let listeners = Listeners::with_limits(&identity.endpoints(), 2, script.clone(), limits);
        Self {
            listeners: listeners.unwrap(),
            script,
            identity,
        }
    }

    fn address(&self, protocol: Protocol) -> SocketAddr {
        let endpoints = self.listeners.endpoints();
        match protocol {
            Protocol::Udp | Protocol::Tcp => endpoints.listen[0],
            Protocol::Tls => endpoints.listen_tls[0],
            Protocol::Https => endpoints.listen_https[0],
            Protocol::Quic => endpoints.listen_quic[0],
        }
    }

    /// A TCP connection to the port of `protocol`, from `127.0.0.host`.
    async fn connect(&self, protocol: Protocol, host: u8) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, host], 0).into()).unwrap();
        socket.connect(self.address(protocol)).await.unwrap()
    }

    fn https(&self, roots: &Roots) -> HttpsClient {
        let url = format!("https://{HOST}/dns-query");
        HttpsClient::new(self.address(Protocol::Https), &url, roots).unwrap()
    }

    /// A bare HTTP/2 connection from `127.0.0.host`.
    async fn http2(&self, host: u8) -> h2::client::SendRequest<bytes::Bytes> {
        let (tls, name) = self.identity.roots().connector(HOST, b"h2").unwrap();
        let stream = tls.connect(name, self.connect(Protocol::Https, host).await);
        let (sender, connection) = h2::client::handshake(stream.await.unwrap()).await.unwrap();
        tokio::spawn(connection);
        sender
    }

    async fn quic(&self, roots: &Roots) -> io::Result<quinn::Connection> {
        Ok(soon(start_quic(self.address(Protocol::Quic), roots)).await?)
    }

    /// Asks on a new connection.
    async fn try_ask(
        &self,
        protocol: Protocol,
        query: &[u8],
        roots: &Roots,
    ) -> io::Result<Vec<u8>> {
        let server = self.address(protocol);
        match protocol {
            Protocol::Udp => UdpClient::new().exchange(server, query).await,
            Protocol::Tcp => tcp_exchange(server, query).await,
            Protocol::Tls => {
                StreamClient::tls(server, HOST, roots)
                    .unwrap()
                    .exchange(query)
                    .await
            }
            Protocol::Https => self.https(roots).exchange(query).await,
            Protocol::Quic => {
                let mut stream = send_quic(&self.quic(roots).await?, query).await;
                Ok(read_frame(&mut stream).await.unwrap())
            }
        }
    }

    async fn ask(&self, protocol: Protocol, query: &[u8]) -> Message {
        let reply = soon(self.try_ask(protocol, query, &self.identity.roots())).await;
        Message::decode(&reply.unwrap()).unwrap()
    }

    async fn assert_serves_everyone(&self) {
        for protocol in ALL {
            let reply = self.ask(protocol, &query("now")).await;
            assert_eq!(client_seen(&reply), any_port().ip(), "{protocol}");
        }
    }
}

fn start_quic(server: SocketAddr, roots: &Roots) -> quinn::Connecting {
    let tls = QuicClientConfig::try_from(roots.client_config(b"doq").unwrap()).unwrap();
    let config = quinn::ClientConfig::new(Arc::new(tls));
    let endpoint = quinn::Endpoint::client(any_port()).unwrap();
    endpoint.connect_with(config, server, HOST).unwrap()
}

async fn send_quic(connection: &quinn::Connection, query: &[u8]) -> quinn::RecvStream {
    let (mut send, receive) = connection.open_bi().await.unwrap();
    write_frame(&mut send, &[&[0, 0], &query[2..]].concat()).await;
    receive
}

fn client_seen(reply: &Message) -> IpAddr {
    reply.answer[0].address().unwrap()
}

fn get(query: &[u8]) -> http::Request<()> {
    let text = data_encoding::BASE64URL_NOPAD.encode(query);
    let request = http::Request::get(format!("https://{HOST}/dns-query?dns={text}"));
    request.header("accept", "*/*").body(()).unwrap()
}
