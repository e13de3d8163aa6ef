//! The `[resolver]` section of the config.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use transport::{Acl, Endpoints, Name, units};

const DAY: Duration = Duration::from_secs(86_400);
const DNS_PORT: NonZeroU16 = NonZeroU16::new(53).unwrap();

/// The resolver's settings. The default resolves from the real root, validates, and serves only
/// loopback clients.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Where to take queries over UDP and TCP.
    pub listen: Vec<SocketAddr>,
    /// Where to take queries over TLS.
    pub listen_tls: Vec<SocketAddr>,
    /// Where to take queries over HTTPS.
    pub listen_https: Vec<SocketAddr>,
    /// Where to take queries over QUIC.
    pub listen_quic: Vec<SocketAddr>,
    /// The PEM certificate chain of the encrypted listeners.
    pub tls_certificate: Option<PathBuf>,
    /// Its private key.
    pub tls_key: Option<PathBuf>,
    /// The clients that are served.
    pub allow: Acl,
    /// A file with the root's NS and address records, in place of the built-in ones.
    pub root_hints: Option<PathBuf>,
    /// A file of DS or DNSKEY records, in place of the built-in anchors of the root.
    pub trust_anchors: Option<PathBuf>,
    /// Whether answers are validated.
    pub dnssec: bool,
    /// Zones that are not validated (RFC 7646).
    pub insecure_zones: Vec<Name>,
    /// Whether a server is shown only as much of a name as it needs (RFC 9156).
    pub qname_minimisation: bool,
    /// Whether nameservers are asked over IPv4.
    pub ipv4: bool,
    /// Whether nameservers are asked over IPv6.
    pub ipv6: bool,
    /// Whether a delegation may lead to a loopback address.
    pub ask_loopback: bool,
    /// The port of other nameservers.
    pub upstream_port: NonZeroU16,
    /// Whether the names of RFC 6761 and RFC 6303 are answered locally.
    pub special_names: bool,
    /// Shorter TTLs are raised to this.
    #[serde(deserialize_with = "units::duration")]
    pub min_ttl: Duration,
    /// Longer TTLs are cut to this.
    #[serde(deserialize_with = "units::duration")]
    pub max_ttl: Duration,
    /// The most memory that the cache takes, in bytes.
    #[serde(deserialize_with = "units::size")]
    pub cache_size: u64,
    /// Whether a name in use is refreshed before it expires.
    pub prefetch: bool,
    /// How long after it expires an answer may stand in for servers that fail (RFC 8767).
    #[serde(deserialize_with = "units::duration")]
    pub serve_stale: Duration,
    /// Records to answer with, each as a line of a zone file.
    pub local_records: Vec<String>,
    /// Whether a public name may not have a private address.
    pub block_private_addresses: bool,
    /// Zones that may have private addresses all the same.
    pub private_zones: Vec<Name>,
    /// Zones whose names are passed to other resolvers.
    pub forward: Vec<ForwardZone>,
    /// Zones whose authoritative servers are given here.
    pub stub: Vec<StubZone>,
}

/// A zone whose names are passed to other resolvers.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ForwardZone {
    /// The zone; `.` for every name.
    pub zone: Name,
    /// The resolvers.
    pub to: Vec<SocketAddr>,
    /// Asks over TLS, of servers with a certificate for this name.
    pub tls_name: Option<String>,
    /// Asks over HTTPS, at this URL. The addresses still come from `to`.
    pub url: Option<String>,
    /// A PEM file of the authorities to trust, in place of the system's.
    pub tls_ca: Option<PathBuf>,
}

/// A zone whose authoritative servers are given, instead of being learnt from its parent.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StubZone {
    /// The zone.
    pub zone: Name,
    /// Its servers.
    pub to: Vec<SocketAddr>,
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
            allow: Acl::loopback(),
            root_hints: None,
            trust_anchors: None,
            dnssec: true,
            insecure_zones: Vec::new(),
            qname_minimisation: true,
            ipv4: true,
            ipv6: true,
            ask_loopback: false,
            upstream_port: DNS_PORT,
            special_names: true,
            min_ttl: Duration::ZERO,
            max_ttl: DAY,
            cache_size: 128 << 20,
            prefetch: true,
            serve_stale: DAY,
            local_records: Vec::new(),
            block_private_addresses: false,
            private_zones: Vec::new(),
            forward: Vec::new(),
            stub: Vec::new(),
        }
    }
}

impl Config {
    /// Makes relative paths relative to `folder`, which holds the config file.
    pub fn rebase(&mut self, folder: &Path) {
        let own = [
            &mut self.root_hints,
            &mut self.trust_anchors,
            &mut self.tls_certificate,
            &mut self.tls_key,
        ];
        let forwarders = self.forward.iter_mut().map(|zone| &mut zone.tls_ca);
        for path in own.into_iter().chain(forwarders).flatten() {
            *path = folder.join(&path);
        }
    }

    /// Where the resolver is to listen.
    pub fn endpoints(&self) -> Endpoints {
        Endpoints::plain(self.listen.clone()).with_encrypted(
            &self.listen_tls,
            &self.listen_https,
            &self.listen_quic,
            self.tls_certificate.as_deref(),
            self.tls_key.as_deref(),
        )
    }
}
