//! `key generate`, `show`, `rotate` and `revoke`.

use std::path::{Path, PathBuf};

use serde_json::json;
use transport::zonefile::read_text;
use trustnet::{Algorithm, NodeKey, NodeName, Revocation};

use super::ConfigFile;
use crate::config::{Trust, node_name, replace_file};
use crate::control::Request;
use crate::error::{InFile, Result};
use crate::output::{print_json, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write a new key, and print its fingerprint.
    Generate {
        file: PathBuf,
        /// ed25519 or rsa.
        #[arg(long, default_value_t)]
        algorithm: Algorithm,
    },
    /// Print a key's fingerprint.
    Show { file: PathBuf },
    /// Change this node's key. Its neighbours follow on their own.
    Rotate {
        /// ed25519 or rsa.
        #[arg(long, default_value_t)]
        algorithm: Algorithm,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Withdraw this node's key for good, after a theft.
    #[command(group = clap::ArgGroup::new("way").required(true))]
    Revoke {
        /// Publish the revocation now. This cannot be undone.
        #[arg(long, group = "way")]
        yes: bool,
        /// Only write it to a file, to keep against the day it is needed.
        #[arg(long, value_name = "FILE", group = "way")]
        save: Option<PathBuf>,
        /// Publish a saved revocation, of any node's key.
        #[arg(long, value_name = "FILE", group = "way")]
        publish: Option<PathBuf>,
        #[command(flatten)]
        config: ConfigFile,
    },
}

pub(crate) fn run(command: Command, json: bool) -> Result<()> {
    let key = match command {
        Command::Generate { file, algorithm } => {
            let key = NodeKey::generate(algorithm)?;
            key.create(&file).in_file(&file)?;
            key
        }
        Command::Show { file } => NodeKey::load(&file).in_file(&file)?,
        Command::Rotate { algorithm, config } => {
            let (name, file) = identity(&config)?;
            let key = NodeKey::rotate(&file, &name, algorithm).in_file(&file)?;
            let cause =
                |cause| format!("the key is rotated, but the server did not reload: {cause}");
            config
                .try_call(&Request::Reload)
                .map_err(cause)
                .in_file(&file)?;
            key
        }
        Command::Revoke {
            save,
            publish,
            config,
            yes: _,
        } => {
            return revoke(&config, save.as_deref(), publish.as_deref(), json);
        }
    };
    if json {
        return print_json(
            &json!({"fingerprint": key.fingerprint(), "algorithm": key.algorithm().to_string()}),
        );
    }
    say!("{}", key.fingerprint());
    Ok(())
}

fn identity(config: &ConfigFile) -> Result<(NodeName, PathBuf)> {
    match config.load()?.trust {
        Some(Trust {
            name: Some(name),
            key: Some(key),
            ..
        }) => Ok((node_name(&name)?, key)),
        _ => Err("this node has no key: [trust] has no name and key").in_file(&config.path()),
    }
}

fn revoke(
    config: &ConfigFile,
    save: Option<&Path>,
    saved: Option<&Path>,
    json: bool,
) -> Result<()> {
    let revocation = match saved {
        Some(file) => Revocation::from_pem(&read_text(file)?).in_file(file)?,
        None => {
            let (name, file) = identity(config)?;
            NodeKey::load(&file)
                .and_then(|key| key.revoke(&name))
                .in_file(&file)?
        }
    };
    let node = revocation.node();
    match save {
        Some(file) if file.exists() => return Err("the file exists").in_file(file),
        Some(file) => replace_file(file, revocation.to_pem().as_bytes())?,
        None => drop(config.call(&Request::Revoke {
            revocation: revocation.to_pem(),
        })?),
    }
    if json {
        return print_json(&json!({"node": node.to_string(), "published": save.is_none()}));
    }
    match save {
        Some(file) => say!(
            "Anyone who holds {} can revoke {node}. Keep it safe.",
            file.display()
        ),
        None => say!("Revoked {node}. Generate a new key, and have each neighbour pin it."),
    }
    Ok(())
}
