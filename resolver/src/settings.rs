//! A config, checked and with its files read. A reload swaps it whole.

use std::collections::HashSet;
use std::hash::Hash;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use transport::zonefile::parse_records;
use transport::{Acl, Name, Type};

use crate::anchors::Anchors;
use crate::iterate::{Delegation, Endpoint};
use crate::local::Local;
use crate::route::Routes;
use crate::{Config, Error, hints};

pub(crate) struct Settings {
    pub(crate) config: Config,
    pub(crate) allow: Acl,
    pub(crate) dnssec: bool,
    pub(crate) qname_minimisation: bool,
    pub(crate) prefetch: bool,
    /// Seconds past its expiry for which an answer may be served.
    pub(crate) serve_stale: u32,
    pub(crate) hints: Arc<Delegation>,
    pub(crate) routes: Routes,
    pub(crate) anchors: Anchors,
    pub(crate) local: Local,
}

fn seconds(duration: Duration) -> u32 {
    duration.as_secs().min(i32::MAX as u64) as u32
}

impl Settings {
    pub(crate) fn new(config: &Config) -> Result<Self, Error> {
        if !config.ipv4 && !config.ipv6 {
            return Err(Error::Contradiction(
                "`ipv4` and `ipv6` are both false, so no server could be asked",
            ));
        }
        if config.min_ttl > config.max_ttl {
            return Err(Error::Contradiction("`min_ttl` is above `max_ttl`"));
        }
        Ok(Self {
            config: config.clone(),
            allow: config.allow.clone(),
            dnssec: config.dnssec,
            qname_minimisation: config.qname_minimisation,
            prefetch: config.prefetch,
            serve_stale: seconds(config.serve_stale),
            hints: Arc::new(hints::load(config)?),
            routes: Routes::new(config)?,
            anchors: Anchors::load(config.trust_anchors.as_deref(), &config.insecure_zones)?,
            local: Local::new(&config.local_records, config.special_names)?,
        })
    }

    pub(crate) fn clamp_ttl(&self, ttl: u32) -> u32 {
        ttl.clamp(seconds(self.config.min_ttl), seconds(self.config.max_ttl))
    }

    /// The types of address to look up for a server, best first.
    pub(crate) fn address_types(&self) -> impl Iterator<Item = Type> + use<> {
        let types = [(Type::A, self.config.ipv4), (Type::AAAA, self.config.ipv6)];
        types.into_iter().filter_map(|(t, used)| used.then_some(t))
    }

    /// The server at an address that came from the network, if it may be asked.
    pub(crate) fn endpoint(&self, address: IpAddr) -> Option<Endpoint> {
        let usable = match address {
            IpAddr::V4(v4) => {
                // Linux delivers 0.0.0.0 to the host itself. 224 and up is multicast or reserved.
                let routable = (1..224).contains(&v4.octets()[0]);
                self.config.ipv4 && routable && !v4.is_link_local()
            }
            IpAddr::V6(v6) => {
                let special =
                    v6.is_unspecified() || v6.is_multicast() || v6.is_unicast_link_local();
                self.config.ipv6 && !special && v6.to_ipv4_mapped().is_none()
            }
        };
        let usable = usable && (self.config.ask_loopback || !address.is_loopback());
        usable.then(|| Endpoint::plain(SocketAddr::new(address, self.config.upstream_port.get())))
    }

    /// The zones whose cached data is wrong under these settings, if it was right under `old`.
    pub(crate) fn changed_zones(&self, old: &Self) -> Vec<Name> {
        let (new_config, old_config) = (&self.config, &old.config);
        let addresses = |hints: &Delegation| -> Vec<SocketAddr> {
            hints.endpoints.iter().map(|to| to.address).collect()
        };
        let other_root = new_config.root_hints != old_config.root_hints
            || new_config.root_hints.is_some() && addresses(&self.hints) != addresses(&old.hints);
        let switches = |c: &Config| (c.dnssec, c.special_names, c.block_private_addresses);
        if other_root || switches(new_config) != switches(old_config) {
            return vec![Name::root()];
        }
        let forwards = differences(&new_config.forward, &old_config.forward).map(|f| &f.zone);
        let stubs = differences(&new_config.stub, &old_config.stub).map(|stub| &stub.zone);
        let insecure = differences(&new_config.insecure_zones, &old_config.insecure_zones);
        let private = differences(&new_config.private_zones, &old_config.private_zones);
        let local = differences(&new_config.local_records, &old_config.local_records)
            .flat_map(|line| parse_records("local_records", line).unwrap_or_default())
            .filter_map(|record| match record.name.is_wildcard() {
                true => record.name.parent(),
                false => Some(record.name),
            });
        let zones = forwards.chain(stubs).chain(insecure).chain(private);
        zones.cloned().chain(local).collect()
    }
}

/// The items that are in only one of the lists.
fn differences<'a, T: Hash + Eq>(new: &'a [T], old: &'a [T]) -> impl Iterator<Item = &'a T> {
    let [new, old] = [new, old].map(|list| list.iter().collect::<HashSet<_>>());
    let different: Vec<&T> = new.symmetric_difference(&old).copied().collect();
    different.into_iter()
}
