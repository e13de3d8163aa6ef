//! What a zone's parent says, and whether that agrees with a claim.

use std::net::IpAddr;
use std::pin::Pin;

use transport::Name;

use crate::anchor;
use crate::claim::{Claim, Server};

/// The result of a call on [`Parents`].
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// The DNS as the directory needs it. The resolver provides this.
pub trait Parents: Send + Sync + 'static {
    /// Asks the parent of `zone` afresh, and validates what is signed. The zone's own claim plays
    /// no part, but below a protected zone only its members are asked. For the root, the hints
    /// are the parent.
    fn delegation<'a>(&'a self, zone: &'a Name) -> BoxFuture<'a, ParentView>;

    /// Looks up a server for which the parent has no glue.
    fn addresses<'a>(&'a self, host: &'a Name) -> BoxFuture<'a, Vec<IpAddr>>;

    /// Whether the operator lets other people's data send us to this address.
    fn may_ask(&self, address: IpAddr) -> bool;
}

/// A parent's answer about one zone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParentView {
    /// It delegates the zone.
    Delegated(Delegation),
    /// The name does not exist, or is no zone.
    Denied,
    /// There was no answer, or none that validates; with the cause.
    Unreachable(String),
}

impl ParentView {
    /// What the parent has against a claim made by the servers `by`. Silence is no objection.
    pub(crate) fn objection<'a>(
        &self,
        claim: &Claim,
        by: impl IntoIterator<Item = &'a Name>,
    ) -> Option<String> {
        match self {
            Self::Delegated(delegation) => delegation.objection(claim, by),
            Self::Denied => Some("the parent denies that the zone exists".into()),
            Self::Unreachable(_) => None,
        }
    }
}

/// A zone's NS, glue and DS records in its parent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delegation {
    /// The servers, with their glue.
    pub servers: Vec<Server>,
    /// The data of the DS records.
    pub ds: Vec<Vec<u8>>,
}

impl Delegation {
    /// Puts the parts together.
    pub fn new(servers: Vec<Server>, ds: Vec<Vec<u8>>) -> Self {
        Self { servers, ds }
    }

    pub(crate) fn server(&self, name: &Name) -> Option<&Server> {
        self.servers.iter().find(|server| server.name == *name)
    }

    /// The DS records that can be compared with a key. A validator ignores the others too.
    pub(crate) fn usable_ds(&self) -> impl Iterator<Item = &[u8]> {
        let all = self.ds.iter().map(Vec::as_slice);
        all.filter(|ds| anchor::is_supported(ds))
    }

    /// The first thing in which it disagrees with a claim made by the servers `by`.
    pub(crate) fn objection<'a>(
        &self,
        claim: &Claim,
        by: impl IntoIterator<Item = &'a Name>,
    ) -> Option<String> {
        for Server { name, addresses } in &self.servers {
            let Some(claimed) = claim.server(name) else {
                return Some(format!("the parent lists {name}, and the claim does not"));
            };
            let strange = addresses.iter().find(|a| !claimed.addresses.contains(a));
            // A claim says nothing of addresses outside its zone, and none is used.
            if let Some(address) = strange.filter(|_| name.is_within(&claim.zone)) {
                return Some(format!(
                    "the parent gives {name} the address {address}, and the claim does not"
                ));
            }
        }
        if !by.into_iter().any(|name| self.server(name).is_some()) {
            return Some("the parent lists none of the servers that make the claim".into());
        }
        let strange = self.usable_ds().find(|ds| !anchor::covers(claim, ds));
        // Spare DS records alone are not enough, or a lying secondary could list its owner's new
        // DS as one and keep the zone unsigned for ever.
        let unmatched = || {
            self.usable_ds()
                .next()
                .filter(|_| !self.vouches_for(&claim.zone, &claim.keys))
        };
        let tag = u16::from_be_bytes(*strange.or_else(unmatched)?.first_chunk()?);
        Some(format!(
            "the parent has a DS for key {tag}, which is not in the claim"
        ))
    }

    /// Whether one of its DS records names one of these keys of `zone`.
    pub(crate) fn vouches_for(&self, zone: &Name, keys: &[Vec<u8>]) -> bool {
        let names_one = |ds| keys.iter().any(|key| anchor::ds_matches(zone, ds, key));
        self.usable_ds().any(names_one)
    }

    /// Whether it can be the only ground for a key set with these signers. Agreement is not
    /// enough: anyone can copy the true key into a set of their own.
    pub(crate) fn accepts_signers(&self, zone: &Name, signers: &[Vec<u8>]) -> bool {
        self.usable_ds().next().is_none() || self.vouches_for(zone, signers)
    }

    /// How many names and addresses the claim has beyond this delegation.
    pub(crate) fn distance(&self, claim: &Claim) -> usize {
        let beyond = |server: &Server| match self.server(&server.name) {
            None => 1 + server.addresses.len(),
            Some(listed) => {
                let claimed = server.addresses.iter();
                claimed.filter(|a| !listed.addresses.contains(a)).count()
            }
        };
        claim.servers.iter().map(beyond).sum()
    }
}
