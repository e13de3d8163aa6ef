//! Whether a reply belongs to a query (RFC 5452, 9.1).

use std::io;

use crate::{Flags, HEADER, MAX_MESSAGE, Name, Opcode, Rcode};

/// The ID of a query that a caller wants sent, once its length is known to be possible.
pub(super) fn caller_id(query: &[u8]) -> io::Result<[u8; 2]> {
    match query {
        [high, low, ..] if (HEADER..=MAX_MESSAGE).contains(&query.len()) => Ok([*high, *low]),
        _ => Err(io::Error::new(
            io::ErrorKind::InvalidInput,
            "the query is not a DNS message",
        )),
    }
}

pub(super) fn with_id(message: &[u8], id: [u8; 2]) -> Vec<u8> {
    [&id, &message[2..]].concat()
}

pub(super) fn mismatch() -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        "the reply does not match the query",
    )
}

fn header(message: &[u8]) -> (Flags, Opcode, Rcode) {
    Flags::split(u16::from_be_bytes([message[2], message[3]]))
}

/// Whether `reply` may carry on an answer to `query`, which was sent with `id`. It need not repeat
/// the question (RFC 5936, 2.2.1).
pub(super) fn continues(query: &[u8], id: [u8; 2], reply: &[u8]) -> bool {
    if reply.len() < HEADER || reply[..2] != id || !header(reply).0.contains(Flags::QR) {
        return false;
    }
    match reply[4..6] {
        [0, 0] => true,
        [0, 1] => header(reply).1 == header(query).1 && same_question(query, reply),
        _ => false,
    }
}

/// Whether `reply` answers `query`, which was sent with `id`. One without a question passes only
/// if it says nothing of any name.
pub(super) fn answers(query: &[u8], id: [u8; 2], reply: &[u8]) -> bool {
    if !continues(query, id, reply) {
        return false;
    }
    let (flags, _, rcode) = header(reply);
    reply[5] == 1
        || !rcode.speaks_of_name()
        || flags.contains(Flags::TC)
        || header(query).1 != Opcode::QUERY
}

fn same_question(query: &[u8], reply: &[u8]) -> bool {
    let Ok(length) = Name::wire_length(&query[HEADER..]) else {
        return false;
    };
    let (name, rest) = (
        HEADER..HEADER + length,
        HEADER + length..HEADER + length + 4,
    );
    reply.len() >= rest.end
        && reply.get(rest.clone()) == query.get(rest)
        && reply[name.clone()].eq_ignore_ascii_case(&query[name])
}
