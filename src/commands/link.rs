//! `dsecdns link`: invites peers, and pins and unpins their keys in the config.

mod find;

use std::net::SocketAddr;

use serde_json::json;
use transport::Name;
use trustnet::{Fingerprint, NodeKey};

use super::ConfigFile;
use crate::config::{Config, Editor, Link};
use crate::control::Request;
use crate::error::{Error, InFile, Result};
use crate::output::{print_json, say};

/// Where members listen unless they say otherwise.
pub(super) const DEFAULT_PORT: u16 = 8530;
/// The first word of an invitation, which gives the version of its format.
const INVITATION: &str = "dsecdns1";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the line that a peer gives to `link add`
    Invite {
        /// Where peers reach this node [default: `listen` in the trust section]
        #[arg(long, value_name = "IP:PORT")]
        address: Option<SocketAddr>,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Pin a peer, from its invitation or by looking up its name
    Add(Add),
    /// Stop pinning a peer
    Remove {
        /// The peer's server name
        name: Name,
        #[command(flatten)]
        config: ConfigFile,
    },
}

#[derive(clap::Args)]
struct Add {
    /// The line from the peer's `link invite`, or its server's name
    #[arg(required = true, value_name = "LINE|NAME")]
    peer: Vec<String>,
    /// The fingerprint that the peer's operator gave you, in place of a question
    #[arg(long, value_name = "sha256:HEX")]
    fingerprint: Option<Fingerprint>,
    /// The port to try when the peer is found by name
    #[arg(long, default_value_t = DEFAULT_PORT)]
    port: u16,
    /// Allow a new key for a name that is pinned already
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    config: ConfigFile,
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    match args.action {
        Action::Invite { address, config } => invite(&config, address, json),
        Action::Add(args) => add(&args, json),
        Action::Remove { name, config } => remove(&config, &name, json),
    }
}

fn invite(file: &ConfigFile, address: Option<SocketAddr>, json: bool) -> Result<()> {
    let trust = file.load()?.trust;
    let member = trust.and_then(|trust| Some((trust.name?, trust.key?, trust.listen?)));
    let cause = "only a member can invite: [trust] needs name, key and listen";
    let (name, key, listen) = member.ok_or(cause).in_file(&file.path())?;
    let (address, key) = (
        address.unwrap_or(listen),
        NodeKey::load(&key).in_file(&key)?.fingerprint(),
    );
    if address.ip().is_unspecified() {
        let cause = format!("peers cannot dial {address}: pass the public address with --address");
        return Err(Error::new(cause));
    }
    let line = format!("{INVITATION} {name} {address} {key}");
    if json {
        return print_json(&json!({"line": line, "name": name, "address": address, "key": key}));
    }
    say!("{line}");
    Ok(())
}

fn parse_invitation(words: &[&str]) -> Result<Link> {
    fn part<T: std::str::FromStr<Err: std::fmt::Display>>(what: &str, text: &str) -> Result<T> {
        let wrong = |cause| format!("the invitation's {what} {text:?} is wrong: {cause}");
        text.parse().map_err(wrong).map_err(Error::new)
    }
    let [INVITATION, name, address, key] = words else {
        return Err(Error::new(format_args!(
            "give a server's name, or a whole invitation: {INVITATION} NAME IP:PORT sha256:HEX"
        )));
    };
    Ok(Link {
        name: part("name", name)?,
        address: part("address", address)?,
        key: part("key", key)?,
    })
}

fn links(config: &Config) -> impl Iterator<Item = &Link> {
    config.trust.iter().flat_map(|trust| &trust.links)
}

fn add(args: &Add, json: bool) -> Result<()> {
    let config = args.config.load()?;
    // Mail wraps lines, and shells split them.
    let words = args.peer.iter().flat_map(|text| text.split_whitespace());
    let (link, invited) = match words.collect::<Vec<_>>()[..] {
        [name] if name != INVITATION => {
            let name = name.parse()?;
            (find::find(name, args.port, &args.config, &config)?, false)
        }
        ref words => (parse_invitation(words)?, true),
    };
    refuse_conflicts(&config, &link, args.replace)?;
    let Link { name, address, key } = &link;
    match args.fingerprint {
        Some(expected) if expected != *key => {
            let cause = format!("{name} at {address} has the key {key}, not {expected}");
            return Err(Error::new(cause));
        }
        None if !invited => find::confirm(&link)?,
        _ => {}
    }
    let mut editor = Editor::open(&args.config.path())?;
    let replaced = editor.set_link(&link)?;
    editor.save()?;
    let reloaded = reload(&args.config)?;
    if json {
        return print_json(&json!({
            "name": name, "address": address, "key": key,
            "replaced": replaced, "reloaded": reloaded,
        }));
    }
    say!("Pinned {name} at {address}{}", effect(reloaded));
    if config.trust.is_some_and(|trust| trust.name.is_some()) {
        say!("The link comes up once they add your line from `dsecdns link invite`.");
    }
    Ok(())
}

fn refuse_conflicts(config: &Config, new: &Link, replace: bool) -> Result<()> {
    let Link { name, key, .. } = new;
    let own = config.trust.as_ref().and_then(|trust| trust.name.as_ref());
    if own == Some(name) {
        let cause = format!("{name} is this node: add the line that your peer sent you");
        return Err(Error::new(cause));
    }
    for old in links(config) {
        if old.name == *name && old.key != *key && !replace {
            return Err(Error::new(format_args!(
                "{name} is pinned to {}, not {key}: ask its operator, then pass --replace",
                old.key
            )));
        }
        if old.name != *name && old.key == *key {
            let cause = format!("that key is already pinned for {}", old.name);
            return Err(Error::new(cause));
        }
    }
    Ok(())
}

fn remove(file: &ConfigFile, name: &Name, json: bool) -> Result<()> {
    let path = file.path();
    let is_pinned = || Result::Ok(links(&file.load()?).any(|link| link.name == *name));
    let in_group = format!("{name} is pinned by a peering group: remove it from the group's file");
    let mut editor = Editor::open(&path)?;
    let removed = editor.remove_link(name)?;
    if removed {
        editor.save()?;
    }
    if is_pinned()? {
        return Err(in_group).in_file(&path);
    }
    if !removed {
        return Err(format!("there is no link to {name}")).in_file(&path);
    }
    let reloaded = reload(file)?;
    if json {
        return print_json(&json!({"name": name, "reloaded": reloaded}));
    }
    say!("Removed {name}{}", effect(reloaded));
    Ok(())
}

/// Returns whether a server is running.
fn reload(file: &ConfigFile) -> Result<bool> {
    let failed = |cause| format!("the config is changed, but the server did not reload: {cause}");
    let reply = file.try_call(&Request::Reload).map_err(failed);
    Ok(reply.map_err(Error::new)?.is_some())
}

fn effect(reloaded: bool) -> &'static str {
    match reloaded {
        true => " (the server has reloaded)",
        false => " (no server is running)",
    }
}
