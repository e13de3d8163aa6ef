//! The TSIG record (RFC 8945, 4.2), and what of it is signed (4.3).

use aws_lc_rs::hmac;

use crate::wire::patch::for_each_record;
use crate::wire::reader::Reader;
use crate::{Class, Name, Type, WireError};

/// The bytes of a record besides its two names, its MAC and its other data.
pub(super) const FIXED: usize = 26;

/// Class ANY and a TTL of zero.
const CLASS_AND_TTL: [u8; 6] = [0, 255, 0, 0, 0, 0];

#[derive(Clone)]
pub(super) struct TsigRecord<'a> {
    /// In lower case.
    pub(super) key: Name,
    /// In lower-case wire form.
    pub(super) algorithm: Vec<u8>,
    pub(super) time: u64,
    pub(super) fudge: u16,
    pub(super) mac: &'a [u8],
    pub(super) original_id: [u8; 2],
    pub(super) error: u16,
    pub(super) other: &'a [u8],
}

impl<'a> TsigRecord<'a> {
    /// The record that ends `message`, if it is a TSIG record, and where it starts.
    pub(super) fn find(message: &'a [u8]) -> Result<Option<(usize, Self)>, WireError> {
        let (mut last, mut count) = (None, 0);
        let end = for_each_record(message, |start, fields| {
            count += usize::from(fields.rtype == Type::TSIG);
            last = Some((start, fields));
        })?;
        let Some((start, fields)) = last.filter(|_| count > 0) else {
            return Ok(None);
        };
        if count > 1 || fields.rtype != Type::TSIG || message[10..12] == [0, 0] {
            return Err(WireError::MisplacedTsig);
        }
        let mut data = Reader::new(&message[..end], end - fields.data.len());
        let counted = |data: &mut Reader<'a>| data.u16().and_then(|size| data.take(size.into()));
        let big_endian = |value, byte: &u8| value << 8 | u64::from(*byte);
        let record = Self {
            key: Reader::new(message, start).name()?.to_lowercase(),
            algorithm: data.name()?.as_wire().to_ascii_lowercase(),
            time: data.take(6)?.iter().fold(0, big_endian),
            fudge: data.u16()?,
            mac: counted(&mut data)?,
            original_id: data.u16()?.to_be_bytes(),
            error: data.u16()?,
            other: counted(&mut data)?,
        };
        if data.at != message.len() || fields.class != Class::ANY || fields.ttl != 0 {
            return Err(WireError::BadData);
        }
        Ok(Some((start, record)))
    }

    /// Adds the record to the end of `message`.
    pub(super) fn append_to(&self, message: &mut Vec<u8>) {
        let data = [
            &self.algorithm[..],
            &self.timers(),
            &length_of(self.mac),
            self.mac,
            &self.original_id,
            &self.error.to_be_bytes(),
            &length_of(self.other),
            self.other,
        ]
        .concat();
        let rtype = Type::TSIG.0.to_be_bytes();
        let owner = self.key.as_wire();
        message.extend([owner, &rtype, &CLASS_AND_TTL, &length_of(&data), &data].concat());
        let count = u16::from_be_bytes([message[10], message[11]]).wrapping_add(1);
        message[10..12].copy_from_slice(&count.to_be_bytes());
    }

    /// Digests the bytes before the record as they were before it was added.
    pub(super) fn digest_message(&self, digest: &mut hmac::Context, before: &[u8]) {
        let count = u16::from_be_bytes([before[10], before[11]]) - 1;
        let count = count.to_be_bytes();
        for part in [&self.original_id, &before[2..10], &count, &before[12..]] {
            digest.update(part);
        }
    }

    /// Digests the record's own fields, or only its times (5.3.1).
    pub(super) fn digest_fields(&self, digest: &mut hmac::Context, timers_only: bool) {
        if timers_only {
            return digest.update(&self.timers());
        }
        for part in [
            self.key.as_wire(),
            &CLASS_AND_TTL,
            &self.algorithm,
            &self.timers(),
            &self.error.to_be_bytes(),
            &length_of(self.other),
            self.other,
        ] {
            digest.update(part);
        }
    }

    fn timers(&self) -> [u8; 8] {
        (self.time << 16 | u64::from(self.fudge)).to_be_bytes()
    }
}

pub(super) fn length_of(bytes: &[u8]) -> [u8; 2] {
    (bytes.len() as u16).to_be_bytes()
}
