//! Reads and amends a finished message without decoding it.

use super::edns::{find_option, write_option};
use super::reader::{Fields, Reader};
use super::{EdnsOption, MAX_MESSAGE, Type, WireError};

/// Calls `visit` with the offset and the fields of each record, and returns where the last ends.
pub(crate) fn for_each_record<'a>(
    message: &'a [u8],
    mut visit: impl FnMut(usize, Fields<'a>),
) -> Result<usize, WireError> {
    let mut reader = Reader::new(message, 4);
    let questions = reader.u16()?;
    let counts = [reader.u16()?, reader.u16()?, reader.u16()?];
    for _ in 0..questions {
        reader.skip_name()?;
        reader.take(4)?;
    }
    for _ in 0..counts.into_iter().map(usize::from).sum() {
        let start = reader.at;
        reader.skip_name()?;
        visit(start, reader.fields()?);
    }
    Ok(reader.at)
}

/// Adds an option to a message that ends with its OPT record, has room, and lacks that option.
/// A signed message ends with its TSIG record, so it is left alone.
pub(crate) fn append_option(message: &mut Vec<u8>, code: EdnsOption, value: &[u8]) {
    let mut last = None;
    let end = for_each_record(message, |_, fields| last = Some(fields));
    let Some(opt) = last.filter(|last| last.rtype == Type::OPT && end == Ok(message.len())) else {
        return;
    };
    if message.len() + 4 + value.len() > MAX_MESSAGE || find_option(opt.data, code).is_some() {
        return;
    }
    let data_at = message.len() - opt.data.len();
    write_option(message, code, &[value]);
    let length = (message.len() - data_at) as u16;
    message[data_at - 2..data_at].copy_from_slice(&length.to_be_bytes());
}

/// Takes `seconds` off the TTL of every record.
pub(crate) fn age(message: &mut [u8], seconds: u32) -> Result<(), WireError> {
    let mut aged = Vec::new();
    for_each_record(message, |start, Fields { rtype, ttl, .. }| {
        // With its top bit set a TTL counts as zero, and must go on doing so.
        if !rtype.is_meta() && ttl <= i32::MAX as u32 {
            aged.push((start, ttl.saturating_sub(seconds)));
        }
    })?;
    for (start, ttl) in aged {
        let mut reader = Reader::new(message, start);
        reader.skip_name()?;
        let at = reader.at + 4;
        message[at..at + 4].copy_from_slice(&ttl.to_be_bytes());
    }
    Ok(())
}

/// The block sizes that RFC 8467, 4.1 recommends.
pub(crate) const QUERY_BLOCK: usize = 128;
pub(crate) const REPLY_BLOCK: usize = 468;

/// Pads a message to a multiple of `block`, one of the two above (RFC 7830).
pub(crate) fn pad(message: &mut Vec<u8>, block: usize) {
    let unpadded = message.len() + 4;
    let padding = &[0; REPLY_BLOCK][..unpadded.next_multiple_of(block) - unpadded];
    append_option(message, EdnsOption::PADDING, padding);
}
