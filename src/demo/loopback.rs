//! The demo world in one process, on a part of 127.0.0.0/8.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use transport::{Edns, Flags, Message, Name, Type, UdpClient};

use super::world::{SERVERS, World};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::node::Node;

/// Ports that need no privilege, and that a real server on this machine is unlikely to hold.
const DNS_PORT: u16 = 15_353;
const TRUST_PORT: u16 = 18_531;
const ADMIN_PORT: u16 = 18_053;
/// A resolver may work on a query for 10 s.
const ANSWER_TIME: Duration = Duration::from_secs(12);

pub(super) struct Loopback {
    world: World,
    folder: TempDir,
    nodes: Vec<(&'static str, Arc<Node>)>,
    bank_blocked: watch::Sender<bool>,
}

impl Loopback {
    pub(super) async fn start() -> Result<Self> {
        let (net, bank_gate) = claim_network().await?;
        let folder = tempfile::Builder::new().prefix("dsecdns-demo-").tempdir()?;
        let places = vec![
            ("dns", DNS_PORT.to_string()),
            ("trust", TRUST_PORT.to_string()),
            ("admin", ADMIN_PORT.to_string()),
            ("bank.links", format!("{net}.111")),
            ("resolver.listen", format!("{net}.53")),
            ("plain.listen", format!("{net}.54")),
            ("net", net.clone()),
        ];
        let world = World {
            shared: folder.path().to_owned(),
            places,
        };
        let (bank_blocked, blocked) = watch::channel(false);
        tokio::spawn(pass_on(
            bank_gate,
            format!("{net}.111:{TRUST_PORT}").parse()?,
            blocked,
        ));
        let mut this = Self {
            world,
            folder,
            nodes: Vec::new(),
            bank_blocked,
        };
        for server in SERVERS {
            this.world.introduce(server, &this.folder_of(server))?;
        }
        for server in SERVERS {
            let path = this.world.render(server, &this.folder_of(server))?;
            this.nodes
                .push((server, Node::start(Config::load(&path)?, Some(path)).await?));
        }
        Ok(this)
    }

    pub(super) fn folder_of(&self, server: &str) -> PathBuf {
        self.folder.path().join(server)
    }

    pub(super) fn node(&self, server: &str) -> Result<&Arc<Node>> {
        let found = self.nodes.iter().find(|(name, _)| *name == server);
        found
            .map(|(_, node)| node)
            .ok_or_else(|| Error::new(format_args!("the demo has no {server}")))
    }

    pub(super) fn address_of(&self, resolver: &str) -> Result<SocketAddr> {
        Ok(SocketAddr::new(
            self.world.value(&format!("{resolver}.listen"))?.parse()?,
            DNS_PORT,
        ))
    }

    pub(super) fn admin_page(&self) -> Result<String> {
        Ok(format!(
            "http://{}:{ADMIN_PORT}/",
            self.address_of("resolver")?.ip()
        ))
    }

    pub(super) async fn hijack(&self) -> Result<()> {
        self.world.set_hijacked(true)?;
        for server in ["tld", "shop"] {
            self.world.render(server, &self.folder_of(server))?;
            self.node(server)?.reload().await?;
        }
        Ok(())
    }

    pub(super) fn block_bank(&self) {
        self.bank_blocked.send_replace(true);
    }

    /// Asks as a stub does. The cache is emptied first, as if every TTL had run out.
    pub(super) async fn ask(&self, resolver: &str, name: &Name) -> Result<Message> {
        self.node(resolver)?.resolver()?.flush(&Name::root());
        let mut query = Message::query(name.clone(), Type::A);
        (query.flags, query.edns) = (Flags::RD | Flags::AD, Some(Edns::new(false)));
        let (client, address, query) =
            (UdpClient::new(), self.address_of(resolver)?, query.encode());
        Ok(Message::decode(
            &timeout(ANSWER_TIME, client.exchange(address, &query)).await??,
        )?)
    }

    pub(super) async fn stop(self) {
        for (_, node) in self.nodes.iter().rev() {
            node.stop().await;
        }
    }
}

/// Finds a /24 that no other demo is using, by binding the bank's public overlay address in it.
async fn claim_network() -> Result<(String, TcpListener)> {
    for third in 0..=255 {
        let net = format!("127.53.{third}");
        match TcpListener::bind(format!("{net}.11:{TRUST_PORT}")).await {
            Ok(listener) => return Ok((net, listener)),
            Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {}
            Err(cause) => {
                return Err(Error::new(format_args!(
                    "cannot listen on {net}.11 ({cause}): the demo needs all of 127.0.0.0/8 on \
                     loopback, as Linux has it; elsewhere, use docker compose"
                )));
            }
        }
    }
    Err(Error::new(format_args!(
        "port {TRUST_PORT} is in use on every address of 127.53.0.0/16"
    )))
}

/// Stands in for the network between resolvers and the bank. Once blocked, it swallows everything.
async fn pass_on(public: TcpListener, bank: SocketAddr, blocked: watch::Receiver<bool>) {
    let mut connections = JoinSet::new();
    while let Ok((mut client, _)) = public.accept().await {
        while connections.try_join_next().is_some() {}
        let mut blocked = blocked.clone();
        connections.spawn(async move {
            let carry = async {
                let mut server = TcpStream::connect(bank).await?;
                client.set_nodelay(true).and(server.set_nodelay(true))?;
                copy_bidirectional(&mut client, &mut server).await
            };
            tokio::select! {
                biased;
                _ = blocked.wait_for(|blocked| *blocked) => {}
                ended = carry => return ended,
            }
            tokio::io::copy(&mut client, &mut tokio::io::sink())
                .await
                .map(|lost| (lost, 0))
        });
    }
}
