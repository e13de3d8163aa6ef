//! The bytes of a node.
//!
//! ```text
//! node    name length u8, name, flags u8, end u32, [number u32 if a delegation], RRsets
//! RRset   type u16, records u16, their bytes u16, signatures u16, their bytes u16, both
//! record  as in a message, with a pointer to the question as its owner and uncompressed data
//! ```

use std::iter;

use transport::{Record, Type, embedded_names};

use super::to_name;

/// A delegation: it has NS records and is not the apex.
pub(super) const CUT: u8 = 1;
pub(super) const DNAME: u8 = 2;
/// It has a child named `*`.
pub(super) const WILDCARD: u8 = 4;
/// It lies below a delegation or a DNAME.
pub(super) const OCCLUDED: u8 = 8;
/// It only owns an NSEC3 record, so it does not exist for queries (RFC 5155, 7.2.8).
pub(super) const HASHED: u8 = 16;

pub(super) const RRSET_HEAD: usize = 10;
pub(super) const RECORD_HEAD: usize = 12;

#[derive(Clone, Copy)]
pub(crate) struct Node<'z> {
    /// In lower case.
    pub(crate) name: &'z [u8],
    pub(crate) offset: u32,
    /// The offset of the next node.
    pub(crate) end: u32,
    /// For a delegation, how many come before it.
    pub(super) number: u32,
    flags: u8,
    body: &'z [u8],
}

/// The records of one type at one name, and the signatures that cover them.
#[derive(Clone, Copy)]
pub(crate) struct RRset<'z> {
    pub(crate) rtype: Type,
    /// Zero where a zone has signatures for a type that it lacks.
    pub(crate) count: u16,
    signature_count: u16,
    data_length: u16,
    bytes: &'z [u8],
}

/// A record that borrows its owner and data.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct View<'z> {
    pub(crate) owner: &'z [u8],
    pub(crate) rtype: Type,
    pub(crate) ttl: u32,
    pub(crate) data: &'z [u8],
}

#[inline]
pub(super) fn name_at(arena: &[u8], offset: u32) -> &[u8] {
    let at = offset as usize;
    &arena[at + 1..at + 1 + usize::from(arena[at])]
}

#[inline]
fn u32_at(bytes: &[u8], at: usize) -> u32 {
    let word = &bytes[at..at + 4];
    u32::from_le_bytes([word[0], word[1], word[2], word[3]])
}

impl<'z> Node<'z> {
    #[inline]
    pub(super) fn read(arena: &'z [u8], offset: u32) -> Self {
        let name = name_at(arena, offset);
        let at = offset as usize + 1 + name.len();
        let (flags, end) = (arena[at], u32_at(arena, at + 1));
        let (number, start) = match flags & CUT {
            0 => (0, at + 5),
            _ => (u32_at(arena, at + 5), at + 9),
        };
        let body = &arena[start..end as usize];
        Self {
            name,
            offset,
            end,
            number,
            flags,
            body,
        }
    }

    #[inline]
    pub(crate) fn is_cut(&self) -> bool {
        self.flags & CUT != 0
    }

    #[inline]
    pub(crate) fn has_dname(&self) -> bool {
        self.flags & DNAME != 0
    }

    #[inline]
    pub(super) fn has_wildcard(&self) -> bool {
        self.flags & WILDCARD != 0
    }

    #[inline]
    pub(crate) fn is_visible(&self) -> bool {
        self.flags & (OCCLUDED | HASHED) == 0
    }

    pub(crate) fn has_same_records(&self, other: &Node<'_>) -> bool {
        self.body == other.body
    }

    /// In order of type.
    #[inline]
    pub(crate) fn rrsets(&self) -> impl Iterator<Item = RRset<'z>> + use<'z> {
        let mut rest = self.body;
        iter::from_fn(move || {
            let (head, tail) = rest.split_first_chunk::<RRSET_HEAD>()?;
            let word = |at: usize| u16::from_le_bytes([head[at], head[at + 1]]);
            let bytes;
            (bytes, rest) = tail.split_at(usize::from(word(4)) + usize::from(word(8)));
            Some(RRset {
                rtype: Type(word(0)),
                count: word(2),
                data_length: word(4),
                signature_count: word(6),
                bytes,
            })
        })
    }

    #[inline]
    pub(crate) fn rrset(&self, rtype: Type) -> Option<RRset<'z>> {
        self.rrsets()
            .find(|set| set.rtype == rtype && set.count > 0)
    }

    /// The A and AAAA RRsets.
    #[inline]
    pub(crate) fn addresses(&self) -> impl Iterator<Item = RRset<'z>> + use<'z> {
        self.rrsets()
            .filter(|set| matches!(set.rtype, Type::A | Type::AAAA) && set.count > 0)
    }

    /// Every record, signatures included.
    pub(crate) fn records(&self) -> impl Iterator<Item = View<'z>> + use<'z> {
        let name = self.name;
        self.rrsets().flat_map(move |set| set.views(name, true))
    }
}

impl<'z> RRset<'z> {
    /// The number of records and their bytes, ready for a message.
    #[inline]
    pub(crate) fn wire(&self, signatures: bool) -> (u16, &'z [u8]) {
        if signatures {
            (self.count + self.signature_count, self.bytes)
        } else {
            (self.count, &self.bytes[..usize::from(self.data_length)])
        }
    }

    pub(crate) fn is_signed(&self) -> bool {
        self.signature_count > 0
    }

    #[inline]
    pub(crate) fn views(
        &self,
        owner: &'z [u8],
        signatures: bool,
    ) -> impl Iterator<Item = View<'z>> + use<'z> {
        let (_, mut rest) = self.wire(signatures);
        iter::from_fn(move || {
            let (head, tail) = rest.split_first_chunk::<RECORD_HEAD>()?;
            let data;
            (data, rest) = tail.split_at(u16::from_be_bytes([head[10], head[11]]).into());
            Some(View {
                owner,
                rtype: Type(u16::from_be_bytes([head[2], head[3]])),
                ttl: u32::from_be_bytes([head[6], head[7], head[8], head[9]]),
                data,
            })
        })
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<View<'z>> {
        self.views(&[], false).next()
    }

    /// The names that the records point to.
    pub(crate) fn targets(&self) -> impl Iterator<Item = &'z [u8]> + use<'z> {
        self.views(&[], false).filter_map(|view| view.target())
    }
}

impl<'z> View<'z> {
    pub(crate) fn of(record: &'z Record) -> Self {
        Self {
            owner: record.name.as_wire(),
            rtype: record.rtype,
            ttl: record.ttl,
            data: &record.data,
        }
    }

    pub(crate) fn to_record(self) -> Record {
        Record::new(to_name(self.owner), self.rtype, self.ttl, self.data)
    }

    /// The first name in the data.
    #[inline]
    pub(crate) fn target(&self) -> Option<&'z [u8]> {
        let range = embedded_names(self.rtype, self.data).next()?;
        Some(&self.data[range])
    }

    #[inline]
    pub(crate) fn write(
        &self,
        writer: &mut transport::Writer<'_>,
        section: transport::Section,
    ) -> Result<(), transport::Full> {
        let class = transport::Class::IN;
        writer.fields(section, self.owner, self.rtype, class, self.ttl, self.data)
    }
}
