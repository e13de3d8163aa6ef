//! Fields from text to wire form.

use std::sync::LazyLock;

use data_encoding::{BASE32HEX_NOPAD, BASE64, Encoding, HEXLOWER_PERMISSIVE};
use smallvec::SmallVec;

use super::schema::Field;
use super::{bitmap, location, mnemonics, network, service, time};
use crate::zonefile::note::excerpt;
use crate::zonefile::words::Words;
use crate::zonefile::{Step, scalars};
use crate::{Name, Type};

/// Base 32 with the extended hex alphabet, in either letter case (RFC 5155, 3.3).
static BASE32: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = BASE32HEX_NOPAD.specification();
    specification.translate.from = ('a'..='v').collect();
    specification.translate.to = ('A'..='V').collect();
    specification.encoding().unwrap_or(BASE32HEX_NOPAD)
});

#[inline]
pub(super) fn field(
    field: Field,
    what: &str,
    words: &mut Words<'_>,
    origin: &Name,
    out: &mut Vec<u8>,
) -> Step {
    const CODE: &str = "a number in range or a known mnemonic";
    match field {
        Field::U8 => out.push(words.number(what, 0xff)? as u8),
        Field::U16 => out.extend((words.number(what, 0xffff)? as u16).to_be_bytes()),
        Field::U32 => out.extend(words.number(what, u32::MAX)?.to_be_bytes()),
        Field::Period => out.extend(words.period(what)?.to_be_bytes()),
        Field::Timestamp => {
            let time = words.value(what, "a time as YYYYMMDDHHMMSS or seconds", time::parse)?;
            out.extend(time.to_be_bytes());
        }
        Field::Code8(table) => {
            out.push(words.value(what, CODE, |word| mnemonics::code(table, word))?);
        }
        Field::Code16(table) => {
            let code: u16 = words.value(what, CODE, |word| mnemonics::code(table, word))?;
            out.extend(code.to_be_bytes());
        }
        Field::KeyFlags => out.extend(words.value(what, CODE, mnemonics::key_flags)?.to_be_bytes()),
        Field::RecordType => out.extend(type_or_number(what, words)?.to_be_bytes()),
        Field::Domain => words.name(what, origin, out)?,
        Field::Domains => {
            while !words.is_empty() {
                words.name(what, origin, out)?;
            }
        }
        Field::Ipv4 => out.extend(words.value(what, "an IPv4 address", scalars::ipv4)?),
        Field::Ipv6 => out.extend(words.value(what, "an IPv6 address", scalars::ipv6)?),
        Field::Eui(count) => {
            let expected = "hexadecimal bytes joined by '-', as many as the type has";
            words.value(what, expected, |word| groups(word, b'-', count, 1, out))?;
        }
        Field::Locator => {
            let expected = "four hexadecimal groups joined by ':'";
            words.value(what, expected, |word| groups(word, b':', 4, 2, out))?;
        }
        Field::OptionalText if words.is_empty() => {}
        Field::Text | Field::OptionalText => text(what, words, out)?,
        Field::Texts => {
            text(what, words, out)?;
            while !words.is_empty() {
                text(what, words, out)?;
            }
        }
        Field::Tag => {
            let tag = words.value(what, "letters and digits", |word| {
                word.iter().all(u8::is_ascii_alphanumeric).then_some(word)
            })?;
            counted(what, out, |out| scalars::push_unescaped(tag, out))?;
        }
        Field::LongText => scalars::push_unescaped(words.string(what)?, out)?,
        Field::Hex | Field::Base64 | Field::Base64OrDash if words.is_empty() => {
            return Err(format!("the {what} is missing"));
        }
        Field::Hex | Field::OptionalHex => hex(what, words, out)?,
        Field::Base64OrDash if words.skip(b"-") => {}
        Field::Base64 | Field::OptionalBase64 | Field::Base64OrDash => {
            decode_base64(what, &join_rest(what, words)?, out)?;
        }
        Field::Salt if words.skip(b"-") => out.push(0),
        Field::Salt => counted(what, out, |out| decode_hex(what, words.word(what)?, out))?,
        Field::HashedName => counted(what, out, |out| {
            words.value(what, "base 32", |word| decode(&BASE32, word, out))
        })?,
        Field::Types => bitmap::parse_types(words, out)?,
        Field::NxtTypes => bitmap::parse_nxt_types(words, out)?,
        Field::Ports => bitmap::parse_ports(words, out)?,
        Field::Location => location::parse(words, out)?,
        Field::Prefixes => network::parse_prefixes(words, out)?,
        Field::Nsap => network::parse_nsap(words, out)?,
        Field::Atma => network::parse_atma(words, out)?,
        Field::A6 => network::parse_a6(words, origin, out)?,
        Field::Gateway => network::parse_gateway(words, origin, out)?,
        Field::Relay => network::parse_relay(words, origin, out)?,
        Field::HostIdentity => host_identity(words, out)?,
        Field::ServiceParameters => service::parse(words, out)?,
    }
    Ok(())
}

