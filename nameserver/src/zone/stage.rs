//! Records gathered in any order, before they become a zone.

use std::iter;
use std::ops::Range;

use transport::{Name, Soa, Type, zonefile};

use super::key::{self, Key};
use super::{View, is_within, to_name};

/// Offsets into a zone have 32 bits; this leaves room for the last node to overshoot.
pub(crate) const MAX_ZONE_BYTES: usize = 3 << 30;

/// Type, TTL, file, line and data length.
const STAGED_HEAD: usize = 16;

/// Where a record was written. Transferred records have none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    /// An index into the loader's list of files.
    pub(crate) file: u32,
    pub(crate) line: u32,
}

/// Something wrong or doubtful in a zone's records.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) place: Place,
    pub(crate) text: String,
}

/// Consecutive records of one owner: its sort key, then the records.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) prefix: u64,
    start: u32,
    end: u32,
    key_length: u16,
}

#[derive(Clone, Copy)]
pub(super) struct Staged<'s> {
    pub(super) rtype: Type,
    pub(super) ttl: u32,
    pub(super) place: Place,
    pub(super) data: &'s [u8],
}

pub(crate) struct Stage {
    pub(super) origin: Name,
    pub(super) limit: usize,
    pub(super) bytes: Vec<u8>,
    pub(super) runs: Vec<Run>,
    /// Whether an RRset gets the lowest TTL of its records, and not that of the last.
    pub(crate) lowest_ttl: bool,
    last_owner: Vec<u8>,
    key: Key,
}

impl Stage {
    /// `limit` bounds the bytes gathered, and those of the finished zone.
    pub(crate) fn new(origin: &Name, limit: usize) -> Self {
        Self {
            origin: origin.to_lowercase(),
            limit: limit.min(MAX_ZONE_BYTES),
            bytes: Vec::new(),
            runs: Vec::new(),
            lowest_ttl: false,
            last_owner: Vec::new(),
            key: Key::new(),
        }
    }

    /// Adds a record. Gives false, and adds nothing, if its owner is outside the zone.
    pub(crate) fn push(&mut self, record: View<'_>, place: Place) -> Result<bool, String> {
        let View {
            owner,
            rtype,
            ttl,
            data,
        } = record;
        let new_owner = owner != self.last_owner;
        if new_owner && !is_within(owner, self.origin.as_wire()) {
            return Ok(false);
        }
        check(record).map_err(|cause| format!("{} {rtype}: {cause}", to_name(owner)))?;
        if self.bytes.len() + self.runs.len() * size_of::<Run>() > self.limit {
            return Err(too_large(self.limit));
        }
        if new_owner {
            self.start_run(owner);
        }
        let mut head = [0; STAGED_HEAD];
        head[..2].copy_from_slice(&rtype.0.to_le_bytes());
        head[2..4].copy_from_slice(&(data.len() as u16).to_le_bytes());
        head[4..8].copy_from_slice(&ttl.to_le_bytes());
        head[8..12].copy_from_slice(&place.file.to_le_bytes());
        head[12..].copy_from_slice(&place.line.to_le_bytes());
        self.bytes.extend_from_slice(&head);
        self.bytes.extend_from_slice(data);
        if let Some(run) = self.runs.last_mut() {
            run.end = self.bytes.len() as u32;
        }
        Ok(true)
    }

    fn start_run(&mut self, owner: &[u8]) {
        self.last_owner.clear();
        self.last_owner.extend_from_slice(owner);
        key::write(&mut self.key, owner, self.origin.as_wire().len());
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(&self.key);
        self.runs.push(Run {
            prefix: key::prefix(&self.key),
            start,
            end: self.bytes.len() as u32,
            key_length: self.key.len() as u16,
        });
    }

    /// Calls `each` with the records that `wanted` picks by type.
    pub(crate) fn review(
        &self,
        wanted: impl Fn(Type) -> bool,
        mut each: impl FnMut(View<'_>, Place),
    ) {
        let mut owner = Vec::new();
        for run in &self.runs {
            let records = run
                .records(&self.bytes)
                .filter(|record| wanted(record.rtype));
            for Staged {
                rtype,
                ttl,
                place,
                data,
            } in records
            {
                owner.clear();
                key::append_name(&mut owner, run.key(&self.bytes), self.origin.as_wire());
                each(
                    View {
                        owner: &owner,
                        rtype,
                        ttl,
                        data,
                    },
                    place,
                );
            }
        }
    }
}

pub(super) fn too_large(limit: usize) -> String {
    format!("the zone takes more than its limit of {limit} bytes")
}

/// Refuses data that answering or transferring the zone could not interpret.
fn check(record: View<'_>) -> Result<(), String> {
    match record.rtype {
        _ if record.data.len() > usize::from(u16::MAX) => Err("the data is too long".into()),
        Type::A if record.data.len() == 4 => Ok(()),
        Type::AAAA if record.data.len() == 16 => Ok(()),
        Type::SOA if Soa::from_data(record.data).is_none() => Err("the data is malformed".into()),
        Type::A | Type::AAAA | Type::NS | Type::CNAME | Type::DNAME | Type::MX | Type::PTR => {
            zonefile::check_data(record.rtype, record.data)
        }
        Type::RRSIG if record.target().is_none() => Err("the data is malformed".into()),
        rtype if rtype.is_meta() => Err("this type cannot be in a zone".into()),
        _ => Ok(()),
    }
}

impl Run {
    /// Orders runs as they were added.
    pub(super) fn age(&self) -> u32 {
        self.start
    }

    fn key_range(&self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.key_length)
    }

    #[inline]
    pub(super) fn key<'s>(&self, bytes: &'s [u8]) -> &'s [u8] {
        &bytes[self.key_range()]
    }

    pub(super) fn records<'s>(
        &self,
        bytes: &'s [u8],
    ) -> impl Iterator<Item = Staged<'s>> + use<'s> {
        let mut rest = &bytes[self.key_range().end..self.end as usize];
        iter::from_fn(move || {
            let (head, tail) = rest.split_first_chunk::<STAGED_HEAD>()?;
            let long = |at: usize| {
                u32::from_le_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]])
            };
            let data;
            (data, rest) = tail.split_at(u16::from_le_bytes([head[2], head[3]]).into());
            Some(Staged {
                rtype: Type(u16::from_le_bytes([head[0], head[1]])),
                ttl: long(4),
                place: Place {
                    file: long(8),
                    line: long(12),
                },
                data,
            })
        })
    }
}

impl Staged<'_> {
    /// The RRset that it is stored with, and whether it is one of that set's signatures.
    #[inline]
    pub(super) fn slot(&self) -> (Type, bool) {
        match (self.rtype, self.data) {
            (Type::RRSIG, &[high, low, ..]) => (Type(u16::from_be_bytes([high, low])), true),
            _ => (self.rtype, false),
        }
    }
}
