//! What keys say about their own end: hand-overs and revocations.

use borsh::{BorshDeserialize, BorshSerialize};

use super::{KeyError, NodeKey, PublicKey, Purpose, Scheme, Signature, pem};
use crate::digest::encode;
use crate::identity::{Fingerprint, NodeId, NodeName};
use crate::limits::MAX_HANDOVERS;

const REVOCATION_LABEL: &str = "TRUSTNET REVOCATION V1";

/// A planned change of key, signed by the old key and the new.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Handover {
    pub(crate) name: NodeName,
    pub(crate) old: PublicKey,
    new: PublicKey,
    by_old: Signature,
    by_new: Signature,
}

impl Handover {
    pub(super) fn new(name: &NodeName, old: &NodeKey, new: &NodeKey) -> Result<Self, KeyError> {
        let message = encode(&(name, old.fingerprint(), new.fingerprint()));
        Ok(Self {
            name: name.clone(),
            old: old.public().clone(),
            new: new.public().clone(),
            by_old: old.sign_for(Purpose::Handover, &message)?,
            by_new: new.sign_for(Purpose::Handover, &message)?,
        })
    }

    /// Whether `chain` leads without a gap or a loop to `node`, and every step is signed.
    pub(crate) fn lead_to(chain: &[Self], node: &NodeId, scheme: Scheme) -> bool {
        let mut keys = Self::old_keys(chain);
        keys.push(node.key);
        let holds = |(index, step): (usize, &Self)| {
            let (old, new) = (keys[index], keys[index + 1]);
            let message = encode(&(&node.name, old, new));
            step.name == node.name
                && step.new.fingerprint() == new
                && !keys[index + 1..].contains(&old)
                && step
                    .old
                    .signed(scheme, Purpose::Handover, &message, &step.by_old)
                && step
                    .new
                    .signed(scheme, Purpose::Handover, &message, &step.by_new)
        };
        chain.len() <= MAX_HANDOVERS && chain.iter().enumerate().all(holds)
    }

    /// The keys that were given up, oldest first.
    pub(crate) fn old_keys(chain: &[Self]) -> Vec<Fingerprint> {
        chain.iter().map(|step| step.old.fingerprint()).collect()
    }
}

/// A key's statement that it must never be trusted again. Any node may publish it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Revocation {
    name: NodeName,
    key: PublicKey,
    signature: Signature,
}

impl Revocation {
    pub(super) fn new(name: &NodeName, key: &NodeKey) -> Result<Self, KeyError> {
        let message = encode(&(name, key.fingerprint()));
        Ok(Self {
            name: name.clone(),
            key: key.public().clone(),
            signature: key.sign_for(Purpose::Revocation, &message)?,
        })
    }

    /// The name and key that are revoked.
    pub fn node(&self) -> NodeId {
        NodeId::new(self.name.clone(), self.key.fingerprint())
    }

    /// The text of a revocation file.
    pub fn to_pem(&self) -> String {
        pem::write(REVOCATION_LABEL, &encode(self))
    }

    /// Reads the text of a revocation file, and checks its signature.
    pub fn from_pem(text: &str) -> Result<Self, KeyError> {
        let blocks = pem::read(text, REVOCATION_LABEL)?;
        let bytes = blocks.first().ok_or(KeyError::Missing(REVOCATION_LABEL))?;
        borsh::from_slice(bytes)
            .ok()
            .filter(|revocation: &Self| revocation.is_signed(Scheme::Real))
            .ok_or(KeyError::Damaged(REVOCATION_LABEL))
    }

    pub(crate) fn is_signed(&self, scheme: Scheme) -> bool {
        let message = encode(&self.node());
        self.key
            .signed(scheme, Purpose::Revocation, &message, &self.signature)
    }
}