pub(super) fn type_or_number(what: &str, words: &mut Words<'_>) -> Step<u16> {
    words.value(what, "a record type", |word| {
        let rtype = Type::from_text(word).map(|rtype| rtype.0);
        rtype.or_else(|| mnemonics::code(&[], word))
    })
}

/// Puts a length byte before what `write` appends.
pub(super) fn counted(
    what: &str,
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> Step,
) -> Step {
    let start = out.len();
    out.push(0);
    write(out)?;
    let length = out.len() - start - 1;
    out[start] = u8::try_from(length)
        .map_err(|_| format!("the {what} has {length} bytes, but one string holds at most 255"))?;
    Ok(())
}

fn text(what: &str, words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let word = words.string(what)?;
    counted(what, out, |out| scalars::push_unescaped(word, out))
}

/// Exactly `count` hexadecimal numbers of `width` bytes each.
fn groups(word: &[u8], separator: u8, count: usize, width: usize, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    for group in word.split(|&byte| byte == separator) {
        let value = scalars::hexadecimal(group, 2 * width)?;
        out.extend_from_slice(&value.to_be_bytes()[4 - width..]);
    }
    (out.len() - start == count * width).then_some(())
}

/// The remaining words as one, since blanks may fall anywhere in hexadecimal and base 64. The
/// buffer holds a 4096-bit key or signature without allocating.
fn join_rest(what: &str, words: &mut Words<'_>) -> Step<SmallVec<[u8; 1024]>> {
    let mut text = SmallVec::new();
    while !words.is_empty() {
        text.extend_from_slice(words.word(what)?);
    }
    Ok(text)
}

pub(super) fn hex(what: &str, words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    decode_hex(what, &join_rest(what, words)?, out)
}

fn decode(encoding: &Encoding, text: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    out.resize(start + encoding.decode_len(text.len()).ok()?, 0);
    let length = encoding.decode_mut(text, &mut out[start..]).ok()?;
    out.truncate(start + length);
    Some(())
}

pub(super) fn decode_hex(what: &str, text: &[u8], out: &mut Vec<u8>) -> Step {
    decode(&HEXLOWER_PERMISSIVE, text, out).ok_or_else(|| {
        let text = excerpt(text);
        format!("the {what} {text} is not pairs of hexadecimal digits")
    })
}

pub(super) fn decode_base64(what: &str, text: &[u8], out: &mut Vec<u8>) -> Step {
    // The library would join two padded values, which here means that two were pasted together.
    let ends_once = memchr::memchr(b'=', text).is_none_or(|at| at + 2 >= text.len());
    let decoded = decode(&BASE64, text, out).filter(|()| ends_once);
    decoded.ok_or_else(|| format!("the {what} {} is not valid base 64", excerpt(text)))
}

/// RFC 8005, 5 and 6: both lengths come first on the wire, and not at all in text.
fn host_identity(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    out.extend([0, words.number("algorithm", 0xff)? as u8, 0, 0]);
    decode_hex("tag", words.word("tag")?, out)?;
    let key_start = out.len();
    out[0] = u8::try_from(key_start - 4).map_err(|_| "the tag is longer than 255 bytes")?;
    decode_base64("key", words.word("key")?, out)?;
    let length = u16::try_from(out.len() - key_start).map_err(|_| "the key is too long")?;
    out[2..4].copy_from_slice(&length.to_be_bytes());
    Ok(())
}
