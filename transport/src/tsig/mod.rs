//! Transaction signatures (RFC 8945), made and checked on a message's own bytes.

mod key;
mod record;
#[cfg(test)]
mod tests;

use aws_lc_rs::{constant_time, hmac};

pub use key::TsigKey;

use crate::{HEADER, MAX_MESSAGE, Name, Query, Rcode, Writer};
use record::{FIXED, TsigRecord, length_of};

/// The seconds by which two clocks may differ (RFC 8945, 10).
const FUDGE: u16 = 300;
/// The unsigned messages that may come in a row (RFC 8945, 5.3.1).
const MAX_UNSIGNED: usize = 99;

const BADSIG: u16 = 16;
const BADKEY: u16 = 17;
const BADTIME: u16 = 18;
const BADTRUNC: u16 = 22;

/// Why a key cannot be used, or a message cannot be trusted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum TsigError {
    #[error("{0:?} is not one of hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384, hmac-sha512")]
    Algorithm(String),
    #[error("the TSIG secret is empty")]
    EmptySecret,
    #[error("the TSIG record or its message is malformed")]
    Malformed,
    #[error("a message that must have a TSIG signature has none")]
    Unsigned,
    #[error("the TSIG key {0} is not known, or has another algorithm")]
    BadKey(Name),
    #[error("the TSIG signature is wrong")]
    BadSignature,
    #[error("the TSIG time is {0} s away from our clock")]
    BadTime(u64),
    #[error("the TSIG signature is truncated")]
    Truncated,
    #[error("the other server rejected our TSIG signature: {}", explain(*.0))]
    Rejected(u16),
}

fn explain(code: u16) -> String {
    match code {
        BADSIG => "BADSIG, so the secrets differ".into(),
        BADKEY => "BADKEY, so it has no key of this name and algorithm".into(),
        BADTIME => "BADTIME, so the clocks differ".into(),
        BADTRUNC => "BADTRUNC".into(),
        other => format!("error {other}"),
    }
}

/// One signed request and its replies. Each signature covers the one before it. Times are seconds
/// since 1970.
#[derive(Clone)]
pub struct Tsig {
    key: TsigKey,
    /// The digest so far of what the next signature covers.
    digest: Box<hmac::Context>,
    /// The signatures made or checked, of which the request's is the first.
    signatures: usize,
    unsigned: usize,
}

impl Tsig {
    fn new(key: &TsigKey) -> Self {
        Self {
            key: key.clone(),
            digest: Box::new(key.start()),
            signatures: 0,
            unsigned: 0,
        }
    }

    /// As a client: signs a finished request.
    pub fn sign_request(key: &TsigKey, request: &mut Vec<u8>, now: u64) -> Self {
        let mut tsig = Self::new(key);
        tsig.sign(request, now);
        tsig
    }

    /// As a client: checks the next reply. Those in the middle of a transfer may be unsigned and
    /// are covered by a later one, so trust none before [`Tsig::finish`]. An error is final.
    pub fn verify(&mut self, reply: &[u8], now: u64) -> Result<(), TsigError> {
        let found = TsigRecord::find(reply).map_err(|_| TsigError::Malformed)?;
        let Some((start, record)) = found else {
            self.unsigned += 1;
            if self.signatures < 2 || self.unsigned > MAX_UNSIGNED {
                return Err(TsigError::Unsigned);
            }
            self.digest.update(reply);
            return Ok(());
        };
        if record.error != 0 {
            return Err(TsigError::Rejected(record.error));
        }
        if !is_for(&self.key, &record) {
            return Err(TsigError::BadKey(record.key));
        }
        self.check(&reply[..start], &record, now)
    }

    /// As a client: checks that the last reply was signed.
    pub fn finish(&self) -> Result<(), TsigError> {
        if self.signatures < 2 || self.unsigned > 0 {
            return Err(TsigError::Unsigned);
        }
        Ok(())
    }

