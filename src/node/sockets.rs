//! Binds each role's addresses. One that both roles list gets one socket, which serves both.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use transport::{Endpoints, ListenError, ListenerStats, Listeners};

use super::Node;
use super::front::{Authority, Front, Recursor, Roles};
use crate::config::Config;
use crate::error::{Error, Result};

/// The name of each set of listeners, in the order of [`plan`].
const SETS: [&str; 3] = ["nameserver", "resolver", "both"];

#[derive(Default)]
pub(super) struct Sockets([Option<Listeners>; 3]);

fn lists(endpoints: &mut Endpoints) -> [&mut Vec<SocketAddr>; 4] {
    let Endpoints {
        listen,
        listen_tls,
        listen_https,
        listen_quic,
        ..
    } = endpoints;
    [listen, listen_tls, listen_https, listen_quic]
}

/// The addresses of the nameserver alone, of the resolver alone, and of both.
fn plan(config: &Config) -> [Endpoints; 3] {
    let mut zones = config
        .nameserver
        .as_ref()
        .map(nameserver::Config::endpoints)
        .unwrap_or_default();
    let mut lookups = config
        .resolver
        .as_ref()
        .map(resolver::Config::endpoints)
        .unwrap_or_default();
    let mut both = zones.clone();
    for ((zones, lookups), both) in lists(&mut zones)
        .into_iter()
        .zip(lists(&mut lookups))
        .zip(lists(&mut both))
    {
        both.retain(|address| lookups.contains(address));
        zones.retain(|address| !both.contains(address));
        lookups.retain(|address| !both.contains(address));
    }
    [zones, lookups, both]
}

pub(super) fn same_addresses(old: &Config, new: &Config) -> bool {
    let addresses = |config| plan(config).map(|mut set| lists(&mut set).map(std::mem::take));
    addresses(old) == addresses(new)
}

impl Sockets {
    pub(super) fn bind(node: &Node, config: &Config) -> Result<Self> {
        let authority = node.nameserver.clone().map(|nameserver| Authority {
            nameserver,
            directory: node.directory.clone(),
        });
        let recursor = node.resolver.clone().map(|resolver| Recursor {
            resolver,
            directory: node.directory.clone(),
            policy: node.policy.clone(),
        });
        let roles = [
            authority.clone().map(Roles::Nameserver),
            recursor.clone().map(Roles::Resolver),
            authority
                .zip(recursor)
                .map(|(zones, lookups)| Roles::Both(zones, lookups)),
        ];
        let mut sockets = Self::default();
        for (set, (mut endpoints, roles)) in plan(config).into_iter().zip(roles).enumerate() {
            let Some(roles) = roles.filter(|_| !endpoints.is_empty()) else {
                continue;
            };
            let front = Arc::new(Front {
                roles,
                policy: node.policy.clone(),
            });
            let listeners = Listeners::bind(&endpoints, config.threads(), front).map_err(
                |error| match error {
                    ListenError::Bind {
                        address, source, ..
                    } => bind_failure(address, &source),
                    other => other.into(),
                },
            )?;
            endpoints = listeners.endpoints().clone();
            for (protocol, addresses) in ["UDP and TCP", "TLS", "HTTPS", "QUIC"]
                .into_iter()
                .zip(lists(&mut endpoints))
            {
                for address in addresses {
                    tracing::info!(role = SETS[set], "listening on {address} for {protocol}");
                }
            }
            sockets.0[set] = Some(listeners);
        }
        Ok(sockets)
    }

    pub(super) fn reload_certificates(&self, config: &Config) -> Result<()> {
        for (listeners, endpoints) in self.0.iter().zip(plan(config)) {
            if let Some(listeners) = listeners
                .as_ref()
                .filter(|_| endpoints.tls_certificate.is_some())
            {
                listeners.reload_certificate(&endpoints)?;
            }
        }
        Ok(())
    }

    pub(super) fn stats(&self) -> Vec<(&'static str, ListenerStats)> {
        let sets = SETS.into_iter().zip(&self.0);
        sets.filter_map(|(name, listeners)| Some((name, listeners.as_ref()?.stats())))
            .collect()
    }
}

pub(super) fn bind_failure(address: SocketAddr, cause: &io::Error) -> Error {
    let resolved_runs = Path::new("/run/systemd/resolve/stub-resolv.conf").exists();
    let advice = advice(address, cause.kind(), resolved_runs);
    Error::new(format_args!("cannot listen on {address}: {cause}{advice}"))
}

fn advice(address: SocketAddr, kind: ErrorKind, resolved_runs: bool) -> String {
    let port = address.port();
    match kind {
        ErrorKind::AddrInUse if port == 53 && resolved_runs => {
            "; systemd-resolved holds port 53 on 127.0.0.53: listen on one address, such as \
             127.0.0.1:53, or set DNSStubListener=no in /etc/systemd/resolved.conf"
                .into()
        }
        ErrorKind::AddrInUse => format!(
            "; `ss -lntup sport = :{port}` shows who has it: stop that, or use another port"
        ),
        ErrorKind::PermissionDenied => {
            "; use a port above 1023, start it through the systemd unit, or run \
             `sudo setcap cap_net_bind_service=+ep $(command -v dsecdns)`"
                .into()
        }
        ErrorKind::AddrNotAvailable => "; this machine does not have that address".into(),
        _ => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_bind_says_what_to_do() {
        let any = "0.0.0.0:53".parse().unwrap();
        assert!(advice(any, ErrorKind::AddrInUse, true).contains("DNSStubListener=no"));
        assert!(advice(any, ErrorKind::AddrInUse, false).contains("sport = :53"));
        assert!(advice(any, ErrorKind::PermissionDenied, false).contains("setcap"));
    }
}
