//! A whole message, decoded.

use super::edns::options_are_whole;
use super::reader::Reader;
use super::{
    Class, Edns, Flags, MAX_MESSAGE, Name, Opcode, Rcode, Record, Section, Type, WireError, Writer,
};

/// What a message asks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    /// The name asked for.
    pub name: Name,
    /// The type asked for.
    pub qtype: Type,
    /// The class asked for.
    pub class: Class,
}

/// A decoded message. Servers answer from a [`Query`](super::Query) instead, which copies nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// Pairs a reply with its query.
    pub id: u16,
    /// The header's flags.
    pub flags: Flags,
    /// The kind of message.
    pub opcode: Opcode,
    /// The response code, with its EDNS bits.
    pub rcode: Rcode,
    /// Absent from some errors and from the later messages of a transfer.
    pub question: Option<Question>,
    /// The answer section.
    pub answer: Vec<Record>,
    /// The authority section.
    pub authority: Vec<Record>,
    /// The additional section, without OPT and TSIG.
    pub additional: Vec<Record>,
    /// The OPT record.
    pub edns: Option<Edns>,
    /// Where the TSIG record starts in the bytes that were decoded. Encoding ignores it.
    pub tsig_at: Option<usize>,
}

impl Message {
    /// A query of class IN with ID 0, no flags and no EDNS.
    pub fn query(name: Name, qtype: Type) -> Self {
        Self {
            question: Some(Question {
                name,
                qtype,
                class: Class::IN,
            }),
            ..Self::default()
        }
    }

    /// Decodes a message. Bytes after its last record are ignored.
    pub fn decode(bytes: &[u8]) -> Result<Self, WireError> {
        let mut reader = Reader::new(bytes, 0);
        let id = reader.u16()?;
        let (flags, opcode, rcode) = Flags::split(reader.u16()?);
        let mut message = Self {
            id,
            flags,
            opcode,
            rcode,
            ..Self::default()
        };
        let questions = reader.u16()?;
        let counts = [reader.u16()?, reader.u16()?, reader.u16()?];
        message.question = match questions {
            0 => None,
            1 => Some(Question {
                name: reader.name()?,
                qtype: Type(reader.u16()?),
                class: Class(reader.u16()?),
            }),
            _ => return Err(WireError::QuestionCount),
        };
        for (section, count) in Section::ALL.into_iter().zip(counts) {
            for _ in 0..count {
                let start = reader.at;
                message.add(section, reader.record()?, start)?;
            }
        }
        Ok(message)
    }

    fn add(&mut self, section: Section, mut record: Record, start: usize) -> Result<(), WireError> {
        let additional = section == Section::Additional;
        if self.tsig_at.is_some() || record.rtype == Type::TSIG && !additional {
            return Err(WireError::MisplacedTsig);
        }
        if record.rtype == Type::TSIG {
            self.tsig_at = Some(start);
            return Ok(());
        }
        if record.rtype == Type::OPT {
            let well_placed = additional && self.edns.is_none() && record.name.is_root();
            if !well_placed || !options_are_whole(&record.data) {
                return Err(WireError::BadOpt);
            }
            let [upper_rcode, version, flags, _] = record.ttl.to_be_bytes();
            self.rcode.0 |= u16::from(upper_rcode) << 4;
            self.edns = Some(Edns {
                udp_payload: record.class.0,
                version,
                dnssec_ok: flags & 0x80 != 0,
                options: record.data,
            });
            return Ok(());
        }
        // RFC 2181, 8: a TTL with its top bit set counts as zero.
        if record.ttl > i32::MAX as u32 {
            record.ttl = 0;
        }
        match section {
            Section::Answer => self.answer.push(record),
            Section::Authority => self.authority.push(record),
            Section::Additional => self.additional.push(record),
        }
        Ok(())
    }

    /// Encodes with name compression. A message above 64 KiB comes out empty, with TC set.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(128);
        self.encode_into(&mut out, MAX_MESSAGE);
        out
    }

    /// Replaces the contents of `out`. If the records exceed `limit`, all go and TC is set.
    pub fn encode_into(&self, out: &mut Vec<u8>, limit: usize) {
        let mut writer = Writer::new(out, self.id, self.opcode, self.flags, limit);
        writer.set_rcode(self.rcode);
        if let Some(question) = &self.question {
            writer.question(question.name.as_wire(), question.qtype, question.class);
        }
        if let Some(edns) = &self.edns {
            writer.set_edns(edns);
        }
        let sections = [&self.answer, &self.authority, &self.additional];
        let written = Section::ALL
            .into_iter()
            .zip(sections)
            .try_for_each(|(section, records)| {
                records
                    .iter()
                    .try_for_each(|record| writer.record(section, record))
            });
        if written.is_err() {
            writer.truncate();
        }
        writer.finish();
    }
}
