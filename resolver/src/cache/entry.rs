//! What one authority said about one name and type, packed into a single allocation.
//!
//! An alias is an entry of its own, and a chain is put together when it is asked for. Each link
//! thus expires, and is flushed, with its own zone.

use std::iter;
use std::sync::Arc;

use transport::dnssec::Rrsig;
use transport::{Class, Full, HEADER, Name, Rcode, Record, Section, Type, Writer};

use crate::clock::unix_time;

// The header: expiry (4 bytes), TTL (4), type (2), size of the RRset (2), outcome, security,
// whether the zone is protected, length of the name. The name and the records follow.
const EXPIRES: usize = 0;
const TTL: usize = 4;
const QTYPE: usize = 8;
const SET_SIZE: usize = 10;
const OUTCOME: usize = 12;
const SECURITY: usize = 13;
const PROTECTED: usize = 14;
const NAME_LENGTH: usize = 15;
const NAME: usize = 16;

// Each record: flags, length of the owner (0 for the entry's own name), the owner, and the record
// as it goes on the wire when its owner is the question's name.
const IN_AUTHORITY: u8 = 1;
const DNSSEC_ONLY: u8 = 2;
const POINTER_TO_QUESTION: [u8; 2] = [0xc0, HEADER as u8];
const WIRE_TTL: usize = 6;
const WIRE_DATA: usize = 12;

/// The kind of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Data,
    /// A CNAME to be followed, perhaps made from a DNAME.
    Alias,
    NoData,
    NxDomain,
    /// A DNAME makes the name too long (RFC 6672, 2.2).
    TooLong,
}

/// What DNSSEC says of an answer. A bogus one never becomes an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Security {
    /// Fetched for a server's address or a client that set CD, and not validated.
    Unchecked,
    Insecure,
    Secure,
    /// From local data, for which the resolver is itself the authority.
    Local,
}

/// An answer while it is being checked, before it is packed.
#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub(crate) outcome: Outcome,
    pub(crate) security: Security,
    /// One RRset, then its signatures. After a DNAME comes the CNAME made from it.
    pub(crate) records: Vec<Record>,
    /// The SOA of a negative answer, and the NSEC or NSEC3 records, with their signatures.
    pub(crate) authority: Vec<Record>,
    /// The wildcard from which validation has shown the records to be made.
    pub(crate) wildcard: Option<Name>,
}

/// A packed [`Answer`]. A clone shares the bytes.
#[derive(Clone)]
pub(crate) struct Entry(Arc<[u8]>);

/// A record inside an [`Entry`].
#[derive(Clone, Copy)]
pub(crate) struct Packed<'a> {
    flags: u8,
    owner: &'a [u8],
    wire: &'a [u8],
}

impl Outcome {
    pub(crate) fn rcode(self) -> Rcode {
        match self {
            Self::Data | Self::Alias | Self::NoData => Rcode::NOERROR,
            Self::NxDomain => Rcode::NXDOMAIN,
            Self::TooLong => Rcode::YXDOMAIN,
        }
    }

    pub(crate) fn is_negative(self) -> bool {
        matches!(self, Self::NoData | Self::NxDomain)
    }
}

impl Answer {
    pub(crate) fn new(outcome: Outcome, records: Vec<Record>, authority: Vec<Record>) -> Self {
        Self {
            outcome,
            security: Security::Unchecked,
            records,
            authority,
            wildcard: None,
        }
    }

    /// The same records under another owner, with another proof.
    pub(crate) fn renamed(mut self, owner: &Name, authority: Vec<Record>) -> Self {
        for record in &mut self.records {
            record.name = owner.clone();
        }
        Self { authority, ..self }
    }

    pub(crate) fn is_secure(&self) -> bool {
        self.security == Security::Secure
    }

    pub(crate) fn starts_with(&self, rtype: Type) -> bool {
        self.records.first().is_some_and(|r| r.rtype == rtype)
    }

    pub(crate) fn least_ttl(&self) -> u32 {
        let all = self.records.iter().chain(&self.authority);
        all.map(|record| record.ttl).min().unwrap_or(0)
    }

    /// A negative answer lasts as its SOA says, and without one is not kept (RFC 2308, 5).
    pub(crate) fn ttl(&self) -> u32 {
        let least = self.least_ttl();
        if !self.outcome.is_negative() {
            return least;
        }
        let soa = self.authority.iter().find_map(Record::soa);
        least.min(soa.map_or(0, |soa| soa.minimum))
    }
}

