//! Real nodes on loopback.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;
use crate::keys::Algorithm;
use crate::reputation::Status;

/// Says who asked, and echoes streams.
struct Echo;

impl Service for Echo {
    fn answer(&self, from: Option<&NodeId>, request: &[u8]) -> Vec<u8> {
        [
            from.map_or("observer", |id| id.name.as_str()).as_bytes(),
            request,
        ]
        .concat()
    }

    fn accept(&self, stream: Stream, _: SocketAddr) {
        tokio::spawn(async {
            let (mut reader, mut writer) = tokio::io::split(stream);
            tokio::io::copy(&mut reader, &mut writer).await
        });
    }
}

#[derive(Default)]
struct Memory {
    records: Mutex<BTreeMap<Vec<u8>, Vec<u8>>>,
    is_full: AtomicBool,
}

impl Storage for Memory {
    fn load(&self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        Ok(self.records.lock().clone().into_iter().collect())
    }

    fn apply(&self, changes: Vec<(Vec<u8>, Option<Vec<u8>>)>) -> io::Result<()> {
        if self.is_full.load(Relaxed) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        for (key, value) in changes {
            match value {
                Some(value) => self.records.lock().insert(key, value),
                None => self.records.lock().remove(&key),
            };
        }
        Ok(())
    }
}

struct Node {
    overlay: Overlay,
    config: Config,
    store: Arc<Memory>,
}

impl Node {
    async fn start(config: Config, store: Arc<Memory>) -> Self {
        let overlay = Overlay::start(config.clone(), Some(store.clone()), Arc::new(Echo))
            .await
            .unwrap();
        Self {
            overlay,
            config,
            store,
        }
    }

    async fn member(name: &str, algorithm: Algorithm) -> Self {
        let key = NodeKey::generate(algorithm).unwrap();
        let member = Member::new(name.parse().unwrap(), key, "127.0.0.1:0".parse().unwrap());
        let node = Self::start(
            Config {
                member: Some(member),
                ..Config::default()
            },
            Arc::default(),
        )
        .await;
        node.overlay.set_payload(name.into()).unwrap();
        node
    }

    async fn observer(links: &[&Node], passive: bool) -> Self {
        let links = links.iter().map(|node| node.link()).collect();
        Self::start(
            Config {
                links,
                passive,
                ..Config::default()
            },
            Arc::default(),
        )
        .await
    }

    fn id(&self) -> NodeId {
        self.overlay.id().unwrap()
    }

    fn link(&self) -> Link {
        Link::new(
            self.id().name,
            self.overlay.local_address().unwrap(),
            self.id().key,
        )
    }

    async fn change(&mut self, change: impl FnOnce(&mut Config)) {
        change(&mut self.config);
        self.overlay.reconfigure(self.config.clone()).await.unwrap();
    }

