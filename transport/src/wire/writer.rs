//! Writes a message into a caller's buffer, with name compression and a size limit.

use smallvec::SmallVec;

use super::edns::{OPT_FIXED, opt_head};
use super::layout::is_compressible;
use super::{
    Class, Ede, Edns, EdnsOption, Flags, HEADER, MAX_MESSAGE, Opcode, Query, Rcode, Record, Type,
    UDP_PAYLOAD, embedded_names, suffixes,
};

/// Labels remembered as targets for compression. This bounds the work for each name.
const TARGETS: usize = 64;
/// A pointer has 14 bits.
const MAX_OFFSET: usize = 0x3fff;
/// Keeps an Extended DNS Error from crowding a 512-byte reply.
const MAX_ERROR_TEXT: usize = 200;

/// A section of records. They must be written in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "named as in RFC 1035")]
pub enum Section {
    Answer,
    Authority,
    Additional,
}

impl Section {
    pub(super) const ALL: [Self; 3] = [Self::Answer, Self::Authority, Self::Additional];
}

/// The records would pass the message's size limit. Nothing of them was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message is full")]
pub struct Full;

/// A message being written. Add options before records, so that their room is kept, and end with
/// [`Writer::finish`].
pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    limit: usize,
    flags: Flags,
    opcode: Opcode,
    rcode: Rcode,
    counts: [u16; 3],
    question_end: usize,
    /// UDP payload, version and DO bit.
    edns: Option<(u16, u8, bool)>,
    options: SmallVec<[u8; 64]>,
    /// Offsets of labels, each with the uncompressed length of the name that starts there.
    targets: [(u16, u8); TARGETS],
    target_count: usize,
}

