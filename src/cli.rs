//! The command line.

use std::path::PathBuf;

use clap::{Parser, Subcommand};
use transport::Name;

use crate::commands::{
    ConfigFile, check, init, key, link, manual, remote, serve, sim, status, trust_eval, zone_check,
    zone_print,
};
use crate::control::ExportFormat;
use crate::demo;
use crate::error::Result;

/// A DNS resolver and nameserver that a hijacked parent zone cannot redirect.
#[derive(Parser)]
#[command(name = "dsecdns", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Report in JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run a small Internet on loopback, and a hijack that fails.
    Demo(demo::Args),
    /// Run a resolver, with no config.
    Resolver(serve::ResolverArgs),
    /// Serve zone files, with no config.
    Nameserver(serve::NameserverArgs),
    /// Run every role that has a section in the config.
    Serve(ConfigFile),
    /// Write a commented config and a key.
    Init(init::Args),
    /// Check the config, zones, keys and links, without starting.
    Check(check::Args),
    /// Make, show, rotate or revoke a node key.
    #[command(subcommand)]
    Key(key::Command),
    /// Invite, add or remove trust links.
    Link(link::Args),
    /// Check or print a zone file.
    #[command(subcommand)]
    Zone(Zone),
    /// Show the running server's roles, zones and links.
    Status(ConfigFile),
    /// List the alarms that hold now.
    Alarms(ConfigFile),
    /// Read the config and the zone files again.
    Reload(ConfigFile),
    /// Show why a name is protected, disputed or unprotected.
    Explain(About),
    /// Drop what is cached at and below a name.
    Flush(About),
    /// Let go of a zone's standing claim, and follow its parent.
    Release(About),
    /// Print the protected zones as config for another resolver.
    Export {
        format: ExportFormat,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Look into the overlay.
    #[command(subcommand)]
    Trust(Trust),
    /// Run the overlay on a simulated network, with liars.
    Sim(sim::Args),
    /// Print a completion script for a shell.
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder.
    Man { folder: PathBuf },
}

#[derive(clap::Args)]
struct About {
    /// A domain name.
    name: Name,
    #[command(flatten)]
    config: ConfigFile,
}

#[derive(Subcommand)]
enum Zone {
    /// Report errors and likely mistakes.
    Check(zone_check::Args),
    /// Print a record a line.
    Print(zone_print::Args),
}

#[derive(Subcommand)]
enum Trust {
    /// Print the certified links as JSON, which `trust eval` reads.
    Graph {
        /// Print Graphviz DOT instead.
        #[arg(long, conflicts_with = "json")]
        dot: bool,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Show the k that the overlay supports, its weakest cuts, suspects and links to add.
    Audit(ConfigFile),
    /// Send a packet to a member along one path and back along a disjoint one.
    Loop(About),
    /// Compute every key's reputation in a saved graph.
    Eval(trust_eval::Args),
}

impl Cli {
    pub(crate) fn run(self) -> Result<()> {
        let json = self.json;
        match self.command {
            Command::Demo(args) => demo::run(args, json),
            Command::Resolver(args) => serve::resolver(args),
            Command::Nameserver(args) => serve::nameserver(args),
            Command::Serve(config) => serve::configured(&config),
            Command::Init(args) => init::run(args, json),
            Command::Check(args) => check::run(args, json),
            Command::Key(command) => key::run(command, json),
            Command::Link(args) => link::run(args, json),
            Command::Zone(Zone::Check(args)) => zone_check::run(args, json),
            Command::Zone(Zone::Print(args)) => zone_print::run(args, json),
            Command::Status(config) => status::status(&config, json),
            Command::Alarms(config) => status::alarms(&config, json),
            Command::Reload(config) => remote::reload(&config, json),
            Command::Explain(About { name, config }) => status::explain(&config, name, json),
            Command::Flush(About { name, config }) => remote::flush(&config, name, json),
            Command::Release(About { name, config }) => remote::release(&config, name, json),
            Command::Export { format, config } => remote::export(&config, format, json),
            Command::Trust(Trust::Graph { dot, config }) => remote::graph(&config, dot),
            Command::Trust(Trust::Audit(config)) => remote::audit(&config, json),
            Command::Trust(Trust::Loop(About { name, config })) => {
                remote::loop_test(&config, name, json)
            }
            Command::Trust(Trust::Eval(args)) => trust_eval::run(args, json),
            Command::Sim(args) => sim::run(args, json),
            Command::Completions { shell } => manual::completions(shell),
            Command::Man { folder } => manual::pages(&folder),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn no_two_arguments_clash() {
        super::Cli::command().debug_assert();
    }
}
