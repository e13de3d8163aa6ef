//! Path vectors (dissertation, section 4.3): each node signs the path so far and the next node.

use borsh::{BorshDeserialize, BorshSerialize};

use super::Announcement;
use crate::digest::{Digest, encode};
use crate::identity::{NodeId, NodeName};
use crate::keys::{KeyError, NodeKey, PublicKey, Purpose, Scheme, Signature};
use crate::limits::MAX_HOPS;

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Hop {
    pub(crate) name: NodeName,
    pub(crate) key: PublicKey,
    pub(crate) signature: Signature,
}

impl Hop {
    pub(crate) fn id(&self) -> NodeId {
        NodeId::new(self.name.clone(), self.key.fingerprint())
    }
}

/// The nodes that an announcement has crossed, its origin first.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Path(pub(crate) Vec<Hop>);

/// Adds a node to the running hash of a path.
fn chain(so_far: Digest, node: &NodeId) -> Digest {
    Digest::of(&[&so_far.0, &encode(node)[..]].concat())
}

impl Path {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// The hop with which `name` passes the announcement with this digest on to `next`.
    pub(crate) fn next_hop(
        &self,
        digest: Digest,
        name: &NodeName,
        key: &NodeKey,
        next: &NodeId,
    ) -> Result<Hop, KeyError> {
        let so_far = self
            .0
            .iter()
            .fold(digest, |hash, hop| chain(hash, &hop.id()));
        let signer = NodeId::new(name.clone(), key.fingerprint());
        let message = chain(chain(so_far, &signer), next);
        Ok(Hop {
            name: signer.name,
            key: key.public().clone(),
            signature: key.sign_for(Purpose::Hop, &message.0)?,
        })
    }

    pub(crate) fn with(&self, hop: Hop) -> Self {
        Self(self.0.iter().cloned().chain([hop]).collect())
    }

    /// Whether the path starts at the origin, ends with `from` and `to`, and is signed throughout.
    pub(crate) fn carries(
        &self,
        announcement: &Announcement,
        from: &NodeId,
        to: &NodeId,
        scheme: Scheme,
    ) -> bool {
        let (Some(first), Some(last)) = (self.0.first(), self.0.last()) else {
            return false;
        };
        if self.len() > MAX_HOPS || first.id() != announcement.id || last.id() != *from {
            return false;
        }
        let receivers = self.0.iter().skip(1).map(Hop::id).chain([to.clone()]);
        let mut hash = chain(announcement.digest, &announcement.id);
        self.0.iter().zip(receivers).all(|(hop, next)| {
            hash = chain(hash, &next);
            hop.key
                .signed(scheme, Purpose::Hop, &hash.0, &hop.signature)
        })
    }
}
