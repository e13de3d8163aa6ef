//! Whole nodes on loopback sockets, with a stand-in for the Internet before one member's address.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

use crate::relay::Way;
use crate::{Algorithm, Config, Link, Member, NodeId, NodeKey, Overlay, Service, Stream};

const PATIENCE: Duration = Duration::from_secs(60);

/// A ring. The observer pins members 0 and 1, and wants member 3.
const MEMBERS: usize = 5;
const TARGET: usize = 3;

/// Greets with its number and whether the stream was relayed, and then echoes.
struct Greeter(u8);

impl Service for Greeter {
    fn answer(&self, _: Option<&NodeId>, _: &[u8]) -> Vec<u8> {
        Vec::new()
    }

    fn accept(&self, mut stream: Stream, client: SocketAddr) {
        let greeting = [self.0, client.ip().is_unspecified().into()];
        tokio::spawn(async move {
            stream.write_all(&greeting).await?;
            stream.flush().await?;
            let (mut reader, mut writer) = tokio::io::split(stream);
            tokio::io::copy(&mut reader, &mut writer).await
        });
    }
}

async fn until(what: &str, condition: impl Fn() -> bool) {
    let poll = async {
        while !condition() {
            sleep(Duration::from_millis(20)).await;
        }
    };
    assert!(timeout(PATIENCE, poll).await.is_ok(), "never: {what}");
}

async fn member(number: usize, algorithm: Algorithm, relay: bool) -> (Overlay, Config) {
    let name = format!("ns{number}.example.").parse().unwrap();
    let key = NodeKey::generate(algorithm).unwrap();
    let config = Config {
        member: Some(Member::new(name, key, "127.0.0.1:0".parse().unwrap())),
        relay,
        ..Config::default()
    };
    let node = Overlay::start(config.clone(), None, Arc::new(Greeter(number as u8)));
    let node = node.await.unwrap();
    node.set_payload(vec![1]).unwrap();
    (node, config)
}

fn pin(node: &Overlay) -> Link {
    let id = node.id().unwrap();
    Link::new(id.name, node.local_address().unwrap(), id.key)
}

struct World {
    members: Vec<Overlay>,
    observer: Overlay,
    /// The target's published address, and where connections to it end up. `None` swallows them.
    address: SocketAddr,
    leads_to: Arc<Mutex<Option<SocketAddr>>>,
}

impl World {
    async fn start(passive: bool, not_relaying: &[usize]) -> Self {
        let mut nodes = Vec::new();
        for n in 0..MEMBERS {
            let is_rsa = passive && n == TARGET;
            let algorithm = if is_rsa {
                Algorithm::Rsa
            } else {
                Algorithm::Ed25519
            };
            nodes.push(member(n, algorithm, !not_relaying.contains(&n)).await);
        }
        let members: Vec<Overlay> = nodes.iter().map(|(node, _)| node.clone()).collect();
        for (n, (node, mut config)) in nodes.into_iter().enumerate() {
            config.links = [1, MEMBERS - 1]
                .map(|step| pin(&members[(n + step) % MEMBERS]))
                .into();
            node.reconfigure(config).await.unwrap();
        }
        let config = Config {
            links: members[..2].iter().map(pin).collect(),
            passive,
            ..Config::default()
        };
        let observer = Overlay::start(config, None, Arc::new(Greeter(0)))
            .await
            .unwrap();
        until("the overlay converges", || {
            let is_up = |link: &crate::LinkStatus| link.state == crate::LinkState::Up;
            let observed = observer.status();
            members
                .iter()
                .all(|node| node.status().verified == MEMBERS - 1)
                && observed.links.iter().all(is_up)
                && (passive || observed.verified == MEMBERS)
        })
        .await;

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, leads_to) = (listener.local_addr().unwrap(), Arc::new(Mutex::new(None)));
        tokio::spawn(internet(listener, Arc::clone(&leads_to)));
        Self {
            members,
            observer,
            address,
            leads_to,
        }
    }

    fn target(&self) -> NodeId {
        self.members[TARGET].id().unwrap()
    }

    /// A stream to the true target, and whether it is relayed. A busy machine may time an attempt out.
    async fn dial(&self) -> (Stream, bool) {
        let connect = async {
            loop {
                if let Ok(stream) = self.observer.dial(&self.target(), &[self.address]).await {
                    return stream;
                }
            }
        };
        let mut stream = timeout(PATIENCE, connect).await.unwrap();
        let mut greeting = [0; 2];
        stream.read_exact(&mut greeting).await.unwrap();
        assert_eq!(usize::from(greeting[0]), TARGET);
        (stream, greeting[1] == 1)
    }

    fn way(&self) -> Way {
        let direct = self.observer.relay_status().unwrap().direct;
        direct.first().map_or(Way::Working, |direct| direct.way)
    }

    fn forwarded(&self, member: usize) -> u64 {
        self.members[member]
            .relay_status()
            .unwrap()
            .counters
            .packets_forwarded
    }
}

