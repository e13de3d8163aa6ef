//! The one statement that each node signs about itself.

use std::io;
use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::digest::{Digest, encode, invalid};
use crate::identity::{Handle, NodeId, NodeName};
use crate::keys::{Handover, KeyError, NodeKey, PublicKey, Purpose, Scheme, Signature};
use crate::limits::{MAX_EXTENSION, MAX_HANDOVERS, MAX_LINKS, MAX_PAYLOAD};

#[derive(Clone, Debug, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Body {
    pub(crate) name: NodeName,
    pub(crate) key: PublicKey,
    pub(crate) sequence: u64,
    /// Unix seconds.
    pub(crate) expires: u64,
    /// In order of name, with no name twice.
    pub(crate) links: Vec<NodeId>,
    pub(crate) handovers: Vec<Handover>,
    /// Where the node takes automatic links.
    pub(crate) address: Option<SocketAddr>,
    pub(crate) payload: Arc<[u8]>,
    /// Signed and passed on, but not read by this version.
    pub(crate) extension: Vec<u8>,
}

impl Body {
    pub(crate) fn new(
        name: &NodeName,
        key: &NodeKey,
        sequence: u64,
        expires: u64,
        mut links: Vec<NodeId>,
    ) -> Self {
        links.sort();
        links.dedup_by(|a, b| a.name == b.name);
        Self {
            name: name.clone(),
            key: key.public().clone(),
            sequence,
            expires,
            links,
            handovers: key.handovers(name).to_vec(),
            address: None,
            payload: Arc::new([]),
            extension: Vec::new(),
        }
    }

    pub(crate) fn sign(self, key: &NodeKey) -> Result<Announcement, KeyError> {
        let signature = key.sign_for(Purpose::Announcement, &Digest::of(&encode(&self)).0)?;
        Ok(Announcement::assemble(self, signature))
    }

    fn fault(&self) -> Option<&'static str> {
        if self.payload.len() > MAX_PAYLOAD || self.extension.len() > MAX_EXTENSION {
            Some("an announcement's payload is too large")
        } else if self.links.len() > MAX_LINKS || self.handovers.len() > MAX_HANDOVERS {
            Some("an announcement has too many links or hand-overs")
        } else if !self.links.is_sorted_by(|a, b| a.name < b.name) {
            Some("an announcement's links are out of order, or repeat a name")
        } else {
            None
        }
    }
}

/// A body and a signature that may not have been checked yet. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Announcement(Arc<Signed>);

#[derive(Debug, PartialEq)]
pub(crate) struct Signed {
    pub(crate) body: Body,
    pub(crate) signature: Signature,
    pub(crate) id: NodeId,
    pub(crate) handle: Handle,
    pub(crate) digest: Digest,
    /// The handle of each of the body's links.
    pub(crate) listed: Vec<Handle>,
    /// The size of the encoded body.
    pub(crate) size: usize,
}

impl Announcement {
    pub(crate) fn assemble(body: Body, signature: Signature) -> Self {
        let bytes = encode(&body);
        let id = NodeId::new(body.name.clone(), body.key.fingerprint());
        Self(Arc::new(Signed {
            handle: id.handle(),
            digest: Digest::of(&bytes),
            listed: body.links.iter().map(NodeId::handle).collect(),
            size: bytes.len(),
            id,
            body,
            signature,
        }))
    }

    pub(crate) fn is_signed(&self, scheme: Scheme) -> bool {
        let key = &self.body.key;
        key.signed(
            scheme,
            Purpose::Announcement,
            &self.digest.0,
            &self.signature,
        ) && Handover::lead_to(&self.body.handovers, &self.id, scheme)
    }

    pub(crate) fn lists(&self, node: &NodeId) -> bool {
        self.body.links.binary_search(node).is_ok()
    }

    /// The identities that handed over to this one, newest first.
    pub(crate) fn former(&self) -> impl Iterator<Item = NodeId> {
        let chain = self.body.handovers.iter().rev();
        chain.map(|step| self.id.with_key(step.old.fingerprint()))
    }
}

impl Deref for Announcement {
    type Target = Signed;

    fn deref(&self) -> &Signed {
        &self.0
    }
}

impl BorshSerialize for Announcement {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        (&self.body, &self.signature).serialize(writer)
    }
}

impl BorshDeserialize for Announcement {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (body, signature) = <(Body, Signature)>::deserialize_reader(reader)?;
        match body.fault() {
            Some(fault) => Err(invalid(fault)),
            None => Ok(Self::assemble(body, signature)),
        }
    }
}
