//! Who is connected: judging peers, choosing between two connections, and changes of settings.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::config::{Error, Link, Stream};
use super::engine::Engine;
use super::gate::Slot;
use super::handshake::{Failure, Peer};
use super::shared::Setup;
use super::{connection, dial, relaying};
use crate::gossip::{LinkId, Standing};
use crate::identity::{NodeId, NodeName};

/// Automatic links that we accept for each that we make ourselves.
const ACCEPTED_PER_AUTO_LINK: usize = 4;

pub(super) struct Connected {
    pub(super) peer: Peer,
    /// Dropping it closes the connection.
    pub(super) gossip: mpsc::UnboundedSender<Vec<u8>>,
    /// Whether the last batch of gossip has been written.
    pub(super) is_writable: bool,
}

impl Engine {
    /// Whether a peer may be a link. Observers have been let in by the listener.
    pub(super) fn judge(&self, peer: &Peer) -> Result<(), Failure> {
        let Some(id @ NodeId { name, key }) = &peer.id else {
            return Ok(());
        };
        let setup = self.shared.setup.load();
        let standing = self.shared.core.lock().standing(id, &peer.handovers);
        match standing {
            Standing::Pinned => Ok(()),
            Standing::Verified
                if self.automatic_links() < ACCEPTED_PER_AUTO_LINK * setup.config.auto_links =>
            {
                Ok(())
            }
            Standing::WrongKey(pinned) => Err(Failure::wrong_pin(format!(
                "{name} has the key {key}, but the pin for it is {pinned}"
            ))),
            Standing::Revoked => Err(Failure::new(format!(
                "the key of {name}, or the pin for it, is revoked"
            ))),
            Standing::Verified | Standing::Stranger => {
                Err(Failure::new(format!("no link to {name} is configured")))
            }
        }
    }

    fn automatic_links(&self) -> usize {
        let peers = self
            .connected
            .values()
            .filter_map(|link| link.peer.id.as_ref());
        peers
            .filter(|id| !self.dialers.contains_key(&id.name))
            .count()
    }

    pub(super) fn link_to(&self, name: &NodeName) -> Option<LinkId> {
        let is_named = |link: &Connected| link.peer.id.as_ref().is_some_and(|id| id.name == *name);
        self.connected
            .iter()
            .find(|(_, link)| is_named(link))
            .map(|(&link, _)| link)
    }

    /// Of two connections that crossed, both ends keep the one that the lower name dialled.
    fn prefers_existing(&self, existing: &Peer, new: &Peer) -> bool {
        let we_are_lower = self
            .shared
            .id()
            .zip(new.id.as_ref())
            .is_some_and(|(us, them)| us.name < them.name);
        existing.id == new.id
            && existing.instance == new.instance
            && existing.is_dialled != new.is_dialled
            && existing.is_dialled == we_are_lower
    }

    /// Starts a link on a connection that both ends have accepted.
    pub(super) fn join(
        &mut self,
        peer: Peer,
        stream: Stream,
        slot: Option<Slot>,
    ) -> Result<(), Failure> {
        // The settings may have changed during the handshake.
        self.judge(&peer)?;
        if peer.known_as != self.shared.id() {
            return Err(Failure::new("our key changed during the handshake"));
        }
        if let Some(id) = &peer.id {
            match self.link_to(&id.name) {
                Some(old) if self.prefers_existing(&self.connected[&old].peer, &peer) => {
                    return Ok(());
                }
                Some(old) => self.disconnect(old),
                None => tracing::info!(link = %id.name, "link is up"),
            }
            self.failures.remove(&id.name);
        }
        self.last_link += 1;
        let (link, now) = (self.last_link, self.shared.now());
        self.shared
            .core
            .lock()
            .link_up(link, peer.id.clone(), &peer.handovers, now);
        let gossip = connection::start(&self.shared, link, &peer, stream, slot);
        self.connected.insert(
            link,
            Connected {
                peer,
                gossip,
                is_writable: true,
            },
        );
        Ok(())
    }

    fn disconnect(&mut self, link: LinkId) {
        self.connected.remove(&link);
        self.shared.ports.write().remove(&link);
        self.shared.core.lock().link_down(link);
    }

    pub(super) fn leave(&mut self, link: LinkId, reason: &str) {
        let peer = self
            .connected
            .get(&link)
            .and_then(|link| link.peer.id.clone());
        self.disconnect(link);
        if let Some(id) = peer {
            self.note_failure(id.name, Failure::new(reason));
        }
    }

    /// Keeps why a configured link is down, and logs it when it is news.
    pub(super) fn note_failure(&mut self, name: NodeName, failure: Failure) {
        if self.dialers.contains_key(&name)
            && self.link_to(&name).is_none()
            && self.failures.get(&name) != Some(&failure)
        {
            tracing::warn!(link = %name, "link is down: {}", failure.text);
            self.failures.insert(name, failure);
        }
    }

    /// Has one task dial each configured link. That of an edited link starts afresh.
    pub(super) fn start_dialers(&mut self, restart_all: bool) {
        let links = &self.shared.setup.load_full().config.links;
        self.dialers.retain(|name, (link, task)| {
            let is_kept = !restart_all && links.contains(link);
            if !is_kept {
                task.abort();
                self.failures.remove(name);
            }
            is_kept
        });
        for link @ Link { name, .. } in links {
            if !self.dialers.contains_key(name)
                && let Some(task) = self
                    .shared
                    .spawn(dial::keep_linked(self.shared.clone(), link.clone()))
            {
                self.dialers.insert(name.clone(), (link.clone(), task));
            }
        }
    }

    pub(super) fn reconfigure(&mut self, setup: Setup) -> Result<(), Error> {
        let (shared, setup) = (self.shared.clone(), Arc::new(setup));
        let (old_id, config) = (shared.id(), &setup.config);
        shared.setup.store(setup.clone());
        shared
            .core
            .lock()
            .configure(config.settings(shared.bound), shared.now());
        let has_new_key = shared.id() != old_id;
        self.start_dialers(has_new_key);
        let observers = self
            .connected
            .iter()
            .filter(|(_, link)| link.peer.id.is_none());
        let is_barred = |link: &Connected| {
            config
                .allow_observer
                .as_ref()
                .is_some_and(|allows| !allows(link.peer.address.ip().to_canonical()))
        };
        let (barred, allowed): (Vec<_>, Vec<_>) = observers.partition(|(_, link)| is_barred(link));
        let surplus = barred
            .into_iter()
            .chain(allowed.into_iter().skip(config.max_observers));
        for link in surplus.map(|(&link, _)| link).collect::<Vec<_>>() {
            self.disconnect(link);
        }
        self.publish();
        relaying::configure(&shared, has_new_key)
    }
}
