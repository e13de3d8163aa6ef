//! Public keys, and what a signature covers.

use std::sync::Arc;
use std::{fmt, io};

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use borsh::{BorshDeserialize, BorshSerialize};
use rsa::pkcs8::DecodePublicKey;
use rsa::traits::PublicKeyParts;
use rsa::{Pkcs1v15Sign, RsaPublicKey};

use super::RSA_BITS;
use crate::digest::{Digest, encode, invalid};
use crate::identity::Fingerprint;

/// The DER that comes before the 32 bytes of an Ed25519 key (RFC 8410, section 4).
const ED25519_PREFIX: [u8; 12] = [0x30, 0x2a, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 3, 0x21, 0];

/// A 4,096-bit RSA key takes 550 bytes.
const MAX_KEY: usize = 600;

/// The size of a signature by a 4,096-bit RSA key.
const MAX_SIGNATURE: usize = 512;

/// What a signature is for. One made for one purpose is worthless for any other.
#[derive(Clone, Copy, BorshSerialize)]
pub(crate) enum Purpose<'a> {
    Announcement,
    Hop,
    Handover,
    Revocation,
    Application(&'a str),
    Relay,
}

impl Purpose<'_> {
    /// The bytes that are signed. They cannot be taken for a TLS handshake or a certificate.
    pub(super) fn statement(self, message: &[u8]) -> Vec<u8> {
        [b"trustnet/1\0", &encode(&self)[..], message].concat()
    }
}

/// How signatures are checked. Only the simulator chooses the stand-in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    Real,
    /// A hash of the key and the statement. It shows tampering, but anyone could make it.
    StandIn,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize)]
pub(crate) struct Signature(pub(crate) Arc<[u8]>);

impl BorshDeserialize for Signature {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let bytes = Vec::<u8>::deserialize_reader(reader)?;
        if bytes.len() > MAX_SIGNATURE {
            return Err(invalid("a signature is too long"));
        }
        Ok(Self(bytes.into()))
    }
}

/// The public half of a node's key.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey(Arc<Inner>);

#[derive(PartialEq, Eq)]
struct Inner {
    fingerprint: Fingerprint,
    der: Box<[u8]>,
}

impl PublicKey {
    /// Takes a DER SubjectPublicKeyInfo. One that is malformed or weak verifies nothing.
    pub(crate) fn from_der(der: &[u8]) -> Self {
        Self(Arc::new(Inner {
            fingerprint: Fingerprint(Digest::of(der)),
            der: der.into(),
        }))
    }

    pub(super) fn ed25519(point: &[u8]) -> Self {
        Self::from_der(&[&ED25519_PREFIX, point].concat())
    }

    /// The key's DER SubjectPublicKeyInfo.
    pub fn as_der(&self) -> &[u8] {
        &self.0.der
    }

    /// The key's fingerprint.
    pub fn fingerprint(&self) -> Fingerprint {
        self.0.fingerprint
    }

    /// Whether [`NodeKey::sign`](crate::NodeKey::sign) made `signature` with this key.
    pub fn verify(&self, domain: &str, message: &[u8], signature: &[u8]) -> bool {
        self.verify_real(&Purpose::Application(domain).statement(message), signature)
    }

    pub(crate) fn signed(
        &self,
        scheme: Scheme,
        purpose: Purpose<'_>,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        let statement = purpose.statement(message);
        match scheme {
            Scheme::Real => self.verify_real(&statement, &signature.0),
            Scheme::StandIn => self.stand_in(&statement) == *signature.0,
        }
    }

    /// As long as an Ed25519 signature, so that the simulator counts the same bytes.
    pub(super) fn stand_in(&self, statement: &[u8]) -> Vec<u8> {
        Digest::of(&[self.as_der(), statement].concat()).0.repeat(2)
    }

    fn verify_real(&self, statement: &[u8], signature: &[u8]) -> bool {
        if let Some(point) = self.as_der().strip_prefix(&ED25519_PREFIX) {
            let key = UnparsedPublicKey::new(&ED25519, point);
            return point.len() == 32 && key.verify(statement, signature).is_ok();
        }
        RsaPublicKey::from_public_key_der(self.as_der()).is_ok_and(|key| {
            let padding = Pkcs1v15Sign::new::<sha2::Sha256>();
            RSA_BITS.contains(&(key.n().bit_width() as usize))
                && key
                    .verify(padding, &Digest::of(statement).0, signature)
                    .is_ok()
        })
    }
}

impl BorshSerialize for PublicKey {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.as_der().serialize(writer)
    }
}

impl BorshDeserialize for PublicKey {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let der = Vec::<u8>::deserialize_reader(reader)?;
        if der.len() > MAX_KEY {
            return Err(invalid("a public key is too long"));
        }
        Ok(Self::from_der(&der))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.fingerprint())
    }
}
