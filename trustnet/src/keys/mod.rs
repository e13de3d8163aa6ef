//! A node's private key, and its file.

mod pem;
mod public;
mod statements;
#[cfg(test)]
mod tests;

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair};
use rsa::pkcs8::EncodePrivateKey;

pub use public::PublicKey;
pub(crate) use public::{Purpose, Scheme, Signature};
pub(crate) use statements::Handover;
pub use statements::Revocation;

use crate::digest::encode;
use crate::durable;
use crate::identity::{Fingerprint, NodeId, NodeName, ParseError};
use crate::limits::MAX_HANDOVERS;

/// Shorter RSA keys are weak, and longer ones make a path slow to check.
const RSA_BITS: RangeInclusive<usize> = 2048..=4096;

/// The size of the RSA keys that we generate. A relay signs each message that it passes on.
const NEW_RSA_BITS: usize = 2048;

/// Several times the size of the largest key with all its hand-overs.
const MAX_FILE: u64 = 128 << 10;

const KEY_LABEL: &str = "PRIVATE KEY";
const HANDOVER_LABEL: &str = "TRUSTNET HANDOVER V1";

/// A signature algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Ed25519 (RFC 8032).
    #[default]
    Ed25519,
    /// RSA of 2,048 to 4,096 bits, with PKCS #1 v1.5 padding and SHA-256.
    Rsa,
}

impl FromStr for Algorithm {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.to_ascii_lowercase().as_str() {
            "ed25519" => Ok(Self::Ed25519),
            "rsa" => Ok(Self::Rsa),
            _ => Err(ParseError("the algorithm is ed25519 or rsa")),
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ed25519 => "ed25519",
            Self::Rsa => "rsa",
        })
    }
}

