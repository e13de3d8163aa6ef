//! The parameters of SVCB and HTTPS (RFC 9460).

use std::net::{Ipv4Addr, Ipv6Addr};
use std::{fmt, iter};

use data_encoding::BASE64;
use smallvec::SmallVec;

use super::cursor::{Cursor, joined, quoted};
use super::parse::decode_base64;
use super::rules::require;
use crate::Name;
use crate::zonefile::Step;
use crate::zonefile::note::excerpt;
use crate::zonefile::scalars::{self, decimal, split_once};
use crate::zonefile::words::Words;

const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;
const DOH_PATH: u16 = 7;
const OHTTP: u16 = 8;

/// The name of each key, and what its value must be.
const KEYS: [(&str, &str); 9] = [
    ("mandatory", "a list of other keys, each named once"),
    ("alpn", "a list of protocol names"),
    ("no-default-alpn", "empty"),
    ("port", "a number from 0 to 65535"),
    ("ipv4hint", "a list of IPv4 addresses"),
    ("ech", "base 64"),
    ("ipv6hint", "a list of IPv6 addresses"),
    ("dohpath", "a path with a dns variable, like /q{?dns}"),
    ("ohttp", "empty"),
];

type Bytes = SmallVec<[u8; 128]>;

fn named_key(word: &[u8]) -> Option<u16> {
    let index = KEYS.iter().position(|(name, _)| name.as_bytes() == word)?;
    Some(index as u16)
}

fn numbered_key(word: &[u8]) -> Option<u16> {
    match word.strip_prefix(b"key")? {
        [b'0', _, ..] => None,
        digits => decimal(digits)?.try_into().ok(),
    }
}

/// Keys after those of RFC 9460 go by number, which every other server reads.
fn key_name(key: u16) -> impl fmt::Display {
    fmt::from_fn(move |f| match key {
        ..=IPV6_HINT => f.write_str(KEYS[usize::from(key)].0),
        _ => write!(f, "key{key}"),
    })
}

fn bad_value(key: u16) -> String {
    let (name, expected) = KEYS.get(usize::from(key)).unwrap_or(&("a key", "valid"));
    format!("the value of {name} must be {expected}")
}

pub(super) fn parse(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    let start = out.len();
    let mut places = SmallVec::<[_; 8]>::new();
    while !words.is_empty() {
        let word = words.word("parameter")?;
        let (name, text) = match split_once(word, b'=') {
            Some((name, [])) => (name, words.attached_string().unwrap_or_default()),
            Some(pair) => pair,
            None => (word, &[][..]),
        };
        let named = named_key(name);
        let key = (named.or_else(|| numbered_key(name)))
            .ok_or_else(|| format!("{} is not a known parameter, nor keyNNN", excerpt(name)))?;
        let at = out.len();
        out.extend(key.to_be_bytes().into_iter().chain([0; 2]));
        scalars::push_unescaped(text, out)?;
        // A key given by number has its value in wire form already (RFC 9460, 2.1).
        if named.is_some() {
            let text = Bytes::from_slice(&out[at + 4..]);
            out.truncate(at + 4);
            push_value(key, &text, out).ok_or_else(|| bad_value(key))?;
        }
        let length = u16::try_from(out.len() - at - 4).map_err(|_| "a value is too long")?;
        out[at + 2..at + 4].copy_from_slice(&length.to_be_bytes());
        places.push((key, at - start..out.len() - start));
    }
    places.sort_unstable_by_key(|(key, _)| *key);
    let unsorted = Bytes::from_slice(&out[start..]);
    out.truncate(start);
    for (_, place) in places {
        out.extend_from_slice(&unsorted[place]);
    }
    Ok(())
}

fn push_value(key: u16, text: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let items = text.split(|&byte| byte == b',');
    match key {
        MANDATORY => {
            let keys = items.map(|item| named_key(item).or_else(|| numbered_key(item)));
            let mut keys: SmallVec<[u16; 8]> = keys.collect::<Option<_>>()?;
            keys.sort_unstable();
            out.extend(keys.into_iter().flat_map(u16::to_be_bytes));
        }
        ALPN => push_protocols(text, out)?,
        PORT => out.extend(u16::try_from(decimal(text)?).ok()?.to_be_bytes()),
        IPV4_HINT => {
            for item in items {
                out.extend(scalars::ipv4(item)?);
            }
        }
        IPV6_HINT => {
            for item in items {
                out.extend(scalars::ipv6(item)?);
            }
        }
        ECH => decode_base64("value", text, out).ok()?,
        _ => out.extend_from_slice(text),
    }
    Some(())
}