impl Entry {
    /// Packs `answer` to last for `ttl` seconds from `now`.
    pub(crate) fn new(
        name: &Name,
        qtype: Type,
        answer: &Answer,
        (now, ttl): (u32, u32),
        protected: bool,
    ) -> Self {
        let leading = answer.records.iter();
        let set_size = leading.take_while(|record| record.rtype == qtype).count();
        let mut bytes = Vec::with_capacity(256);
        bytes.extend_from_slice(&now.saturating_add(ttl).to_ne_bytes());
        bytes.extend_from_slice(&ttl.to_ne_bytes());
        bytes.extend_from_slice(&qtype.0.to_ne_bytes());
        bytes.extend_from_slice(&(set_size as u16).to_ne_bytes());
        bytes.extend_from_slice(&[
            answer.outcome as u8,
            answer.security as u8,
            u8::from(protected),
            name.as_wire().len() as u8,
        ]);
        bytes.extend(name.as_wire().iter().map(u8::to_ascii_lowercase));
        for record in &answer.records {
            let unasked = record.rtype == Type::RRSIG && qtype != Type::RRSIG;
            pack(&mut bytes, name, record, DNSSEC_ONLY * u8::from(unasked));
        }
        for record in &answer.authority {
            let proof = DNSSEC_ONLY * u8::from(record.rtype != Type::SOA);
            pack(&mut bytes, name, record, IN_AUTHORITY | proof);
        }
        Self(bytes.into())
    }

    #[inline]
    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        let mut field = [0; N];
        field.copy_from_slice(&self.0[at..at + N]);
        field
    }

    /// The name that was asked for, in lower-case wire form.
    #[inline]
    pub(crate) fn name(&self) -> &[u8] {
        &self.0[NAME..NAME + usize::from(self.0[NAME_LENGTH])]
    }

    #[inline]
    pub(crate) fn qtype(&self) -> Type {
        Type(u16::from_ne_bytes(self.field(QTYPE)))
    }

    /// The first second in which the entry is no longer fresh.
    #[inline]
    pub(crate) fn expires(&self) -> u32 {
        u32::from_ne_bytes(self.field(EXPIRES))
    }

    /// The TTL with which the entry was made.
    #[inline]
    pub(crate) fn first_ttl(&self) -> u32 {
        u32::from_ne_bytes(self.field(TTL))
    }

    #[inline]
    pub(crate) fn ttl(&self, now: u32) -> u32 {
        self.expires().saturating_sub(now)
    }

    #[inline]
    pub(crate) fn outcome(&self) -> Outcome {
        use Outcome::{Alias, Data, NoData, NxDomain, TooLong};
        [Data, Alias, NoData, NxDomain, TooLong][usize::from(self.0[OUTCOME])]
    }

    #[inline]
    pub(crate) fn security(&self) -> Security {
        use Security::{Insecure, Local, Secure, Unchecked};
        [Unchecked, Insecure, Secure, Local][usize::from(self.0[SECURITY])]
    }

    /// False if it is secure and a signature has expired since (RFC 4034, 3.1.5). To serve it
    /// without AD instead would tell the client that the zone is unsigned.
    #[cold]
    pub(super) fn signatures_hold(&self) -> bool {
        let signatures = self.packed().filter(|record| record.rtype() == Type::RRSIG);
        let mut signatures = signatures.filter_map(|record| Rrsig::parse(record.data()));
        let now = unix_time();
        self.security() != Security::Secure
            || signatures.all(|rrsig| rrsig.expiration.wrapping_sub(now).cast_signed() >= 0)
    }

    /// Whether the name lies at or below a protected zone.
    #[inline]
    pub(crate) fn is_protected(&self) -> bool {
        self.0[PROTECTED] != 0
    }

    pub(crate) fn size(&self) -> usize {
        self.0.len()
    }

    /// Where an alias leads, in lower-case wire form.
    #[inline]
    pub(crate) fn target(&self) -> Option<&[u8]> {
        if self.outcome() != Outcome::Alias {
            return None;
        }
        let cname = self.packed().find(|record| record.rtype() == Type::CNAME);
        cname.map(Packed::data)
    }

    #[inline]
    pub(crate) fn packed(&self) -> impl Iterator<Item = Packed<'_>> + Clone {
        let name = self.name();
        let mut rest = &self.0[NAME + name.len()..];
        iter::from_fn(move || {
            let (&[flags, owner_length], after) = rest.split_first_chunk()?;
            let (owner, after) = after.split_at(owner_length.into());
            let length = u16::from_be_bytes([after[WIRE_DATA - 2], after[WIRE_DATA - 1]]);
            let (wire, after) = after.split_at(WIRE_DATA + usize::from(length));
            rest = after;
            let owner = if owner.is_empty() { name } else { owner };
            Some(Packed { flags, owner, wire })
        })
    }

    /// How many records at the start form the RRset that was asked for.
    #[inline]
    pub(crate) fn set_size(&self) -> usize {
        u16::from_ne_bytes(self.field(SET_SIZE)).into()
    }

    /// The records of one section, with the TTL that is left.
    pub(crate) fn records(&self, section: Section, now: u32) -> impl Iterator<Item = Record> {
        let ttl = self.ttl(now);
        self.packed()
            .filter(move |record| record.section() == section)
            .filter_map(move |record| {
                let owner = Name::from_wire(record.owner).ok()?;
                Some(Record::new(owner, record.rtype(), ttl, record.data()))
            })
    }

    /// The answer again, with the TTL that is left.
    pub(crate) fn unpack(&self, now: u32) -> Answer {
        Answer {
            outcome: self.outcome(),
            security: self.security(),
            records: self.records(Section::Answer, now).collect(),
            authority: self.records(Section::Authority, now).collect(),
            wildcard: None,
        }
    }
}