/// Why a key could not be made, read, written or used. The caller names the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The file could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A new key would have replaced a file.
    #[error("the file exists already, and a key is never overwritten")]
    Exists,
    /// The text has no PEM block with this label.
    #[error("expected a PEM block that starts with -----BEGIN {0}-----")]
    Missing(&'static str),
    /// The PEM block with this label cannot be decoded, or is wrongly signed.
    #[error("the {0} block is damaged")]
    Damaged(&'static str),
    /// The key is of another kind or size.
    #[error("the key is neither Ed25519 nor RSA of 2048 to 4096 bits, in PKCS#8 form")]
    Unsupported,
    /// The cryptographic library failed.
    #[error("the cryptographic library could not {0}")]
    Library(&'static str),
}

enum Secret {
    Ed25519(Ed25519KeyPair),
    Rsa(RsaKeyPair),
    StandIn,
}

/// A node's private key, with the hand-overs that lead to it. It is cheap to clone.
#[derive(Clone)]
pub struct NodeKey {
    secret: Arc<Secret>,
    pkcs8: Arc<[u8]>,
    public: PublicKey,
    handovers: Arc<[Handover]>,
}

impl NodeKey {
    /// Makes a new key.
    pub fn generate(algorithm: Algorithm) -> Result<Self, KeyError> {
        let pkcs8 = match algorithm {
            Algorithm::Ed25519 => Ed25519KeyPair::generate_pkcs8v1(&SystemRandom::new())
                .ok()
                .map(|document| document.as_ref().to_vec()),
            Algorithm::Rsa => rsa::RsaPrivateKey::new(&mut rand::rng(), NEW_RSA_BITS)
                .ok()
                .and_then(|key| Some(key.to_pkcs8_der().ok()?.as_bytes().to_vec())),
        };
        Self::from_pkcs8(&pkcs8.ok_or(KeyError::Library("generate a key"))?)
    }

    /// The same key for the same seed, for the simulator and for test vectors.
    pub(crate) fn from_seed(seed: [u8; 32], scheme: Scheme) -> Self {
        if scheme == Scheme::StandIn {
            return Self::assemble(Secret::StandIn, &[], PublicKey::ed25519(&seed));
        }
        // RFC 8410, section 7.
        let prefix = [
            0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20,
        ];
        Self::from_pkcs8(&[&prefix[..], &seed].concat()).expect("any 32 bytes are an Ed25519 key")
    }

    fn from_pkcs8(pkcs8: &[u8]) -> Result<Self, KeyError> {
        if let Ok(pair) = Ed25519KeyPair::from_pkcs8_maybe_unchecked(pkcs8) {
            let public = PublicKey::ed25519(pair.public_key().as_ref());
            return Ok(Self::assemble(Secret::Ed25519(pair), pkcs8, public));
        }
        let pair = RsaKeyPair::from_pkcs8(pkcs8).map_err(|_| KeyError::Unsupported)?;
        let der = pair
            .public_key()
            .as_der()
            .map_err(|_| KeyError::Unsupported)?;
        let key = Self::assemble(Secret::Rsa(pair), pkcs8, PublicKey::from_der(der.as_ref()));
        // The signing library takes sizes and exponents that our peers would refuse.
        let is_usable = key.public.verify("", b"", &key.sign("", b"")?);
        is_usable.then_some(key).ok_or(KeyError::Unsupported)
    }

    fn assemble(secret: Secret, pkcs8: &[u8], public: PublicKey) -> Self {
        Self {
            secret: Arc::new(secret),
            pkcs8: pkcs8.into(),
            public,
            handovers: Arc::new([]),
        }
    }

    /// Reads the text of a key file: PKCS#8 PEM, followed by any hand-overs.
    pub fn from_pem(text: &str) -> Result<Self, KeyError> {
        let blocks = pem::read(text, KEY_LABEL)?;
        let mut key = Self::from_pkcs8(blocks.first().ok_or(KeyError::Missing(KEY_LABEL))?)?;
        let blocks = pem::read(text, HANDOVER_LABEL)?;
        let chain = blocks.iter().map(|bytes| borsh::from_slice(bytes).ok());
        let leads_here = |chain: &Arc<[Handover]>| {
            chain.first().is_none_or(|step| {
                let node = NodeId::new(step.name.clone(), key.fingerprint());
                Handover::lead_to(chain, &node, Scheme::Real)
            })
        };
        let chain = chain.collect::<Option<_>>().filter(leads_here);
        key.handovers = chain.ok_or(KeyError::Damaged(HANDOVER_LABEL))?;
        Ok(key)
    }

    /// Reads a key file.
    pub fn load(path: &Path) -> Result<Self, KeyError> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_FILE).read_to_end(&mut bytes)?;
        Self::from_pem(&String::from_utf8_lossy(&bytes))
    }

    /// Writes the key to a new file that only its owner can read.
    pub fn create(&self, path: &Path) -> Result<(), KeyError> {
        durable::create(path, self.to_pem().as_bytes()).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => KeyError::Exists,
            _ => error.into(),
        })
    }

    /// Replaces the key in a file by a new one, with a hand-over that both have signed.
    ///
    /// The file changes in one step, so a crash leaves either the old key or the new.
    pub fn rotate(path: &Path, name: &NodeName, algorithm: Algorithm) -> Result<Self, KeyError> {
        let key = Self::load(path)?.hand_over(name, Self::generate(algorithm)?)?;
        durable::replace(path, key.to_pem().as_bytes())?;
        Ok(key)
    }

    pub(crate) fn hand_over(&self, name: &NodeName, mut new: Self) -> Result<Self, KeyError> {
        let mut chain = self.handovers(name).to_vec();
        chain.push(Handover::new(name, self, &new)?);
        new.handovers = chain[chain.len().saturating_sub(MAX_HANDOVERS)..].into();
        Ok(new)
    }

    /// Signs the statement that this key must never again be trusted for `name`.
    pub fn revoke(&self, name: &NodeName) -> Result<Revocation, KeyError> {
        Revocation::new(name, self)
    }

    fn to_pem(&self) -> String {
        let chain = self.handovers.iter();
        let chain: String = chain
            .map(|step| pem::write(HANDOVER_LABEL, &encode(step)))
            .collect();
        pem::write(KEY_LABEL, &self.pkcs8) + &chain
    }

    /// The public half.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// What neighbours pin.
    pub fn fingerprint(&self) -> Fingerprint {
        self.public.fingerprint()
    }

    /// The kind of key.
    pub fn algorithm(&self) -> Algorithm {
        match *self.secret {
            Secret::Rsa(_) => Algorithm::Rsa,
            Secret::Ed25519(_) | Secret::StandIn => Algorithm::Ed25519,
        }
    }

    /// The keys that handed over to this one, oldest first.
    pub fn predecessors(&self) -> Vec<Fingerprint> {
        Handover::old_keys(&self.handovers)
    }

    /// The hand-overs, unless they were made under another name.
    pub(crate) fn handovers(&self, name: &NodeName) -> &[Handover] {
        match self.handovers.first() {
            Some(step) if step.name == *name => &self.handovers,
            _ => &[],
        }
    }

    pub(crate) fn pkcs8(&self) -> &[u8] {
        &self.pkcs8
    }

    /// Signs an application's statement. It verifies only under the same `domain`, and can never
    /// pass for a message of the overlay itself.
    pub fn sign(&self, domain: &str, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        Ok(self
            .sign_for(Purpose::Application(domain), message)?
            .0
            .to_vec())
    }

    pub(crate) fn sign_for(
        &self,
        purpose: Purpose<'_>,
        message: &[u8],
    ) -> Result<Signature, KeyError> {
        let statement = purpose.statement(message);
        let signature = match &*self.secret {
            Secret::Ed25519(pair) => pair.try_sign(&statement).map(|made| made.as_ref().to_vec()),
            Secret::Rsa(pair) => {
                let mut made = vec![0; pair.public_modulus_len()];
                pair.sign(
                    &RSA_PKCS1_SHA256,
                    &SystemRandom::new(),
                    &statement,
                    &mut made,
                )
                .map(|()| made)
            }
            Secret::StandIn => Ok(self.public.stand_in(&statement)),
        };
        Ok(Signature(
            signature.map_err(|_| KeyError::Library("sign"))?.into(),
        ))
    }
}

impl fmt::Debug for NodeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NodeKey").field(&self.public).finish()
    }
}
