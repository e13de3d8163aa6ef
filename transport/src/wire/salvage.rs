//! What an error reply must repeat of a request that may be malformed (RFC 6891, 6.1.1 and 7).

use super::edns::options_are_whole;
use super::reader::Reader;
use super::{Class, Edns, Flags, HEADER, Message, Question, Type, WireError};

/// The header, the first OPT record, and the question if there is just one. A request in which no
/// OPT record can be found gives nothing.
pub(crate) fn salvage(bytes: &[u8]) -> Option<Message> {
    let mut reader = Reader::new(bytes, 0);
    let id = reader.u16().ok()?;
    let (flags, opcode, _) = Flags::split(reader.u16().ok()?);
    let questions = reader.u16().ok()?;
    let edns = first_opt(reader, questions).ok()??;
    Some(Message {
        id,
        flags,
        opcode,
        question: first_question(bytes).ok().filter(|_| questions == 1),
        edns: Some(edns),
        ..Message::default()
    })
}

fn first_question(bytes: &[u8]) -> Result<Question, WireError> {
    let mut reader = Reader::new(bytes, HEADER);
    Ok(Question {
        name: reader.name()?,
        qtype: Type(reader.u16()?),
        class: Class(reader.u16()?),
    })
}

/// Reads on from the count of answers. Options that are damaged or cut short are left out.
fn first_opt(mut reader: Reader<'_>, questions: u16) -> Result<Option<Edns>, WireError> {
    let counts = [reader.u16()?, reader.u16()?, reader.u16()?];
    for _ in 0..questions {
        reader.skip_name()?;
        reader.take(4)?;
    }
    for _ in 0..counts.into_iter().map(usize::from).sum() {
        reader.skip_name()?;
        let (rtype, udp_payload) = (Type(reader.u16()?), reader.u16()?);
        let (ttl, length) = (reader.take(4)?, reader.u16()?);
        let data = reader.take(length.into());
        if rtype == Type::OPT {
            let options = data.ok().filter(|data| options_are_whole(data));
            return Ok(Some(Edns {
                udp_payload,
                version: ttl[1],
                dnssec_ok: ttl[2] & 0x80 != 0,
                options: options.unwrap_or_default().to_vec(),
            }));
        }
        data?;
    }
    Ok(None)
}
