//! Finds a peer through the DNS. A hijacker may control all that is found here, so only the peer's
//! operator can vouch for the key.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};

use directory::Parents;
use resolver::Resolver;
use serde::Deserialize;
use transport::Name;
use trustnet::Fingerprint;

use crate::commands::{ConfigFile, block_on};
use crate::config::{Config, Link};
use crate::control::Request;
use crate::error::{Error, Result};
use crate::output::printable;

/// Each address that is down costs a handshake's time-out.
const MAX_ADDRESSES: usize = 8;

/// The reply to [`Request::Find`].
#[derive(Default, Deserialize)]
struct Known {
    keys: Vec<KnownKey>,
    zone: Option<String>,
    verdict: Option<String>,
    addresses: Vec<IpAddr>,
}

#[derive(Deserialize)]
struct KnownKey {
    key: Fingerprint,
    status: String,
}

pub(super) fn find(name: Name, port: u16, file: &ConfigFile, config: &Config) -> Result<Link> {
    let ask_server = |_| file.try_call(&Request::Find { name: name.clone() });
    let known = match config.trust.as_ref().map_or(Ok(None), ask_server)? {
        Some(reply) => serde_json::from_value(reply)?,
        None => {
            warn("this node is not in the overlay now, so it cannot compare the key with others")?;
            Known {
                addresses: block_on(look_up(&name, config))??,
                ..Known::default()
            }
        }
    };
    if let (Some(zone), Some("disputed")) = (&known.zone, known.verdict.as_deref()) {
        warn(&format!("{zone} is disputed: its parent may be hijacked"))?;
    }
    let link = block_on(identify(name, &known.addresses, port))??;
    for KnownKey { key, status } in known.keys.iter().filter(|other| other.key != link.key) {
        let name = &link.name;
        warn(&format!(
            "the overlay knows another key for {name}: {key} ({status})"
        ))?;
    }
    Ok(link)
}

fn warn(text: &str) -> io::Result<()> {
    writeln!(io::stderr(), "warning: {}", printable(text))
}

async fn look_up(name: &Name, config: &Config) -> Result<Vec<IpAddr>> {
    let resolver = Resolver::new(&config.resolver.clone().unwrap_or_default(), None)?;
    let mut addresses = resolver.addresses(name).await;
    addresses.retain(|address| resolver.may_ask(*address));
    Ok(addresses)
}

async fn identify(name: Name, addresses: &[IpAddr], port: u16) -> Result<Link> {
    let mut failures = Vec::new();
    for ip in addresses.iter().take(MAX_ADDRESSES) {
        let address = SocketAddr::new(*ip, port);
        match trustnet::identify(address).await {
            Ok(node) if node.name.as_str().parse().ok().as_ref() == Some(&name) => {
                let key = node.key;
                return Ok(Link { name, address, key });
            }
            Ok(node) => failures.push(format!("the host at {address} is {}", node.name)),
            Err(cause) => failures.push(format!("{address}: {cause}")),
        }
    }
    if failures.is_empty() {
        failures.push("the DNS gives no usable address".into());
    }
    Err(Error::new(format_args!(
        "cannot find {name} ({}): ask its operator for the line from `dsecdns link invite`",
        printable(&failures.join("; "))
    )))
}

pub(super) fn confirm(Link { name, address, key }: &Link) -> Result<()> {
    write!(
        io::stderr(),
        "{name} at {address} has the key\n\n    {key}\n\n\
         Ask its operator, by a way that does not rest on the DNS. Is that their key? [y/N] "
    )?;
    let mut answer = String::new();
    if io::stdin().read_line(&mut answer)? == 0 {
        writeln!(io::stderr())?;
    }
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::new(
            "not confirmed, so nothing was pinned; a script can pass --fingerprint",
        )),
    }
}