    /// As a server: checks a request, and gives `None` if it is not signed. On an error, `reply`
    /// holds the refusal to send (RFC 8945, 5.2).
    pub fn verify_request<'k>(
        query: &Query<'_>,
        keys: impl IntoIterator<Item = &'k TsigKey>,
        now: u64,
        reply: &mut Vec<u8>,
    ) -> Result<Option<Self>, TsigError> {
        if query.tsig_at.is_none() {
            return Ok(None);
        }
        let Ok(Some((start, record))) = TsigRecord::find(query.bytes()) else {
            refuse(query, Rcode::FORMERR, reply);
            return Err(TsigError::Malformed);
        };
        let refusal = |error| TsigRecord {
            error,
            mac: &[],
            other: &[],
            ..record.clone()
        };
        let Some(key) = keys.into_iter().find(|key| is_for(key, &record)) else {
            refuse(query, Rcode::NOTAUTH, reply);
            refusal(BADKEY).append_to(reply);
            return Err(TsigError::BadKey(record.key));
        };
        let mut tsig = Self::new(key);
        let Err(error) = tsig.check(&query.bytes()[..start], &record, now) else {
            return Ok(Some(tsig));
        };
        refuse(query, Rcode::NOTAUTH, reply);
        match error {
            TsigError::BadSignature => refusal(BADSIG).append_to(reply),
            TsigError::Truncated => tsig.seal(reply, (now, FUDGE), BADTRUNC, &[]),
            // The client's own timers go back, so that it can verify this and learn ours.
            TsigError::BadTime(_) => {
                let timers = (record.time, record.fudge);
                tsig.seal(reply, timers, BADTIME, &now.to_be_bytes()[2..]);
            }
            _ => refuse(query, Rcode::FORMERR, reply),
        }
        Err(error)
    }

    /// As a server: signs the next finished reply, which must have left [`Tsig::overhead`] free.
    pub fn sign(&mut self, message: &mut Vec<u8>, now: u64) {
        self.seal(message, (now, FUDGE), 0, &[]);
    }

    /// The bytes that a signature adds to a message.
    pub fn overhead(&self) -> usize {
        let names = self.key.name().as_wire().len() + self.key.algorithm_name().len();
        FIXED + names + self.key.mac_length()
    }

    /// The name of the key in use.
    pub fn key_name(&self) -> &Name {
        self.key.name()
    }

    fn seal(&mut self, message: &mut Vec<u8>, (time, fudge): (u64, u16), error: u16, other: &[u8]) {
        let Some(&[high, low, ..]) = message.first_chunk::<HEADER>() else {
            return;
        };
        let record = TsigRecord {
            key: self.key.name().clone(),
            algorithm: self.key.algorithm_name().to_vec(),
            time,
            fudge,
            mac: &[],
            original_id: [high, low],
            error,
            other,
        };
        self.digest.update(message);
        let mac = self.end_digest(&record);
        let mac = mac.as_ref();
        self.chain(mac);
        TsigRecord { mac, ..record }.append_to(message);
    }

    /// The checks of RFC 8945, 5.2.2 to 5.2.4, in that order.
    fn check(&mut self, before: &[u8], record: &TsigRecord<'_>, now: u64) -> Result<(), TsigError> {
        let (length, full) = (record.mac.len(), self.key.mac_length());
        if !(full / 2..=full).contains(&length) {
            return Err(TsigError::Malformed);
        }
        record.digest_message(&mut self.digest, before);
        let expected = self.end_digest(record);
        constant_time::verify_slices_are_equal(&expected.as_ref()[..length], record.mac)
            .map_err(|_| TsigError::BadSignature)?;
        self.chain(record.mac);
        match now.abs_diff(record.time) {
            skew if skew > record.fudge.into() => Err(TsigError::BadTime(skew)),
            _ if length < full => Err(TsigError::Truncated),
            _ => Ok(()),
        }
    }

    fn end_digest(&mut self, record: &TsigRecord<'_>) -> hmac::Tag {
        record.digest_fields(&mut self.digest, self.signatures >= 2);
        std::mem::replace(&mut *self.digest, self.key.start()).sign()
    }

    fn chain(&mut self, mac: &[u8]) {
        self.digest.update(&length_of(mac));
        self.digest.update(mac);
        (self.signatures, self.unsigned) = (self.signatures + 1, 0);
    }
}

fn is_for(key: &TsigKey, record: &TsigRecord<'_>) -> bool {
    *key.name() == record.key && key.algorithm_name() == record.algorithm
}

fn refuse(query: &Query<'_>, rcode: Rcode, reply: &mut Vec<u8>) {
    let mut writer = Writer::reply(reply, query, MAX_MESSAGE);
    writer.set_rcode(rcode);
    writer.finish();
}
