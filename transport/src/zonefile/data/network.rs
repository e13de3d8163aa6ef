//! Addresses with a syntax of their own: APL, IPSECKEY, AMTRELAY, A6, NSAP and ATMA.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::HEXLOWER;

use super::cursor::Cursor;
use super::parse::{self, decode_hex};
use super::print::{self, encoded};
use super::rules::require;
use super::schema::Field;
use crate::Name;
use crate::zonefile::Step;
use crate::zonefile::scalars::{self, decimal, split_once};
use crate::zonefile::words::Words;

/// RFC 3123, 5.
pub(super) fn parse_prefixes(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    while !words.is_empty() {
        let expected = "like 1:192.0.2.0/24 or !2:2001:db8::/32";
        words.value("prefix", expected, |word| push_prefix(word, out))?;
    }
    Ok(())
}

fn push_prefix(word: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let negated = word.strip_prefix(b"!");
    let (family, rest) = split_once(negated.unwrap_or(word), b':')?;
    let (address, length) = split_once(rest, b'/')?;
    let family = decimal(family)?;
    let address: &[u8] = match family {
        1 => &scalars::ipv4(address)?,
        2 => &scalars::ipv6(address)?,
        _ => return None,
    };
    let length = decimal(length).filter(|&length| length as usize <= address.len() * 8)?;
    let last = address.iter().rposition(|&byte| byte != 0);
    let used = last.map_or(0, |last| last + 1);
    let negation = u8::from(negated.is_some()) << 7;
    out.extend([0, family as u8, length as u8, negation | used as u8]);
    out.extend_from_slice(&address[..used]);
    Some(())
}

pub(super) fn print_prefix(cursor: &mut Cursor<'_>) -> Option<()> {
    fn padded<const N: usize>(part: &[u8], length: u8) -> Option<[u8; N]> {
        let mut address = [0; N];
        address.get_mut(..part.len())?.copy_from_slice(part);
        (usize::from(length) <= N * 8).then_some(address)
    }
    let (family, length, used) = (cursor.u16()?, cursor.u8()?, cursor.u8()?);
    let part = cursor.take(usize::from(used & 0x7f))?;
    let negation = if used & 0x80 == 0 { "" } else { "!" };
    let address: &dyn std::fmt::Display = match family {
        _ if part.last() == Some(&0) => return None,
        1 => &Ipv4Addr::from(padded::<4>(part, length)?),
        2 => &Ipv6Addr::from(padded::<16>(part, length)?),
        _ => return Some(()),
    };
    cursor.put(format_args!("{negation}{family}:{address}/{length}"))
}

/// The forms of a gateway or relay of type 1, 2 and 3. Type 0 is none, written as a dot.
const HOSTS: [Field; 3] = [Field::Ipv4, Field::Ipv6, Field::Domain];

fn parse_host(
    kind: u8,
    what: &str,
    words: &mut Words<'_>,
    origin: &Name,
    out: &mut Vec<u8>,
) -> Step {
    match kind.checked_sub(1) {
        Some(index) => parse::field(HOSTS[usize::from(index)], what, words, origin, out),
        None => words.value(what, "'.', as type 0 demands", |word| {
            (word == b".").then_some(())
        }),
    }
}

fn print_host(kind: u8, cursor: &mut Cursor<'_>) -> Option<()> {
    match kind.checked_sub(1) {
        Some(index) => print::field(*HOSTS.get(usize::from(index))?, cursor),
        None => cursor.put('.'),
    }
}

/// RFC 4025, 3.1.
pub(super) fn parse_gateway(words: &mut Words<'_>, origin: &Name, out: &mut Vec<u8>) -> Step {
    let kind = words.number("gateway type", 3)? as u8;
    out.extend([kind, words.number("algorithm", 0xff)? as u8]);
    parse_host(kind, "gateway", words, origin, out)
}