async fn internet(listener: TcpListener, leads_to: Arc<Mutex<Option<SocketAddr>>>) {
    while let Ok((mut client, _)) = listener.accept().await {
        let server = *leads_to.lock();
        tokio::spawn(async move {
            let Some(server) = server else {
                return tokio::io::copy(&mut client, &mut tokio::io::sink())
                    .await
                    .map(drop);
            };
            let mut server = TcpStream::connect(server).await?;
            tokio::io::copy_bidirectional(&mut client, &mut server)
                .await
                .map(drop)
        });
    }
}

async fn assert_echoes(stream: &mut Stream, size: usize) {
    let sent: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
    let mut echoed = vec![0; size];
    let (mut reader, mut writer) = tokio::io::split(stream);
    let write = async {
        writer.write_all(&sent).await?;
        writer.flush().await
    };
    let both = async { tokio::try_join!(write, reader.read_exact(&mut echoed)) };
    timeout(PATIENCE, both).await.unwrap().unwrap();
    assert!(sent == echoed);
}

#[tokio::test]
async fn a_blocked_member_is_reached_through_the_overlay_until_the_way_heals() {
    let world = World::start(false, &[]).await;
    let (mut stream, relayed) = world.dial().await;
    assert!(relayed);
    assert_echoes(&mut stream, 100_000).await;
    assert_ne!(world.way(), Way::Working, "so the next dial does not wait");
    assert!(world.dial().await.1);
    assert_eq!(
        world.observer.relay_status().unwrap().routes[0].hops.len(),
        3
    );

    *world.leads_to.lock() = world.members[TARGET].local_address();
    let ended = timeout(PATIENCE, stream.read_u8()).await.unwrap();
    assert!(ended.is_err(), "the relayed stream is retired");
    while world.dial().await.1 {
        until("the direct way is prompt", || world.way() == Way::Working).await;
    }
    let target = &world.members[TARGET];
    until("the member lets go", || {
        target.relay_status().unwrap().serving == 0
    })
    .await;
}

#[tokio::test]
async fn an_impostor_at_the_address_is_passed_by() {
    let world = World::start(false, &[]).await;
    let (impostor, _) = member(TARGET, Algorithm::Ed25519, true).await;
    *world.leads_to.lock() = impostor.local_address();
    let (mut stream, relayed) = world.dial().await;
    assert!(relayed);
    assert_echoes(&mut stream, 100).await;
}

#[tokio::test]
async fn a_passive_observer_gets_its_route_from_its_links() {
    let world = World::start(true, &[4]).await;
    let (mut stream, relayed) = world.dial().await;
    assert!(relayed && world.observer.nodes().is_empty());
    assert_echoes(&mut stream, 100).await;
    assert!(world.forwarded(2) > 0 && world.forwarded(4) == 0);
}

#[tokio::test]
async fn a_stream_outlives_a_relay_on_its_route() {
    let world = World::start(false, &[]).await;
    let (mut stream, _) = world.dial().await;
    let used = if world.forwarded(2) > 0 { 2 } else { 4 };
    world.members[used].shutdown().await;
    assert_echoes(&mut stream, 20_000).await;
    assert!(world.forwarded(6 - used) > 0);
}

#[tokio::test]
async fn with_relaying_off_the_dial_fails_and_names_both_causes() {
    let world = World::start(false, &[2, 4]).await;
    *world.leads_to.lock() = world.members[0].local_address();
    let dialled = world.observer.dial(&world.target(), &[world.address]).await;
    let error = dialled.err().unwrap().to_string();
    assert!(
        error.contains("the host has the key") && error.contains("relayed: no route works"),
        "{error}"
    );
    assert_eq!(
        world.members[TARGET]
            .relay_status()
            .unwrap()
            .counters
            .streams_served,
        0
    );
}

#[tokio::test]
async fn a_loop_test_visits_the_whole_ring() {
    let world = World::start(false, &[]).await;
    let test = async {
        loop {
            let report = world.observer.loop_test(&world.target()).await.unwrap();
            if report.complete {
                return report;
            }
        }
    };
    let report = timeout(PATIENCE, test).await.unwrap();
    assert_eq!(
        (report.hops.len(), &report.hops[2].node),
        (MEMBERS, &report.target)
    );
}