impl<'a> Writer<'a> {
    /// Starts a message of at most `limit` bytes, in place of what `out` holds.
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, id: u16, opcode: Opcode, flags: Flags, limit: usize) -> Self {
        let [high, low] = id.to_be_bytes();
        out.clear();
        out.extend_from_slice(&[high, low, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
        Self {
            out,
            limit: limit.min(MAX_MESSAGE),
            flags,
            opcode,
            rcode: Rcode::NOERROR,
            counts: [0; 3],
            question_end: HEADER,
            edns: None,
            options: SmallVec::new(),
            targets: [(0, 0); TARGETS],
            target_count: 0,
        }
    }

    /// Starts the reply to `query`: its ID, RD, CD, question as spelt, and EDNS with its DO bit.
    /// The question's name lies at offset 12, where stored bytes may point.
    #[inline]
    pub fn reply(out: &'a mut Vec<u8>, query: &Query<'_>, limit: usize) -> Self {
        let flags = Flags::QR | query.flags & (Flags::RD | Flags::CD);
        let mut writer = Self::new(out, query.id, query.opcode, flags, limit);
        writer.question(query.name_wire(), query.qtype, query.class);
        writer.edns = query.edns.map(|edns| (UDP_PAYLOAD, 0, edns.dnssec_ok));
        writer
    }

    /// Writes the question, before any record.
    #[inline]
    pub fn question(&mut self, name: &[u8], qtype: Type, class: Class) {
        self.out[5] = 1;
        self.out.extend_from_slice(name);
        self.out
            .extend_from_slice(&(u32::from(qtype.0) << 16 | u32::from(class.0)).to_be_bytes());
        self.question_end = self.out.len();
    }

    /// Sets flags, beside those already set.
    #[inline]
    pub fn set_flags(&mut self, flags: Flags) {
        self.flags |= flags;
    }

    /// Sets the response code.
    #[inline]
    pub fn set_rcode(&mut self, rcode: Rcode) {
        self.rcode = rcode;
    }

    /// Sets the OPT record.
    pub fn set_edns(&mut self, edns: &Edns) {
        self.edns = Some((edns.udp_payload, edns.version, edns.dnssec_ok));
        self.options = SmallVec::from_slice(&edns.options);
    }

    /// Adds an EDNS option, unless the message has no EDNS or no room for it.
    pub fn option(&mut self, code: EdnsOption, value: &[u8]) {
        self.option_from(code, value, &[]);
    }

    /// Adds an Extended DNS Error, unless the message has no EDNS or no room for it. The text is
    /// cut to fit.
    pub fn extended_error(&mut self, code: Ede, text: &str) {
        // The option's code and length and the error's code come first.
        let room = self.room().saturating_sub(6);
        let text = &text[..text.floor_char_boundary(room.min(MAX_ERROR_TEXT))];
        self.option_from(
            EdnsOption::EXTENDED_ERROR,
            &code.0.to_be_bytes(),
            text.as_bytes(),
        );
    }

    fn option_from(&mut self, code: EdnsOption, head: &[u8], tail: &[u8]) {
        let length = head.len() + tail.len();
        if self.edns.is_some() && 4 + length <= self.room() {
            for part in [
                &code.0.to_be_bytes(),
                &(length as u16).to_be_bytes(),
                head,
                tail,
            ] {
                self.options.extend_from_slice(part);
            }
        }
    }

    /// The bytes that may still be added.
    #[inline]
    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.size())
    }

    #[inline]
    fn size(&self) -> usize {
        self.out.len() + self.edns.map_or(0, |_| OPT_FIXED + self.options.len())
    }

    /// The offset at which the next record starts.
    #[inline]
    pub fn position(&self) -> usize {
        self.out.len()
    }

    /// Appends `count` records that are already encoded, and returns them so that their TTLs or
    /// pointers can be adjusted.
    #[inline]
    pub fn raw(&mut self, section: Section, count: u16, bytes: &[u8]) -> Result<&mut [u8], Full> {
        if bytes.len() > self.room() {
            return Err(Full);
        }
        let start = self.out.len();
        self.out.extend_from_slice(bytes);
        self.counts[section as usize] += count;
        Ok(&mut self.out[start..])
    }

    /// Appends a record.
    pub fn record(&mut self, section: Section, record: &Record) -> Result<(), Full> {
        let Record {
            name,
            rtype,
            class,
            ttl,
            data,
        } = record;
        self.fields(section, name.as_wire(), *rtype, *class, *ttl, data)
    }

    /// Appends a record, given its owner and data in uncompressed wire form.
    pub fn fields(
        &mut self,
        section: Section,
        owner: &[u8],
        rtype: Type,
        class: Class,
        ttl: u32,
        data: &[u8],
    ) -> Result<(), Full> {
        self.all_or_none(|writer| {
            writer.name(owner);
            let ([t0, t1], [c0, c1]) = (rtype.0.to_be_bytes(), class.0.to_be_bytes());
            let [l0, l1, l2, l3] = ttl.to_be_bytes();
            writer
                .out
                .extend_from_slice(&[t0, t1, c0, c1, l0, l1, l2, l3, 0, 0]);
            let (start, mut copied) = (writer.out.len(), 0);
            if is_compressible(rtype) {
                for range in embedded_names(rtype, data) {
                    writer.out.extend_from_slice(&data[copied..range.start]);
                    copied = range.end;
                    writer.name(&data[range]);
                }
            }
            writer.out.extend_from_slice(&data[copied..]);
            let length = (writer.out.len() - start) as u16;
            writer.out[start - 2..start].copy_from_slice(&length.to_be_bytes());
            writer.counts[section as usize] += 1;
            if writer.size() > writer.limit {
                Err(Full)
            } else {
                Ok(())
            }
        })
    }

    /// Takes back every record that `write` added if it fails, so that an RRset is never split.
    #[inline]
    pub fn all_or_none(
        &mut self,
        write: impl FnOnce(&mut Self) -> Result<(), Full>,
    ) -> Result<(), Full> {
        let (length, counts, target_count) = (self.out.len(), self.counts, self.target_count);
        write(self).inspect_err(|Full| {
            self.out.truncate(length);
            (self.counts, self.target_count) = (counts, target_count);
        })
    }

    /// Drops every record and sets TC.
    pub fn truncate(&mut self) {
        self.out.truncate(self.question_end);
        (self.counts, self.target_count) = ([0; 3], 0);
        self.flags |= Flags::TC;
    }

    /// Writes the OPT record and the header.
    #[inline]
    pub fn finish(mut self) {
        if let Some((payload, version, dnssec_ok)) = self.edns {
            let head = opt_head(payload, self.rcode, version, dnssec_ok, self.options.len());
            self.out.extend_from_slice(&head);
            self.out.extend_from_slice(&self.options);
            self.counts[2] += 1;
        }
        let header = &mut self.out[..HEADER];
        header[2..4].copy_from_slice(&self.flags.join(self.opcode, self.rcode).to_be_bytes());
        for (field, count) in header[6..].chunks_exact_mut(2).zip(self.counts) {
            field.copy_from_slice(&count.to_be_bytes());
        }
    }

    fn name(&mut self, name: &[u8]) {
        // Done late, since replies made of stored bytes never need it.
        if self.target_count == 0 && self.question_end > HEADER {
            self.remember(HEADER, self.question_end - 4 - HEADER, 1);
        }
        let start = self.out.len();
        let known = suffixes(name)
            .take_while(|rest| rest.len() > 1)
            .find_map(|rest| Some((rest.len(), self.find(rest)?)));
        match known {
            Some((length, offset)) => {
                self.out.extend_from_slice(&name[..name.len() - length]);
                self.out.extend_from_slice(&(0xc000 | offset).to_be_bytes());
                self.remember(start, name.len(), length);
            }
            None => {
                self.out.extend_from_slice(name);
                self.remember(start, name.len(), 1);
            }
        }
    }

    /// Notes the labels of the `length`-byte name at `at`, but for its last `known` bytes.
    fn remember(&mut self, mut at: usize, mut length: usize, known: usize) {
        while length > known && at <= MAX_OFFSET {
            // When the table is full, its first half stays, for the zone's name is there, and the
            // second follows the latest owners of a transfer.
            if self.target_count == TARGETS {
                self.targets.copy_within(TARGETS * 3 / 4.., TARGETS / 2);
                self.target_count = TARGETS * 3 / 4;
            }
            self.targets[self.target_count] = (at as u16, length as u8);
            self.target_count += 1;
            let step = 1 + usize::from(self.out[at]);
            (at, length) = (at + step, length.saturating_sub(step));
        }
    }

    fn find(&self, name: &[u8]) -> Option<u16> {
        let mut targets = self.targets[..self.target_count].iter();
        let found = targets.find(|(offset, length)| {
            usize::from(*length) == name.len() && self.holds(usize::from(*offset), name)
        });
        found.map(|(offset, _)| *offset)
    }

    /// Whether the name written at `at` is `name`. A target may be stale after a roll-back, so
    /// nothing is assumed about the bytes there.
    fn holds(&self, mut at: usize, mut name: &[u8]) -> bool {
        loop {
            match self.out.get(at..) {
                Some(&[high @ 0xc0..=0xff, low, ..]) => {
                    let target = usize::from(u16::from_be_bytes([high & 0x3f, low]));
                    if target >= at {
                        return false;
                    }
                    at = target;
                }
                Some(&[0, ..]) => return name == [0],
                Some(written @ &[length, ..]) => {
                    let step = 1 + usize::from(length);
                    match (written.get(..step), name.split_at_checked(step)) {
                        (Some(ours), Some((label, rest))) if ours.eq_ignore_ascii_case(label) => {
                            (at, name) = (at + step, rest);
                        }
                        _ => return false,
                    }
                }
                _ => return false,
            }
        }
    }
}