fn pack(bytes: &mut Vec<u8>, name: &Name, record: &Record, flags: u8) {
    // Expanding compressed names can push a record's data past what any message could carry.
    let Ok(length) = u16::try_from(record.data.len()) else {
        return;
    };
    let owner = Some(&record.name).filter(|owner| *owner != name);
    let owner = owner.map_or(&[][..], Name::as_wire);
    bytes.extend_from_slice(&[flags, owner.len() as u8]);
    bytes.extend_from_slice(owner);
    bytes.extend_from_slice(&POINTER_TO_QUESTION);
    bytes.extend_from_slice(&record.rtype.0.to_be_bytes());
    bytes.extend_from_slice(&Class::IN.0.to_be_bytes());
    bytes.extend_from_slice(&[0; 4]);
    bytes.extend_from_slice(&length.to_be_bytes());
    let data = bytes.len();
    bytes.extend_from_slice(&record.data);
    if record.rtype == Type::CNAME {
        // The target is the key of the next entry.
        bytes[data..].make_ascii_lowercase();
    }
}

impl<'a> Packed<'a> {
    #[inline]
    pub(crate) fn section(self) -> Section {
        match self.flags & IN_AUTHORITY {
            0 => Section::Answer,
            _ => Section::Authority,
        }
    }

    /// Whether only clients that set DO get this record.
    #[inline]
    pub(crate) fn is_dnssec_only(self) -> bool {
        self.flags & DNSSEC_ONLY != 0
    }

    #[inline]
    pub(crate) fn rtype(self) -> Type {
        Type(u16::from_be_bytes([self.wire[2], self.wire[3]]))
    }

    #[inline]
    pub(crate) fn data(self) -> &'a [u8] {
        &self.wire[WIRE_DATA..]
    }

    pub(crate) fn is_same(self, other: Packed<'_>) -> bool {
        self.wire == other.wire && self.owner.eq_ignore_ascii_case(other.owner)
    }

    /// Appends the record to a reply. `question` is the first entry's [`Entry::name`].
    #[inline]
    pub(crate) fn write(self, to: &mut Writer<'_>, question: &[u8], ttl: u32) -> Result<(), Full> {
        let rtype = self.rtype();
        let has_names_to_compress = matches!(rtype, Type::NS | Type::CNAME | Type::SOA | Type::MX);
        if has_names_to_compress || !std::ptr::eq(self.owner, question) {
            return to.fields(
                self.section(),
                self.owner,
                rtype,
                Class::IN,
                ttl,
                self.data(),
            );
        }
        let written = to.raw(self.section(), 1, self.wire)?;
        written[WIRE_TTL..WIRE_TTL + 4].copy_from_slice(&ttl.to_be_bytes());
        Ok(())
    }
}
