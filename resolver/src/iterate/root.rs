//! Priming (RFC 9609): asking the hinted servers for the root's present ones.

use std::sync::Arc;

use transport::{Name, Type};

use super::{Delegation, Reading};
use crate::lookup::Lookup;

/// Seconds for which the hints are used as they are, after priming has failed.
const RETRY_PRIMING: u32 = 60;

impl Lookup<'_> {
    /// The root's servers. It primes if that is due.
    pub(crate) async fn root(&mut self) -> Arc<Delegation> {
        let (cache, root) = (&self.core.cache, Name::root());
        if let Some(known) = cache.delegations.get(&root, self.now()) {
            return known;
        }
        // Others use the hints meanwhile, and so does priming's own search for addresses.
        let hints = self.settings.hints.clone();
        let retry = self.now().saturating_add(RETRY_PRIMING);
        self.learn(&cache.delegations, &root, hints.clone(), (retry, 0));
        if self.is_finding(&root) {
            return hints;
        }
        let reply = match self.ask_raw(&hints, &root, Type::NS).await {
            Ok((reply, Reading::Answer(_))) => reply,
            Ok(_) => return hints,
            Err(failure) => {
                tracing::warn!("priming failed, so the root hints are used as they are: {failure}");
                return hints;
            }
        };
        let (primed, ttl) = Delegation::from_reply(&reply, &root, &root);
        let mut glue = primed.hosts.iter().flat_map(|host| &host.glue);
        let usable = glue.any(|address| self.settings.endpoint(*address).is_some());
        let primed = if usable { Arc::new(primed) } else { hints };
        let expires = self.now().saturating_add(self.settings.clamp_ttl(ttl));
        let lifetime = (expires.max(retry), primed.size());
        self.learn(&cache.delegations, &root, primed.clone(), lifetime);
        primed
    }
}
