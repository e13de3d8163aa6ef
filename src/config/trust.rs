//! The `[trust]` section, and the peering groups that it names.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use directory::{Mode, Settings, ZoneOptions};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use transport::{Acl, Name, Record, units};
use trustnet::{Fingerprint, Member, NodeKey, NodeName};

use super::Source;
use crate::error::{InFile, Result};

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Trust {
    pub(crate) name: Option<Name>,
    pub(crate) key: Option<PathBuf>,
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) k: usize,
    pub(crate) mode: Mode,
    #[serde(deserialize_with = "units::duration")]
    hold_down: Duration,
    #[serde(deserialize_with = "units::duration")]
    recheck: Duration,
    #[serde(deserialize_with = "units::duration")]
    recovery_wait: Duration,
    pub(crate) hosted_zones: bool,
    root_clients: Acl,
    pub(crate) independent: bool,
    auto_links: usize,
    relay: bool,
    observers: Acl,
    max_observers: usize,
    #[serde(deserialize_with = "units::size")]
    unverified_memory: u64,
    groups: Vec<PathBuf>,
    /// After loading, the members of each group too.
    #[serde(rename = "link")]
    pub(crate) links: Vec<Link>,
    #[serde(rename = "zone")]
    zones: Vec<Claim>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Link {
    pub(crate) name: Name,
    pub(crate) address: SocketAddr,
    pub(crate) key: Fingerprint,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    member: Vec<Link>,
}

/// What the claim for one of our zones says, beside what the zone's data gives.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Claim {
    name: Name,
    #[serde(default, deserialize_with = "ds_data")]
    standby_ds: Vec<Vec<u8>>,
    #[serde(default)]
    allow_plain: bool,
    #[serde(default)]
    answers_differ: bool,
}

fn ds_data<'de, D: Deserializer<'de>>(from: D) -> std::result::Result<Vec<Vec<u8>>, D::Error> {
    let parse = |text: &String| match format!(". 0 DS {text}").parse::<Record>() {
        Ok(record) => Ok(record.data),
        Err(_) => Err(D::Error::custom(format_args!(
            "{text:?} is not DS data: write the key tag, algorithm, digest type and digest"
        ))),
    };
    Vec::<String>::deserialize(from)?
        .iter()
        .map(parse)
        .collect()
}

impl Default for Trust {
    fn default() -> Self {
        let (settings, overlay) = (Settings::default(), trustnet::Config::default());
        Self {
            name: None,
            key: None,
            listen: None,
            k: overlay.k,
            mode: settings.mode,
            hold_down: settings.hold_down,
            recheck: settings.recheck,
            recovery_wait: settings.recovery_wait,
            hosted_zones: settings.hosted_zones,
            root_clients: settings.root_clients,
            independent: overlay.independent,
            auto_links: overlay.auto_links,
            relay: overlay.relay,
            observers: Acl::everyone(),
            max_observers: overlay.max_observers,
            unverified_memory: overlay.unverified_memory as u64,
            groups: Vec::new(),
            links: Vec::new(),
            zones: Vec::new(),
        }
    }
}

/// The overlay's form of a server's name.
pub(crate) fn node_name(name: &Name) -> Result<NodeName> {
    Ok(name.to_string().parse()?)
}

