//! The `[nameserver]` section.

use std::collections::HashSet;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER_PERMISSIVE;
use serde::Deserialize;
use transport::{Endpoints, Name, TsigKey};

use crate::zone::MAX_ZONE_BYTES;
use crate::{Error, Grant, Peer};

/// Keeps the identifier from crowding a 512-byte reply.
const MAX_NSID: usize = 128;

/// The `[nameserver]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Addresses for UDP and TCP.
    pub listen: Vec<SocketAddr>,
    /// Addresses for DNS over TLS.
    pub listen_tls: Vec<SocketAddr>,
    /// Addresses for DNS over HTTPS.
    pub listen_https: Vec<SocketAddr>,
    /// Addresses for DNS over QUIC.
    pub listen_quic: Vec<SocketAddr>,
    /// The certificate chain of the encrypted listeners, as PEM.
    pub tls_certificate: Option<PathBuf>,
    /// Its private key, as PEM.
    pub tls_key: Option<PathBuf>,
    /// Identical responses a second to one network, over UDP; 0 is off.
    pub rate_limit: u32,
    /// One in this many limited responses is sent truncated, not dropped; 0 is none.
    pub rate_limit_slip: u32,
    /// What this server calls itself to clients that ask (RFC 5001).
    pub nsid: Option<String>,
    /// Shared by the servers behind one anycast address (RFC 9018).
    pub(crate) cookie_secret: Option<CookieSecret>,
    /// Where transfers and NOTIFY messages come from: at most one address of each family.
    pub source_addresses: Vec<IpAddr>,
    /// The most bytes that a zone from a primary may take.
    #[serde(deserialize_with = "transport::units::size")]
    pub max_transfer_size: u64,
    /// TSIG keys.
    #[serde(rename = "key")]
    pub keys: Vec<TsigKey>,
    /// The zones to serve.
    #[serde(rename = "zone")]
    pub zones: Vec<ZoneConfig>,
}

/// One `[[nameserver.zone]]`. It has either a file or primaries.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ZoneConfig {
    /// The zone's name.
    pub name: Name,
    /// Its master file, if we are its primary.
    pub file: Option<PathBuf>,
    /// Where to transfer it from, if we are a secondary.
    #[serde(default)]
    pub primaries: Vec<Peer>,
    /// Secondaries to tell of each new serial.
    #[serde(default)]
    pub notify: Vec<Peer>,
    /// Who may transfer it.
    #[serde(default)]
    pub allow_transfer: Vec<Grant>,
    /// Who may send NOTIFY, beside its primaries.
    #[serde(default)]
    pub allow_notify: Vec<Grant>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct CookieSecret(pub(crate) [u8; 16]);

impl TryFrom<String> for CookieSecret {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok();
        let secret = bytes.and_then(|bytes| bytes.try_into().ok());
        secret
            .map(Self)
            .ok_or("a cookie secret is 32 hexadecimal digits")
    }
}

impl fmt::Debug for CookieSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: Vec::new(),
            listen_tls: Vec::new(),
            listen_https: Vec::new(),
            listen_quic: Vec::new(),
            tls_certificate: None,
            tls_key: None,
            rate_limit: 200,
            rate_limit_slip: 2,
            nsid: None,
            cookie_secret: None,
            source_addresses: Vec::new(),
            max_transfer_size: 1 << 30,
            keys: Vec::new(),
            zones: Vec::new(),
        }
    }
}

impl Config {
    /// Makes relative paths start at `folder`.
    pub fn rebase(&mut self, folder: &Path) {
        let files = self.zones.iter_mut().map(|zone| &mut zone.file);
        for path in files
            .chain([&mut self.tls_certificate, &mut self.tls_key])
            .flatten()
        {
            *path = folder.join(&path);
        }
    }

    /// What to listen on.
    pub fn endpoints(&self) -> Endpoints {
        Endpoints::plain(self.listen.clone()).with_encrypted(
            &self.listen_tls,
            &self.listen_https,
            &self.listen_quic,
            self.tls_certificate.as_deref(),
            self.tls_key.as_deref(),
        )
    }

    /// Finds the mistakes that involve more than one key.
    pub fn validate(&self) -> Result<(), Error> {
        let refuse = |cause: String| Err(Error::Config(cause));
        if self.nsid.as_ref().is_some_and(|nsid| nsid.len() > MAX_NSID) {
            return refuse(format!("nsid is longer than {MAX_NSID} bytes"));
        }
        if self.max_transfer_size > MAX_ZONE_BYTES as u64 {
            return refuse(format!(
                "max_transfer_size is above {} GiB",
                MAX_ZONE_BYTES >> 30
            ));
        }
        let ipv4 = self
            .source_addresses
            .iter()
            .filter(|ip| ip.is_ipv4())
            .count();
        if ipv4 > 1 || self.source_addresses.len() - ipv4 > 1 {
            return refuse("source_addresses has two addresses of one family".into());
        }
        let mut keys = HashSet::new();
        if let Some(key) = self.keys.iter().find(|key| !keys.insert(key.name())) {
            return refuse(format!("the key {} is defined twice", key.name()));
        }
        let mut names = HashSet::new();
        for zone in &self.zones {
            let repeated = (!names.insert(&zone.name)).then(|| "is listed twice".to_owned());
            if let Some(cause) = repeated.or_else(|| zone.mistake(&keys)) {
                return Err(Error::ZoneConfig {
                    zone: zone.name.clone(),
                    cause,
                });
            }
        }
        Ok(())
    }
}

impl ZoneConfig {
    /// A zone served from a file, which nobody may transfer.
    pub fn primary(name: Name, file: PathBuf) -> Self {
        Self {
            name,
            file: Some(file),
            primaries: Vec::new(),
            notify: Vec::new(),
            allow_transfer: Vec::new(),
            allow_notify: Vec::new(),
        }
    }

    fn mistake(&self, keys: &HashSet<&Name>) -> Option<String> {
        let peers = self
            .primaries
            .iter()
            .chain(&self.notify)
            .map(|peer| &peer.key);
        let grants = self
            .allow_transfer
            .iter()
            .chain(&self.allow_notify)
            .map(|grant| &grant.key);
        if let Some(key) = peers
            .chain(grants)
            .flatten()
            .find(|key| !keys.contains(key))
        {
            return Some(format!(
                "uses the key {key}, which no [[nameserver.key]] defines"
            ));
        }
        let cause = match (self.file.is_some(), self.primaries.is_empty()) {
            (false, true) => "needs either `file` or `primaries`",
            (true, false) => {
                "has both `file` and `primaries`; a secondary keeps its copy in data_dir"
            }
            (true, true) if !self.allow_notify.is_empty() => {
                "has `allow_notify`, but no `primaries`"
            }
            _ => return None,
        };
        Some(cause.to_owned())
    }
}
