//! Who a node is: a name and the fingerprint of a key.

use std::str::FromStr;
use std::sync::Arc;
use std::{fmt, io};

use borsh::{BorshDeserialize, BorshSerialize};
use data_encoding::HEXLOWER_PERMISSIVE;
use serde::{Deserialize, Serialize};

use crate::digest::{Digest, encode, invalid};
use crate::limits::MAX_NAME;
use crate::reputation::Identity;

/// Text that is not a name, a fingerprint or an algorithm.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) &'static str);

/// A node's name: 1 to 255 printable ASCII characters, in lower case, without spaces or `#`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, BorshSerialize)]
#[serde(try_from = "String")]
pub struct NodeName(Arc<str>);

impl NodeName {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for NodeName {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.is_empty() || text.len() > MAX_NAME {
            return Err(ParseError("a node's name has 1 to 255 characters"));
        }
        if !text.bytes().all(|c| c.is_ascii_graphic() && c != b'#') {
            return Err(ParseError(
                "a node's name is printable ASCII, without spaces or '#'",
            ));
        }
        Ok(Self(text.to_ascii_lowercase().into()))
    }
}

impl TryFrom<String> for NodeName {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

impl BorshDeserialize for NodeName {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let text = String::deserialize_reader(reader)?;
        match text.parse::<Self>() {
            Ok(name) if name.as_str() == text => Ok(name),
            Ok(_) => Err(invalid("a node's name is not in lower case")),
            Err(error) => Err(invalid(error.0)),
        }
    }
}

impl fmt::Display for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The SHA-256 of a key's DER SubjectPublicKeyInfo, written `sha256:` and 64 hex digits.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    BorshSerialize,
    BorshDeserialize,
)]
#[serde(try_from = "String", into = "String")]
pub struct Fingerprint(pub(crate) Digest);

impl Fingerprint {
    /// The hash itself.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0.0
    }
}

impl FromStr for Fingerprint {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.strip_prefix("sha256:")
            .and_then(|hex| HEXLOWER_PERMISSIVE.decode(hex.as_bytes()).ok())
            .and_then(|bytes| bytes.try_into().ok())
            .map(|bytes| Self(Digest(bytes)))
            .ok_or(ParseError("a fingerprint is \"sha256:\" and 64 hex digits"))
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

impl From<Fingerprint> for String {
    fn from(fingerprint: Fingerprint) -> Self {
        fingerprint.to_string()
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256:{:?}", self.0)
    }
}

/// A name together with one key that is claimed for it. It is displayed as `name#key`.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    BorshSerialize,
    BorshDeserialize,
)]
pub struct NodeId {
    /// The name.
    pub name: NodeName,
    /// The key.
    pub key: Fingerprint,
}

/// The hash of a [`NodeId`], which stands for it in offers and tables.
pub(crate) type Handle = Digest;

impl NodeId {
    /// Pairs a name with a key.
    pub fn new(name: NodeName, key: Fingerprint) -> Self {
        Self { name, key }
    }

    /// What paths to an observer end with. No key has this fingerprint, so none can extend them.
    pub(crate) fn observer() -> Self {
        Self::new(
            NodeName("(observer)".into()),
            Fingerprint(Digest::default()),
        )
    }

    pub(crate) fn with_key(&self, key: Fingerprint) -> Self {
        Self::new(self.name.clone(), key)
    }

    pub(crate) fn handle(&self) -> Handle {
        Digest::of(&encode(self))
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.name, self.key)
    }
}

impl Identity for NodeId {
    type Name = NodeName;

    fn name(&self) -> &NodeName {
        &self.name
    }
}
