//! Who holds a standing claim: servers that join, leave, or are replaced.

use std::net::IpAddr;

use super::{Entry, Rules};
use crate::claim::{Claim, Node};
use crate::standing::{Member, Standing};

/// Milliseconds for which a member keeps its rank after its key stops being verified. The graph is
/// incomplete while links sync or change, and that must not cut a running hold-down short.
const DEMOTION_DELAY: u64 = 600_000;

impl Rules {
    /// The member that `node` would be under `claim`, if it was proved at `proved_at`.
    pub(super) fn member(
        &self,
        node: &Node,
        claim: &Claim,
        proved_at: Option<IpAddr>,
    ) -> Option<Member> {
        let mut member = Member {
            node: node.clone(),
            port: 0,
            addresses: proved_at.into_iter().collect(),
            verified: false,
            sequence: 0,
            expires: 0,
        };
        let fit = self.peers.contains_key(node) && self.refresh(&mut member, claim);
        (fit && !member.addresses.is_empty()).then_some(member)
    }

    /// Brings a member up to date with its announcement. False if it has withdrawn.
    fn refresh(&self, member: &mut Member, claim: &Claim) -> bool {
        let inside = member.node.name.is_within(&claim.zone);
        if let Some(server) = claim.server(&member.node.name).filter(|_| inside) {
            member.addresses.clone_from(&server.addresses);
        }
        let peer = self.peers.get(&member.node);
        let Some(peer) = peer.filter(|peer| peer.announced.sequence >= member.sequence) else {
            return true;
        };
        let payload = &peer.announced.payload;
        member.port = payload.port;
        member.sequence = peer.announced.sequence;
        member.expires = peer.announced.expires;
        let recent = self.tick < peer.rated_at + DEMOTION_DELAY;
        member.verified = self.is_verified(&member.node) || member.verified && recent;
        if !inside && !payload.addresses.is_empty() {
            member.addresses.clone_from(&payload.addresses);
        }
        let offer = payload.offer(&claim.zone);
        offer.is_some_and(|offer| self.counts(&member.node, &offer.claim))
    }

    /// Lets servers in before it lets any out, so that a zone that moves is never without one.
    pub(super) fn update_members(&self, entry: &mut Entry, standing: &mut Standing, unix: u64) {
        let mut replaced = Vec::new();
        for node in &entry.claimants {
            if standing.has(node) || standing.claim.server(&node.name).is_none() {
                continue;
            }
            let proved_at = entry.proved.get(node).copied();
            let holder = standing
                .members
                .iter()
                .position(|m| m.node.name == node.name);
            let admitted = match holder {
                Some(at) => self.succeeds(node, &standing.members[at], entry),
                // A likely key is only as good as the network, so it never dilutes a verified one.
                None => self.is_verified(node) || proved_at.is_some() && !standing.is_verified(),
            };
            let known = holder.and_then(|at| standing.members[at].addresses.first().copied());
            let member = || self.member(node, &standing.claim, proved_at.or(known));
            if let Some(member) = admitted.then(member).flatten() {
                replaced.extend(holder.map(|at| standing.members.remove(at).node.key));
                standing.members.push(member);
            }
        }
        for key in replaced {
            entry.retire(key);
            entry.drop_cache = true;
        }
        let Standing { claim, members, .. } = standing;
        members.retain_mut(|member| self.refresh(member, claim));
        members.sort_by(|a, b| a.node.cmp(&b.node));
        standing.prune(&self.settings, unix);
    }

    /// A verified key for the same name takes over. While neighbours are changing their pins, both
    /// may be verified: the one announced later wins, and there is no way back.
    fn succeeds(&self, heir: &Node, holder: &Member, entry: &Entry) -> bool {
        let later = |peer: &super::Peer| peer.announced.expires >= holder.expires;
        self.is_verified(heir)
            && (!self.is_verified(&holder.node)
                || !entry.record.retired.contains(&heir.key)
                    && self.peers.get(heir).is_some_and(later))
    }

    /// An unexplained second key for one of the members' names.
    pub(super) fn rival_key<'a>(&self, entry: &'a Entry) -> Option<&'a Node> {
        let standing = entry.standing()?;
        entry.claimants.iter().find(|node| {
            !standing.has(node)
                && standing.names().any(|name| *name == node.name)
                && !entry.record.retired.contains(&node.key)
        })
    }
}