impl Trust {
    /// Checks the keys against each other, makes paths absolute and reads the groups.
    pub(super) fn complete(
        &mut self,
        source: &Source,
        folder: &Path,
        served: &[&Name],
    ) -> Result<()> {
        let refuse = |key, cause: &str| Err(source.error_at(&["trust", key], cause));
        let identity = [
            self.name.is_some(),
            self.key.is_some(),
            self.listen.is_some(),
        ];
        if identity.contains(&true) && identity.contains(&false) {
            return refuse(
                "name",
                "a member needs name, key and listen; an observer has none of them",
            );
        }
        if let Some(Err(cause)) = self.name.as_ref().map(node_name) {
            return refuse("name", &cause.to_string());
        }
        if self.name.is_some() && self.mode != Mode::Active {
            return refuse(
                "mode",
                "a member must be active; the other modes are for observers",
            );
        }
        if self.recheck.is_zero() {
            return refuse("recheck", "recheck must be at least 1s");
        }
        if let Some(at) = self
            .zones
            .iter()
            .position(|zone| !served.contains(&&zone.name))
        {
            let cause = format!("{} has no [[nameserver.zone]]", self.zones[at].name);
            return Err(source.error_at(&["trust", "zone", &at.to_string()], cause));
        }
        self.key = self.key.take().map(|key| folder.join(key));
        for (at, link) in std::mem::take(&mut self.links).into_iter().enumerate() {
            self.add(link)
                .map_err(|cause| source.error_at(&["trust", "link", &at.to_string()], cause))?;
        }
        for path in self.groups.clone() {
            self.join(&Source::read(&folder.join(path))?)?;
        }
        let mut limits = self.links_only()?;
        // Only a member has automatic links, and its key is not read yet.
        limits.auto_links = 0;
        limits
            .check()
            .map_err(|cause| source.error_at(&["trust"], cause))
    }

    fn add(&mut self, link: Link) -> std::result::Result<(), String> {
        node_name(&link.name).map_err(|cause| cause.to_string())?;
        if self.name.as_ref() == Some(&link.name) {
            return Err(format!("{} is this node's own name", link.name));
        }
        match self
            .links
            .iter()
            .find(|old| old.name == link.name || old.key == link.key)
        {
            Some(old) if old.name == link.name => Err(format!("{} is linked twice", link.name)),
            Some(old) => Err(format!("{} has the same key as {}", link.name, old.name)),
            None => {
                self.links.push(link);
                Ok(())
            }
        }
    }

    /// Links to everyone else in a group. A link that is already there wins, so that an operator
    /// can correct a pin without waiting for the shared file.
    fn join(&mut self, group: &Source) -> Result<()> {
        for (at, link) in group.parse::<Group>()?.member.into_iter().enumerate() {
            let mut known = self
                .name
                .iter()
                .chain(self.links.iter().map(|old| &old.name));
            if !known.any(|name| *name == link.name) {
                self.add(link)
                    .map_err(|cause| group.error_at(&["member", &at.to_string()], cause))?;
            }
        }
        Ok(())
    }

    fn links_only(&self) -> Result<trustnet::Config> {
        let mut config = trustnet::Config::default();
        config.k = self.k;
        config.independent = self.independent;
        config.auto_links = self.auto_links;
        config.relay = self.relay;
        config.max_observers = self.max_observers;
        config.unverified_memory = self.unverified_memory.try_into()?;
        let observers = self.observers.clone();
        config.allow_observer = Some(Arc::new(move |address| observers.allows(address)));
        for link in &self.links {
            config.links.push(trustnet::Link::new(
                node_name(&link.name)?,
                link.address,
                link.key,
            ));
        }
        Ok(config)
    }

    /// The overlay's settings. This reads the key.
    pub(crate) fn overlay(&self, data_dir: Option<&Path>) -> Result<trustnet::Config> {
        let mut config = self.links_only()?;
        config.data_dir = data_dir.map(Path::to_owned);
        if let (Some(name), Some(path), Some(listen)) = (&self.name, &self.key, self.listen) {
            let key = NodeKey::load(path).in_file(path)?;
            config.member = Some(Member::new(node_name(name)?, key, listen));
        }
        config.check()?;
        Ok(config)
    }

    pub(crate) fn settings(&self, resolver: &resolver::Config) -> Settings {
        let mut settings = Settings::default();
        settings.mode = self.mode;
        settings.hold_down = self.hold_down;
        settings.recheck = self.recheck;
        settings.recovery_wait = self.recovery_wait;
        settings.hosted_zones = self.hosted_zones;
        settings.root_clients = self.root_clients.clone();
        settings.upstream_port = resolver.upstream_port.get();
        settings
    }

    pub(crate) fn zone_options(&self, zone: Name) -> ZoneOptions {
        let mut options = ZoneOptions::new(zone);
        if let Some(claim) = self.zones.iter().find(|claim| claim.name == options.name) {
            options.standby_ds.clone_from(&claim.standby_ds);
            options.allow_plain = claim.allow_plain;
            options.answers_differ = claim.answers_differ;
        }
        options
    }
}
