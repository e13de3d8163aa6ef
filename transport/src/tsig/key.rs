//! A shared secret and its algorithm.

use std::fmt;

use aws_lc_rs::hmac;
use serde::de::{Deserialize, Deserializer, Error};

use super::TsigError;
use crate::Name;

/// Each algorithm's name, which is one label, in wire form (RFC 8945, 6).
static ALGORITHMS: [(&[u8], &hmac::Algorithm); 5] = [
    (b"\x09hmac-sha1\0", &hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
    (b"\x0bhmac-sha224\0", &hmac::HMAC_SHA224),
    (b"\x0bhmac-sha256\0", &hmac::HMAC_SHA256),
    (b"\x0bhmac-sha384\0", &hmac::HMAC_SHA384),
    (b"\x0bhmac-sha512\0", &hmac::HMAC_SHA512),
];

/// A TSIG key. A config gives `name`, `secret` in base64, and `algorithm` unless it is
/// `hmac-sha256`.
#[derive(Clone, PartialEq, Eq)]
pub struct TsigKey {
    name: Name,
    algorithm: usize,
    secret: Vec<u8>,
}

impl TsigKey {
    /// A key for `hmac-sha1`, `hmac-sha224`, `hmac-sha256`, `hmac-sha384` or `hmac-sha512`.
    pub fn new(name: Name, algorithm: &str, secret: &[u8]) -> Result<Self, TsigError> {
        let wanted = algorithm.parse::<Name>().map(|name| name.to_lowercase());
        let known = |wire: &[u8]| wanted.as_ref().is_ok_and(|name| name.as_wire() == wire);
        let index = ALGORITHMS.iter().position(|(wire, _)| known(wire));
        if secret.is_empty() {
            return Err(TsigError::EmptySecret);
        }
        Ok(Self {
            name: name.to_lowercase(),
            algorithm: index.ok_or_else(|| TsigError::Algorithm(algorithm.into()))?,
            secret: secret.to_vec(),
        })
    }

    /// The key's name, in lower case.
    pub fn name(&self) -> &Name {
        &self.name
    }

    pub(super) fn algorithm_name(&self) -> &'static [u8] {
        ALGORITHMS[self.algorithm].0
    }

    pub(super) fn mac_length(&self) -> usize {
        ALGORITHMS[self.algorithm].1.digest_algorithm().output_len()
    }

    pub(super) fn start(&self) -> hmac::Context {
        hmac::Context::with_key(&hmac::Key::new(*ALGORITHMS[self.algorithm].1, &self.secret))
    }
}

impl fmt::Debug for TsigKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("TsigKey");
        fields.field("name", &self.name).finish_non_exhaustive()
    }
}

impl<'de> Deserialize<'de> for TsigKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        #[serde(
            deny_unknown_fields,
            expecting = "a table with name, algorithm and secret"
        )]
        struct Written {
            name: Name,
            algorithm: Option<String>,
            secret: String,
        }
        let written = Written::deserialize(deserializer)?;
        let text: String = written.secret.split_whitespace().collect();
        let secret = data_encoding::BASE64.decode(text.as_bytes()).map_err(|_| {
            Error::custom(format_args!("the secret of {} is not base64", written.name))
        })?;
        let algorithm = written.algorithm.as_deref().unwrap_or("hmac-sha256");
        Self::new(written.name, algorithm, &secret).map_err(Error::custom)
    }
}