    async fn until(&self, holds: impl Fn(&OverlayStatus) -> bool) -> Arc<OverlayStatus> {
        for _ in 0..3000 {
            let status = self.overlay.status();
            if holds(&status) {
                return status;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        panic!("stuck at {:#?}", self.overlay.status());
    }

    async fn until_verified(&self, id: &NodeId) {
        self.until(|_| {
            self.overlay
                .node(id)
                .is_some_and(|node| node.status == Status::Verified)
        })
        .await;
    }

    async fn until_error(&self, part: &str) -> Arc<OverlayStatus> {
        self.until(|status| {
            status.links[0]
                .error
                .as_ref()
                .is_some_and(|error| error.contains(part))
        })
        .await
    }
}

/// A ring, so that each node has two paths to every other.
async fn ring(algorithms: &[Algorithm]) -> Vec<Node> {
    let mut nodes = Vec::new();
    for (index, &algorithm) in algorithms.iter().enumerate() {
        nodes.push(Node::member(&format!("n{index}"), algorithm).await);
    }
    let count = nodes.len();
    for index in 0..count {
        let links = [1, count - 1].map(|step| nodes[(index + step) % count].link());
        nodes[index]
            .change(|config| config.links = links.into())
            .await;
    }
    for node in &nodes {
        node.until(|status| {
            status.verified == count - 1 && status.nodes == count - 1 && status.synced
        })
        .await;
    }
    nodes
}

const FOUR: [Algorithm; 4] = [Algorithm::Ed25519; 4];

async fn echoes(mut stream: Stream) {
    stream.write_all(b"x").await.unwrap();
    stream.flush().await.unwrap();
    assert_eq!(stream.read_u8().await.unwrap(), b'x');
}

#[tokio::test]
async fn members_of_both_algorithms_and_an_observer_learn_each_others_payloads() {
    let nodes = ring(&[
        Algorithm::Ed25519,
        Algorithm::Rsa,
        Algorithm::Ed25519,
        Algorithm::Ed25519,
    ])
    .await;
    let observer = Node::observer(&[&nodes[0], &nodes[2]], false).await;
    assert_eq!(observer.until(|status| status.synced).await.nodes, 4);
    observer.until(|status| status.verified == 4).await;
    let mut watch = observer.overlay.watch();
    assert_eq!(watch.take().len(), 4);
    nodes[1].overlay.set_payload(vec![7; MAX_PAYLOAD]).unwrap();
    observer
        .until(|_| observer.overlay.node(&nodes[1].id()).unwrap().payload.len() == MAX_PAYLOAD)
        .await;
    assert!(
        watch
            .changed()
            .await
            .unwrap()
            .iter()
            .any(|(id, _)| *id == nodes[1].id())
    );
    assert_eq!(
        nodes[0].until(|status| status.observers == 1).await.nodes,
        3
    );
    assert!(
        nodes[1]
            .overlay
            .set_payload(vec![7; MAX_PAYLOAD + 1])
            .is_err()
    );
    observer.overlay.shutdown().await;
    watch.take();
    assert!(watch.changed().await.is_none());
}

#[tokio::test]
async fn links_answer_requests_from_members_and_from_passive_observers() {
    let nodes = ring(&FOUR).await;
    let name = nodes[1].id().name;
    nodes[0]
        .until(|status| status.links.iter().all(|link| link.synced))
        .await;
    assert_eq!(
        nodes[0].overlay.request(&name, b"?".into()).await.unwrap(),
        b"n0?"
    );
    let passive = Node::observer(&[&nodes[1]], true).await;
    passive.until(|status| status.synced).await;
    let mut requests = JoinSet::new();
    for byte in 0..100 {
        let (overlay, name) = (passive.overlay.clone(), name.clone());
        requests.spawn(async move {
            assert_eq!(
                overlay.request(&name, vec![byte]).await.unwrap()[8..],
                [byte]
            )
        });
    }
    requests.join_all().await;
    assert!(passive.overlay.nodes().is_empty());
    nodes[1].overlay.shutdown().await;
    assert!(matches!(
        passive.overlay.request(&name, Vec::new()).await,
        Err(Error::LinkDown(_))
    ));
}

#[tokio::test]
async fn a_stream_is_opened_only_to_the_pinned_key() {
    let (a, b) = (
        Node::member("a", Algorithm::Ed25519).await,
        Node::member("b", Algorithm::Ed25519).await,
    );
    let address = a.link().address;
    assert_eq!(identify(address).await.unwrap(), a.id());
    echoes(dial(address, a.id().key).await.unwrap()).await;
    let error = dial(address, b.id().key).await.err().unwrap();
    assert_eq!(error.kind(), io::ErrorKind::PermissionDenied);
    echoes(
        b.overlay
            .dial(&a.id(), &[b.link().address, address])
            .await
            .unwrap(),
    )
    .await;
}

#[tokio::test]
async fn a_stream_goes_through_the_overlay_when_an_impostor_has_the_address() {
    let nodes = ring(&FOUR).await;
    let impostor = Node::member("n2", Algorithm::Ed25519).await;
    echoes(
        nodes[0]
            .overlay
            .dial(&nodes[2].id(), &[impostor.link().address])
            .await
            .unwrap(),
    )
    .await;
}

#[tokio::test]
async fn a_wrong_pin_shows_both_fingerprints_at_both_ends_until_it_is_mended() {
    let (mut a, mut b) = (
        Node::member("a", Algorithm::Ed25519).await,
        Node::member("b", Algorithm::Ed25519).await,
    );
    let (to_a, to_b) = (a.link(), b.link());
    b.change(|config| config.links = vec![to_a]).await;
    b.until_error("no link to b is configured").await;
    let typo = NodeKey::generate(Algorithm::Ed25519).unwrap().fingerprint();
    a.change(|config| {
        config.links = vec![Link {
            key: typo,
            ..to_b.clone()
        }]
    })
    .await;
    let both = format!("has the key {}, but the pin for it is {typo}", to_b.key);
    let status = a.until_error(&both).await;
    assert_eq!(
        (status.verified, status.conditions[0].kind.as_str()),
        (0, "wrong-pin")
    );
    b.until_error(&both).await;
    a.change(|config| config.links = vec![to_b]).await;
    a.until(|status| status.verified == 1 && status.conditions.is_empty())
        .await;
    a.change(|config| config.links.clear()).await;
    a.until(|status| status.verified == 0).await;
    b.until(|status| status.links[0].state == LinkState::Down)
        .await;
}

#[tokio::test]
async fn a_restarted_member_knows_the_overlay_before_any_link_is_up() {
    let mut nodes = ring(&FOUR).await;
    let (
        Node {
            overlay,
            mut config,
            store,
        },
        far,
    ) = (nodes.remove(0), nodes[1].id());
    let sequence = overlay.node(&far).unwrap().sequence;
    overlay.shutdown().await;
    let folder = tempfile::tempdir().unwrap();
    config.data_dir = Some(folder.path().into());
    let node = Node::start(config, store).await;
    assert_eq!(
        (
            node.overlay.status().verified,
            node.overlay.node(&far).unwrap().sequence
        ),
        (3, sequence)
    );
    node.overlay.set_payload(b"again".into()).unwrap();
    nodes[1]
        .until(|_| *nodes[1].overlay.node(&node.id()).unwrap().payload == *b"again")
        .await;
    let sequence = nodes[1].overlay.node(&node.id()).unwrap().sequence;
    let recorded = std::fs::read_to_string(folder.path().join("overlay.sequence"));
    assert_eq!(recorded.unwrap(), format!("1 {sequence}\n"));
}

#[tokio::test]
async fn a_full_store_raises_an_alarm_and_stops_no_gossip() {
    let nodes = ring(&FOUR).await;
    nodes[0].store.is_full.store(true, Relaxed);
    nodes[0].overlay.set_payload(b"new".into()).unwrap();
    nodes[0]
        .until(|status| {
            status
                .conditions
                .iter()
                .any(|alarm| alarm.kind == "overlay-storage")
        })
        .await;
    nodes[2]
        .until(|_| *nodes[2].overlay.node(&nodes[0].id()).unwrap().payload == *b"new")
        .await;
}

#[tokio::test]
async fn a_rotated_key_is_followed_and_a_revoked_one_dropped() {
    let mut nodes = ring(&FOUR).await;
    let (old, key) = (nodes[0].id(), nodes[0].overlay.key().unwrap());
    let key = key
        .hand_over(&old.name, NodeKey::generate(Algorithm::Ed25519).unwrap())
        .unwrap();
    nodes[0]
        .change(|config| config.member.as_mut().unwrap().key = key.clone())
        .await;
    let new = nodes[0].id();
    nodes[2].until_verified(&new).await;
    assert!(nodes[2].overlay.node(&old).is_none());
    nodes[1]
        .until(|status| status.links[1].key == new.key && status.links[1].state == LinkState::Up)
        .await;
    nodes[2]
        .overlay
        .revoke(key.revoke(&new.name).unwrap())
        .await
        .unwrap();
    nodes[1]
        .until(|status| status.links[1].state == LinkState::Down && !status.conditions.is_empty())
        .await;
    assert!(nodes[1].overlay.is_revoked(&new) && nodes[1].overlay.node(&new).is_none());
}

#[tokio::test]
async fn observers_are_limited_in_number_and_by_address() {
    let mut member = Node::member("a", Algorithm::Ed25519).await;
    member.change(|config| config.max_observers = 1).await;
    let first = Node::observer(&[&member], false).await;
    first.until(|status| status.synced).await;
    Node::observer(&[&member], false)
        .await
        .until_error("no room")
        .await;
    member
        .change(|config| config.allow_observer = Some(Arc::new(|address| !address.is_loopback())))
        .await;
    first.until_error("not allowed from 127.0.0.1").await;
}

#[tokio::test]
async fn silent_and_malformed_clients_lock_no_one_out() {
    let member = Node::member("a", Algorithm::Ed25519).await;
    let mut silent = Vec::new();
    for _ in 0..200 {
        silent.push(TcpStream::connect(member.link().address).await.unwrap());
    }
    assert!(silent[0].read_u8().await.is_err());
    let connector = tls::connector(tls::LINK, None).unwrap();
    let socket = TcpStream::connect(member.link().address).await.unwrap();
    let (mut greedy, _) = tls::connect(&connector, socket).await.unwrap();
    greedy.write_u32_le(u32::MAX).await.unwrap();
    greedy.flush().await.unwrap();
    assert!(greedy.read_to_end(&mut Vec::new()).await.is_err());
    Node::observer(&[&member], false)
        .await
        .until_verified(&member.id())
        .await;
}

#[tokio::test]
async fn a_clock_that_is_far_off_is_reported_on_the_link() {
    use crate::wire::{Frame, Hello};
    let (mut a, b) = (
        Node::member("a", Algorithm::Ed25519).await,
        Node::member("b", Algorithm::Ed25519).await,
    );
    let to_b = b.link();
    a.change(|config| config.links = vec![to_b]).await;
    let connector = tls::connector(tls::LINK, b.overlay.key().as_ref()).unwrap();
    let socket = TcpStream::connect(a.link().address).await.unwrap();
    let mut stream: Stream = Box::new(tls::connect(&connector, socket).await.unwrap().0);
    let hello = Hello {
        name: Some(b.id().name),
        handovers: Vec::new(),
        clock: 0,
        instance: 1,
    };
    for frame in [Frame::Hello(hello), Frame::Welcome] {
        connection::write_frame(&mut stream, &frame).await.unwrap();
    }
    let status = a.until_error("behind ours").await;
    assert_eq!(
        (status.links[0].state, status.conditions[0].kind.as_str()),
        (LinkState::Up, "clock")
    );
}

#[tokio::test]
async fn automatic_links_join_verified_nodes_but_certify_nothing() {
    let mut nodes = ring(&FOUR).await;
    for index in [0, 2] {
        nodes[index].change(|config| config.auto_links = 1).await;
    }
    let status = nodes[0].until(|status| status.links.len() == 3).await;
    assert!(status.links[2].automatic && status.links[2].name == nodes[2].id().name);
    let graph = nodes[1].overlay.evaluator().await.unwrap();
    assert!(
        graph
            .neighbours(&nodes[0].id())
            .all(|peer| *peer != nodes[2].id())
    );
    nodes[0].change(|config| config.auto_links = 0).await;
    nodes[0].until(|status| status.links.len() == 2).await;
}

#[tokio::test]
async fn bad_settings_are_refused_and_change_nothing() {
    let (a, b) = (
        Node::member("a", Algorithm::Ed25519).await,
        Node::member("b", Algorithm::Ed25519).await,
    );
    for bad in [
        Config {
            links: vec![a.link()],
            ..a.config.clone()
        },
        Config {
            links: vec![b.link(), b.link()],
            ..a.config.clone()
        },
        Config {
            k: 17,
            ..a.config.clone()
        },
        Config {
            passive: true,
            ..a.config.clone()
        },
        b.config.clone(),
    ] {
        assert!(matches!(
            a.overlay.reconfigure(bad).await,
            Err(Error::Config(_))
        ));
    }
    assert!(a.overlay.links().is_empty());
}
