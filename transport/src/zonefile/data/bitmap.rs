//! Sets of numbers as bits: the types of NSEC and NXT, and the ports of WKS.

use smallvec::SmallVec;

use super::cursor::Cursor;
use super::mnemonics;
use super::parse::type_or_number;
use super::rules::require;
use crate::Type;
use crate::zonefile::Step;
use crate::zonefile::words::Words;

/// Sets a bit of the map that runs from `start` to the end of `out`, which grows as needed.
fn set_bit(out: &mut Vec<u8>, start: usize, bit: u16) {
    let at = start + usize::from(bit / 8);
    out.resize(out.len().max(at + 1), 0);
    out[at] |= 0x80 >> (bit % 8);
}

/// The numbers of the bits that are set, in a map of at most 8192 bytes.
fn bits(map: &[u8]) -> impl Iterator<Item = u16> {
    let all = 0..map.len() * 8;
    all.filter(|bit| map[bit / 8] & 0x80 >> (bit % 8) != 0)
        .map(|bit| bit as u16)
}

/// RFC 4034, 4.1.2.
pub(super) fn parse_types(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let mut types = SmallVec::<[u16; 32]>::new();
    while !words.is_empty() {
        types.push(words.value("entry", "a record type", Type::from_text)?.0);
    }
    types.sort_unstable();
    for window in types.chunk_by(|a, b| a >> 8 == b >> 8) {
        out.extend([(window[0] >> 8) as u8, 0]);
        let start = out.len();
        for number in window {
            set_bit(out, start, number & 0xff);
        }
        out[start - 1] = (out.len() - start) as u8;
    }
    Ok(())
}

pub(super) fn print_types(cursor: &mut Cursor<'_>) -> Option<()> {
    let mut previous = None;
    while !cursor.is_empty() {
        let (window, map) = (cursor.u8()?, cursor.counted()?);
        if previous.replace(window) >= Some(window) || map.len() > 32 || *map.last()? == 0 {
            return None;
        }
        bits(map).try_for_each(|bit| cursor.put(Type(u16::from(window) << 8 | bit)))?;
    }
    Some(())
}

/// RFC 2535, 5.2.
pub(super) fn parse_nxt_types(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let start = out.len();
    while !words.is_empty() {
        let number = type_or_number("entry", words)?;
        require((1..128).contains(&number), "only types 1 to 127 fit")?;
        set_bit(out, start, number);
    }
    Ok(())
}

pub(super) fn print_nxt_types(cursor: &mut Cursor<'_>) -> Option<()> {
    let map = Some(cursor.rest()).filter(|map| map.len() <= 8192)?;
    bits(map).try_for_each(|bit| cursor.put(Type(bit)))
}

/// RFC 1035, 3.4.2.
pub(super) fn parse_ports(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let start = out.len();
    while !words.is_empty() {
        let port = words.value("service", "a port number or a common name", |word| {
            mnemonics::code(mnemonics::SERVICES, word)
        })?;
        set_bit(out, start, port);
    }
    Ok(())
}

pub(super) fn print_ports(cursor: &mut Cursor<'_>) -> Option<()> {
    let map = Some(cursor.rest()).filter(|map| map.len() <= 8192)?;
    bits(map).try_for_each(|port| cursor.put(port))
}
