//! Where the search for a name starts: the longest match among forward, stub and protected zones,
//! or else the root. It is chosen before any cached denial is looked at, so that a parent cannot
//! hide these zones.

use std::net::SocketAddr;
use std::sync::Arc;

use directory::Zone;
use foldhash::HashMap;
use transport::{HttpsClient, Name, Roots, StreamClient, TlsError};

use crate::iterate::{Channel, Delegation, Endpoint, Source};
use crate::{Config, Error, ForwardZone};

pub(crate) struct Route {
    pub(crate) apex: Name,
    pub(crate) start: Start,
}

pub(crate) enum Start {
    Root,
    Configured(Arc<Delegation>),
    Members(Arc<Zone>),
}

/// The forward and stub zones.
pub(crate) struct Routes(HashMap<Name, Arc<Delegation>>);

impl Route {
    pub(crate) fn is_protected(&self) -> bool {
        matches!(self.start, Start::Members(_))
    }

    /// Whether the operator has named this zone's servers. Forwarding everything does not count.
    pub(crate) fn is_private(&self) -> bool {
        matches!(self.start, Start::Configured(_)) && !self.apex.is_root()
    }

    /// Whether it is a private zone at or below `name`. If the public DNS proves that `name` does
    /// not exist, nobody could have signed a delegation to it.
    pub(crate) fn is_private_below(&self, name: &Name) -> bool {
        self.is_private() && self.apex.is_within(name)
    }
}

impl Routes {
    pub(crate) fn new(config: &Config) -> Result<Self, Error> {
        let mut routes = Self(HashMap::default());
        for forward in &config.forward {
            routes.add(&forward.zone, Source::Forward, forwarders(forward)?)?;
        }
        for stub in &config.stub {
            let servers = stub.to.iter().copied().map(Endpoint::plain).collect();
            routes.add(&stub.zone, Source::Fixed, servers)?;
        }
        Ok(routes)
    }

    fn add(&mut self, zone: &Name, source: Source, servers: Vec<Endpoint>) -> Result<(), Error> {
        let unusable = |to: &Endpoint| to.address.port() == 0 || to.address.ip().is_unspecified();
        let problem = if servers.is_empty() {
            "`to` lists no address"
        } else if servers.iter().any(unusable) {
            "`to` needs a server's own address and port"
        } else if self.0.contains_key(zone) {
            "it is listed twice among the forward and stub zones"
        } else {
            let servers = Delegation::fixed(zone.clone(), source, servers);
            self.0.insert(zone.clone(), Arc::new(servers));
            return Ok(());
        };
        Err(Error::Zone {
            zone: zone.clone(),
            problem,
        })
    }

    /// The route by the config alone.
    pub(crate) fn find(&self, name: &Name) -> Route {
        let mut ancestors = name.ancestors().take_while(|_| !self.0.is_empty());
        match ancestors.find_map(|zone| self.0.get(&zone)) {
            Some(servers) => Route {
                apex: servers.zone.clone(),
                start: Start::Configured(servers.clone()),
            },
            None => Route {
                apex: Name::root(),
                start: Start::Root,
            },
        }
    }
}

fn forwarders(forward: &ForwardZone) -> Result<Vec<Endpoint>, Error> {
    let zone = forward.zone.clone();
    let problem = match (&forward.tls_name, &forward.url, &forward.tls_ca) {
        (None, None, None) => return Ok(forward.to.iter().copied().map(Endpoint::plain).collect()),
        (None, None, Some(_)) => "`tls_ca` needs `tls_name` or `url`",
        (Some(_), Some(_), _) => "give `tls_name` for TLS or `url` for HTTPS, not both",
        _ => return encrypted(forward).map_err(|cause| Error::Tls { zone, cause }),
    };
    Err(Error::Zone { zone, problem })
}

fn encrypted(forward: &ForwardZone) -> Result<Vec<Endpoint>, TlsError> {
    let roots = match &forward.tls_ca {
        Some(path) => Roots::from_file(path)?,
        None => Roots::system()?,
    };
    let tls_name = forward.tls_name.as_deref().unwrap_or_default();
    let endpoint = |&address: &SocketAddr| {
        let channel = match &forward.url {
            Some(url) => Channel::Https(Arc::new(HttpsClient::new(address, url, &roots)?)),
            None => Channel::Tls(Arc::new(StreamClient::tls(address, tls_name, &roots)?)),
        };
        Ok(Endpoint { address, channel })
    };
    forward.to.iter().map(endpoint).collect()
}
