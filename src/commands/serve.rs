//! `serve`, `resolver` and `nameserver`: run a node in the foreground until a signal stops it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use nameserver::ZoneConfig;
use sd_notify::NotifyState;
use tokio::runtime::Builder;
use tokio::signal::unix::{Signal, SignalKind, signal};
use transport::Name;

use super::ConfigFile;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::logging;
use crate::node::Node;

/// For a zone load or a transfer to end before the process does.
const LAST_WORK: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct ResolverArgs {
    /// An address and port for UDP and TCP. May be repeated.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:53", value_parser = address)]
    listen: Vec<SocketAddr>,
}

#[derive(clap::Args)]
pub(crate) struct NameserverArgs {
    /// Master files. Each zone's name comes from its SOA record or its file's name.
    #[arg(required = true, value_name = "ZONEFILE")]
    files: Vec<PathBuf>,
    /// The zone's name, for a single file.
    #[arg(long, value_name = "NAME")]
    origin: Option<Name>,
    /// An address and port for UDP and TCP. May be repeated.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:53", value_parser = address)]
    listen: Vec<SocketAddr>,
}

pub(super) fn address(text: &str) -> std::result::Result<SocketAddr, &'static str> {
    let bare = |_| text.parse().map(|ip| SocketAddr::new(ip, 53));
    text.parse()
        .or_else(bare)
        .map_err(|_| "write an address such as 127.0.0.1:5300 or [::1]:53")
}

pub(crate) fn resolver(args: ResolverArgs) -> Result<()> {
    let mut config = Config::stateless();
    config.resolver.get_or_insert_default().listen = args.listen;
    run(config, None)
}

pub(crate) fn nameserver(args: NameserverArgs) -> Result<()> {
    if args.origin.is_some() && args.files.len() > 1 {
        return Err(Error::new(
            "--origin names one zone: give one file, or use a config",
        ));
    }
    let mut config = Config::stateless();
    let section = config.nameserver.get_or_insert_default();
    section.listen = args.listen;
    for file in args.files {
        let origin = args
            .origin
            .clone()
            .map_or_else(|| nameserver::infer_origin(&file), Ok)?;
        section.zones.push(ZoneConfig::primary(origin, file));
    }
    run(config, None)
}

pub(crate) fn configured(file: &ConfigFile) -> Result<()> {
    run(file.load()?, Some(file.path()))
}

fn run(config: Config, path: Option<PathBuf>) -> Result<()> {
    logging::start(config.log);
    on_runtime(config.threads(), async {
        let mut signals = Signals::catch()?;
        let node = Node::start(config, path).await?;
        logging::release();
        let _ = sd_notify::notify(false, &[NotifyState::Ready]);
        signals.serve(&node).await;
        let _ = sd_notify::notify(false, &[NotifyState::Stopping]);
        node.stop().await;
        Ok(())
    })
}

pub(crate) fn on_runtime(threads: usize, job: impl Future<Output = Result<()>>) -> Result<()> {
    transport::raise_file_limit();
    let runtime = Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(job);
    runtime.shutdown_timeout(LAST_WORK);
    outcome
}

/// Caught before the start, so that an early SIGHUP does not end the process.
pub(crate) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    pub(crate) fn catch() -> Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    /// Waits for a signal. Returns whether it asks for a reload, rather than the end.
    pub(crate) async fn next_is_hangup(&mut self) -> bool {
        tokio::select! {
            _ = self.terminate.recv() => false,
            _ = self.interrupt.recv() => false,
            _ = self.hangup.recv() => true,
        }
    }

    async fn serve(&mut self, node: &Arc<Node>) {
        while self.next_is_hangup().await {
            // A failure is logged and raises an alarm.
            let _ = node.reload().await;
        }
    }
}
