//! One server of the demo world, as `docker-compose.yml` runs it.

use std::path::Path;
use std::time::Duration;

use tokio::time::sleep;

use super::world::World;
use crate::commands::serve::Signals;
use crate::config::{Config, Log};
use crate::error::{InFile, Result};
use crate::logging;
use crate::node::Node;
use crate::output::say;

const SHARED: &str = "/var/lib/dsecdns-world";
const OWN: &str = "/var/lib/dsecdns";
/// How often the shared volume is looked at.
const POLL: Duration = Duration::from_millis(250);

fn world() -> Result<World> {
    if !Path::new(SHARED).is_dir() {
        return Err("no such folder: run this in a container of the compose world")
            .in_file(SHARED.as_ref());
    }
    let places = [
        ("net", "10.53.0"),
        ("dns", "53"),
        ("trust", "8530"),
        ("admin", "8053"),
        ("bank.links", "10.53.0.11"),
        ("resolver.listen", "0.0.0.0"),
        ("plain.listen", "0.0.0.0"),
    ];
    Ok(World {
        shared: SHARED.into(),
        places: places.map(|(name, value)| (name, value.into())).into(),
    })
}

pub(super) fn stage(hijacked: bool) -> Result<()> {
    world()?.set_hijacked(hijacked)?;
    let holder = if hijacked { "thief" } else { "bank" };
    say!("example. now delegates bank.example. to the {holder}. Caches follow within 10 seconds.");
    Ok(())
}

pub(super) async fn serve(server: &str) -> Result<()> {
    logging::start(Log::default());
    logging::release();
    let (world, mut signals) = (world()?, Signals::catch()?);
    world.introduce(server, OWN.as_ref())?;
    let (mut node, mut applied, mut waiting_for) =
        (None::<std::sync::Arc<Node>>, None, String::new());
    loop {
        let hijacked = world.is_hijacked();
        if applied != Some(hijacked) {
            match world.render(server, OWN.as_ref()) {
                Ok(path) => {
                    match &node {
                        Some(node) => drop(node.reload().await?),
                        None => node = Some(Node::start(Config::load(&path)?, Some(path)).await?),
                    }
                    applied = Some(hijacked);
                }
                Err(cause) if cause.to_string() == waiting_for => {}
                Err(cause) => {
                    tracing::info!("waiting for another server's first start: {cause}");
                    waiting_for = cause.to_string();
                }
            }
        }
        tokio::select! {
            () = sleep(POLL) => {}
            hangup = signals.next_is_hangup() => if hangup { applied = None } else { break },
        }
    }
    if let Some(node) = node {
        node.stop().await;
    }
    Ok(())
}
