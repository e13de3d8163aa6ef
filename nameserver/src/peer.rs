//! Other servers as a config names them: an address, a TSIG key, or both.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ipnet::IpNet;
use serde::Deserialize;
use transport::{Acl, Name};

/// A server that we contact, written `ADDRESS[:PORT] [key NAME]`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
#[non_exhaustive]
pub struct Peer {
    /// Where it listens.
    pub address: SocketAddr,
    /// The key that signs what we send to it, and must sign what it replies.
    pub key: Option<Name>,
}

/// Clients that are allowed something, written `NETWORK`, `key NAME` or `NETWORK key NAME`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Grant {
    networks: Acl,
    pub(crate) key: Option<Name>,
}

impl Grant {
    /// `key` is the one whose signature on the request was verified.
    pub(crate) fn allows(&self, client: IpAddr, key: Option<&Name>) -> bool {
        self.networks.allows(client) && (self.key.is_none() || self.key.as_ref() == key)
    }
}

fn split(text: &str) -> Result<(Option<&str>, Option<Name>), String> {
    let (address, key) = match text.split_whitespace().collect::<Vec<_>>()[..] {
        [address] => (Some(address), None),
        [word, key] if word.eq_ignore_ascii_case("key") => (None, Some(key)),
        [address, word, key] if word.eq_ignore_ascii_case("key") => (Some(address), Some(key)),
        _ => {
            return Err(format!(
                "{text:?} is not of the form \"ADDRESS\" or \"ADDRESS key NAME\""
            ));
        }
    };
    let name = |key: &str| {
        key.parse()
            .map_err(|cause| format!("{key:?} is not a key's name: {cause}"))
    };
    Ok((address, key.map(name).transpose()?))
}

impl FromStr for Peer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (address, key) = split(text)?;
        let address = address.unwrap_or_default();
        let with_default_port = || address.parse().map(|ip| SocketAddr::new(ip, 53));
        let address = address
            .parse()
            .or_else(|_| with_default_port())
            .map_err(|_| {
                format!(
                    "{text:?} does not start with an address such as 192.0.2.1 or [2001:db8::1]:53"
                )
            })?;
        Ok(Self { address, key })
    }
}

impl FromStr for Grant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (network, key) = split(text)?;
        let Some(network) = network else {
            return Ok(Self {
                networks: Acl::everyone(),
                key,
            });
        };
        let single = || network.parse::<IpAddr>().map(IpNet::from);
        let network = network
            .parse::<IpNet>()
            .or_else(|_| single())
            .map_err(|_| {
                format!("{network:?} is not an address, or a network such as 192.0.2.0/24")
            })?;
        // A mistyped prefix length would otherwise let in more than was meant.
        if network != network.trunc() {
            let (whole, single) = (network.trunc(), network.addr());
            return Err(format!(
                "{text:?} has bits set after its prefix: write {whole} or {single}"
            ));
        }
        Ok(Self {
            networks: Acl::from_iter([network]),
            key,
        })
    }
}

impl TryFrom<String> for Peer {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl TryFrom<String> for Grant {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