/// A list has a second level of escapes, for commas inside an item (RFC 9460, A.1).
fn push_protocols(text: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut length_at = out.len();
    out.push(0);
    let mut bytes = text.iter();
    while let Some(&byte) = bytes.next() {
        if byte == b',' {
            length_at = out.len();
            out.push(0);
        } else {
            out.push(if byte == b'\\' { *bytes.next()? } else { byte });
            out[length_at] = out[length_at].checked_add(1)?;
        }
    }
    Some(())
}

fn next_parameter<'a>(cursor: &mut Cursor<'a>) -> Option<(u16, &'a [u8])> {
    let (key, length) = (cursor.u16()?, cursor.u16()?);
    Some((key, cursor.take(length.into())?))
}

fn protocols(value: &[u8]) -> Option<SmallVec<[&[u8]; 4]>> {
    let (mut cursor, mut list) = (Cursor::new(value, None), SmallVec::new());
    while list.is_empty() || !cursor.is_empty() {
        list.push(cursor.counted().filter(|name| !name.is_empty())?);
    }
    Some(list)
}

/// The items of a value that is a list of at least one `N`-byte item.
fn list<const N: usize>(value: &[u8]) -> Option<impl Iterator<Item = [u8; N]> + Clone> {
    match value.as_chunks() {
        (items @ [_, ..], []) => Some(items.iter().copied()),
        _ => None,
    }
}

fn is_valid(key: u16, value: &[u8]) -> bool {
    match key {
        MANDATORY => list::<2>(value)
            .is_some_and(|keys| iter::once([0; 2]).chain(keys).is_sorted_by(|a, b| a < b)),
        ALPN => protocols(value).is_some(),
        NO_DEFAULT_ALPN | OHTTP => value.is_empty(),
        PORT => value.len() == 2,
        IPV4_HINT => list::<4>(value).is_some(),
        IPV6_HINT => list::<16>(value).is_some(),
        // RFC 9461, 5.
        DOH_PATH => str::from_utf8(value).is_ok_and(|path| {
            let variables = path.split_once('{').map_or("", |(_, rest)| rest);
            path.starts_with('/') && variables.contains("dns")
        }),
        _ => true,
    }
}

/// The rules of RFC 9460, 2.2, 7 and 8, on the whole data of a record.
pub(super) fn check(data: &[u8]) -> Step {
    let after_target = |rest| data.get(2 + Name::wire_length(rest).ok()?..);
    let mut cursor = Cursor::new(data.get(2..).and_then(after_target).unwrap_or(&[]), None);
    let (mut keys, mut mandatory) = (SmallVec::<[u16; 8]>::new(), None);
    while let Some((key, value)) = next_parameter(&mut cursor) {
        if keys.last() >= Some(&key) {
            return Err(format!("{} is repeated or out of order", key_name(key)));
        }
        if !is_valid(key, value) {
            return Err(bad_value(key));
        }
        if key == MANDATORY {
            mandatory = list(value);
        }
        keys.push(key);
    }
    let has = |key| keys.binary_search(&key).is_ok();
    let mut mandatory = mandatory.into_iter().flatten().map(u16::from_be_bytes);
    if let Some(key) = mandatory.find(|&key| !has(key)) {
        return Err(format!("{} is mandatory, but absent", key_name(key)));
    }
    let has_protocol = has(ALPN) || !has(NO_DEFAULT_ALPN);
    require(has_protocol, "no-default-alpn needs alpn")
}

pub(super) fn print(cursor: &mut Cursor<'_>) -> Option<()> {
    while !cursor.is_empty() {
        let (key, value) = next_parameter(cursor)?;
        let name = key_name(key);
        let text: &dyn fmt::Display = match key {
            _ if value.is_empty() || !is_valid(key, value) => {
                cursor.put(name)?;
                continue;
            }
            MANDATORY => &joined(list(value)?.map(u16::from_be_bytes).map(key_name), ","),
            ALPN => &protocol_list(&protocols(value)?),
            PORT => &u16::from_be_bytes(value.try_into().ok()?),
            IPV4_HINT => &joined(list::<4>(value)?.map(Ipv4Addr::from), ","),
            IPV6_HINT => &joined(list::<16>(value)?.map(Ipv6Addr::from), ","),
            ECH => &BASE64.encode(value),
            _ => &quoted(value),
        };
        cursor.put(format_args!("{name}={text}"))?;
    }
    Some(())
}

fn protocol_list(protocols: &[&[u8]]) -> String {
    let mut text = Vec::new();
    for protocol in protocols {
        for &byte in *protocol {
            text.extend(matches!(byte, b',' | b'\\').then_some(b'\\'));
            text.push(byte);
        }
        text.push(b',');
    }
    text.pop();
    quoted(&text).to_string()
}