pub(super) fn print_gateway(cursor: &mut Cursor<'_>) -> Option<()> {
    let [kind, algorithm] = cursor.array()?;
    cursor.put(format_args!("{kind} {algorithm}"))?;
    print_host(kind, cursor)
}

/// RFC 8777, 4.3.
pub(super) fn parse_relay(words: &mut Words<'_>, origin: &Name, out: &mut Vec<u8>) -> Step {
    let discovery = words.number("discovery bit", 1)? as u8;
    let kind = words.number("relay type", 3)? as u8;
    out.push(discovery << 7 | kind);
    parse_host(kind, "relay", words, origin, out)
}

pub(super) fn print_relay(cursor: &mut Cursor<'_>) -> Option<()> {
    let byte = cursor.u8()?;
    let kind = byte & 0x7f;
    cursor.put(format_args!("{} {kind}", byte >> 7))?;
    if usize::from(kind) > HOSTS.len() {
        cursor.rest();
        return Some(());
    }
    print_host(kind, cursor)
}

/// RFC 2874, 3.1: the address bits after the prefix, then the name that holds the prefix.
pub(super) fn parse_a6(words: &mut Words<'_>, origin: &Name, out: &mut Vec<u8>) -> Step {
    let length = words.number("prefix length", 128)?;
    out.push(length as u8);
    if length < 128 {
        let address = words.value("address", "an IPv6 address", scalars::ipv6)?;
        let suffix = u128::from_be_bytes(address) & u128::MAX >> length;
        out.extend_from_slice(&suffix.to_be_bytes()[length as usize / 8..]);
    }
    match length {
        0 => Ok(()),
        _ => words.name("prefix name", origin, out),
    }
}

pub(super) fn print_a6(cursor: &mut Cursor<'_>) -> Option<()> {
    let length = cursor.u8().filter(|&length| length <= 128)?;
    cursor.put(length)?;
    if length < 128 {
        let mut address = [0; 16];
        let suffix = &mut address[usize::from(length / 8)..];
        suffix.copy_from_slice(cursor.take(suffix.len())?);
        cursor.put(Ipv6Addr::from(address))?;
    }
    match length {
        0 => Some(()),
        _ => cursor.copy_name(),
    }
}

/// Dots are only for the eye in NSAP and ATM addresses.
fn without_dots(word: &[u8]) -> Step<Vec<u8>> {
    let digits: Vec<u8> = word.iter().copied().filter(|&byte| byte != b'.').collect();
    require(!digits.is_empty(), "the address has no digits")?;
    Ok(digits)
}

/// RFC 1706, 7.
pub(super) fn parse_nsap(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let digits = words.value("address", "hexadecimal with 0x in front", |word| {
        word.strip_prefix(b"0x").or(word.strip_prefix(b"0X"))
    })?;
    decode_hex("address", &without_dots(digits)?, out)
}

pub(super) fn print_nsap(cursor: &mut Cursor<'_>) -> Option<()> {
    let digits = encoded(HEXLOWER, cursor.rest())?;
    cursor.put(format_args!("0x{digits}"))
}

/// Format 0 is hexadecimal; format 1 is an E.164 number, written with a plus sign.
pub(super) fn parse_atma(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let word = words.word("address")?;
    let Some(number) = word.strip_prefix(b"+") else {
        out.push(0);
        return decode_hex("address", &without_dots(word)?, out);
    };
    out.push(1);
    out.extend(without_dots(number)?);
    let is_number = out[1..].iter().all(u8::is_ascii_digit);
    require(is_number, "only digits may follow the '+'")
}

pub(super) fn print_atma(cursor: &mut Cursor<'_>) -> Option<()> {
    match (cursor.u8()?, cursor.rest()) {
        (1, digits @ [_, ..]) => {
            digits.iter().all(u8::is_ascii_digit).then_some(())?;
            cursor.put(format_args!("+{}", digits.escape_ascii()))
        }
        (_, address) => cursor.put(encoded(HEXLOWER, address)?),
    }
}
