//! The demo world: on loopback in one process, or a server to a container.

mod container;
mod loopback;
mod scenes;
mod signer;
mod world;

use clap::builder::PossibleValuesParser;

use crate::commands::serve::on_runtime;
use crate::error::Result;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    /// Exit after the last scene, with status 1 unless only the plain resolver was fooled.
    #[arg(long)]
    once: bool,
    #[command(subcommand)]
    container: Option<InContainer>,
}

#[derive(clap::Subcommand)]
enum InContainer {
    /// In the compose world: run one of its servers.
    #[command(hide = true)]
    Node {
        #[arg(value_parser = PossibleValuesParser::new(world::SERVERS))]
        server: String,
    },
    /// In the compose world: hand the bank's zone to the thief.
    Hijack,
    /// In the compose world: undo the hijack.
    Restore,
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    match args.container {
        None => on_runtime(2, scenes::play(args.once, json)),
        Some(InContainer::Node { server }) => on_runtime(1, container::serve(&server)),
        Some(InContainer::Hijack) => container::stage(true),
        Some(InContainer::Restore) => container::stage(false),
    }
}
