//! A request read in place, with no allocation.

use super::edns::{find_option, options_are_whole};
use super::reader::Reader;
use super::{Class, EdnsOption, Flags, HEADER, MAX_NAME, Name, Opcode, Rcode, Type, WireError};

/// A request with one question. Records other than OPT and TSIG are stepped over; where they
/// matter (IXFR, NOTIFY), decode [`Query::bytes`] as a [`Message`](super::Message).
#[derive(Clone)]
pub struct Query<'a> {
    bytes: &'a [u8],
    lower: [u8; MAX_NAME],
    name_length: u8,
    /// Pairs the reply with this query.
    pub id: u16,
    /// The header's flags.
    pub flags: Flags,
    /// The kind of request.
    pub opcode: Opcode,
    /// The type asked for.
    pub qtype: Type,
    /// The class asked for.
    pub class: Class,
    /// The OPT record.
    pub edns: Option<QueryEdns<'a>>,
    /// Where the TSIG record starts.
    pub tsig_at: Option<usize>,
}

/// The OPT record of a [`Query`].
#[derive(Clone, Copy, Debug)]
pub struct QueryEdns<'a> {
    /// The largest UDP message that the client takes.
    pub udp_payload: u16,
    /// Only 0 is defined.
    pub version: u8,
    /// The DO bit.
    pub dnssec_ok: bool,
    options: &'a [u8],
}

impl<'a> Query<'a> {
    /// Reads a request. On failure, [`Query::refuse_malformed`] makes the reply.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, WireError> {
        let (header, rest) = bytes
            .split_first_chunk::<HEADER>()
            .ok_or(WireError::Truncated)?;
        let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        let (flags, opcode, _) = Flags::split(word(2));
        if flags.contains(Flags::QR) {
            return Err(WireError::NotAQuery);
        }
        if word(4) != 1 {
            return Err(WireError::QuestionCount);
        }
        let length = Name::wire_length(rest)?;
        let mut reader = Reader::new(bytes, HEADER + length);
        let mut query = Self {
            bytes,
            lower: [0; MAX_NAME],
            name_length: length as u8,
            id: word(0),
            flags,
            opcode,
            qtype: Type(reader.u16()?),
            class: Class(reader.u16()?),
            edns: None,
            tsig_at: None,
        };
        for (to, from) in query.lower.iter_mut().zip(&rest[..length]) {
            *to = from.to_ascii_lowercase();
        }
        let before_additional = usize::from(word(6)) + usize::from(word(8));
        for index in 0..before_additional + usize::from(word(10)) {
            query.read_record(&mut reader, index >= before_additional)?;
        }
        Ok(query)
    }

    #[inline]
    fn read_record(&mut self, reader: &mut Reader<'a>, additional: bool) -> Result<(), WireError> {
        let start = reader.at;
        reader.skip_name()?;
        let owned_by_root = reader.at == start + 1;
        let fields = reader.fields()?;
        if self.tsig_at.is_some() || fields.rtype == Type::TSIG && !additional {
            return Err(WireError::MisplacedTsig);
        }
        if fields.rtype == Type::TSIG {
            self.tsig_at = Some(start);
        } else if fields.rtype == Type::OPT {
            let well_placed = additional && self.edns.is_none() && owned_by_root;
            if !well_placed || !options_are_whole(fields.data) {
                return Err(WireError::BadOpt);
            }
            self.edns = Some(QueryEdns {
                udp_payload: fields.class.0,
                version: (fields.ttl >> 16) as u8,
                dnssec_ok: fields.ttl & 0x8000 != 0,
                options: fields.data,
            });
        }
        Ok(())
    }

    /// Puts in `reply` the bare header that answers an unreadable request. Returns false where
    /// silence is right: for a runt, and for a response, which could start a loop.
    pub fn refuse_malformed(bytes: &[u8], reply: &mut Vec<u8>) -> bool {
        let Some(header) = bytes.first_chunk::<HEADER>() else {
            return false;
        };
        let (flags, opcode, _) = Flags::split(u16::from_be_bytes([header[2], header[3]]));
        let known = matches!(opcode, Opcode::QUERY | Opcode::NOTIFY);
        let rcode = if known { Rcode::FORMERR } else { Rcode::NOTIMP };
        let word = (Flags::QR | flags & Flags::RD).join(opcode, rcode);
        reply.clear();
        reply.extend_from_slice(&header[..2]);
        reply.extend_from_slice(&word.to_be_bytes());
        reply.resize(HEADER, 0);
        !flags.contains(Flags::QR)
    }

    /// The whole request.
    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The name in wire form, as the client spelt it.
    #[inline]
    pub fn name_wire(&self) -> &'a [u8] {
        &self.bytes[HEADER..HEADER + usize::from(self.name_length)]
    }

    /// The name in lower-case wire form, to use as a key.
    #[inline]
    pub fn lower_name(&self) -> &[u8] {
        &self.lower[..usize::from(self.name_length)]
    }

    /// The name in lower case.
    pub fn name(&self) -> Name {
        Name::from_checked(self.lower_name())
    }

    /// Whether the DO bit is set.
    #[inline]
    pub fn dnssec_ok(&self) -> bool {
        self.edns.is_some_and(|edns| edns.dnssec_ok)
    }

    /// The value of the first EDNS option with this code.
    #[inline]
    pub fn option(&self, code: EdnsOption) -> Option<&'a [u8]> {
        find_option(self.edns?.options, code)
    }
}
