//! Single words: numbers, periods, addresses, names and escaped strings.

use std::net::Ipv6Addr;

use super::Step;
use crate::{MAX_NAME, Name, NameError};

const MAX_LABEL: usize = 63;

#[inline]
pub(super) fn decimal(word: &[u8]) -> Option<u32> {
    word.first()?;
    word.iter().try_fold(0_u32, |number, &byte| {
        let digit = char::from(byte).to_digit(10)?;
        number.checked_mul(10)?.checked_add(digit)
    })
}

/// One to `max_digits` hexadecimal digits.
pub(super) fn hexadecimal(word: &[u8], max_digits: usize) -> Option<u32> {
    if !(1..=max_digits).contains(&word.len()) {
        return None;
    }
    word.iter().try_fold(0, |number, &byte| {
        Some(number << 4 | char::from(byte).to_digit(16)?)
    })
}

/// Plain seconds, or numbers that each have a unit. `1h30` could mean two things, so it is neither.
#[inline]
pub(super) fn period(word: &[u8]) -> Option<u32> {
    if word.last()?.is_ascii_digit() {
        return decimal(word);
    }
    let mut parts = word.split_inclusive(|byte| !byte.is_ascii_digit());
    parts.try_fold(0_u32, |total, part| {
        let (unit, digits) = part.split_last()?;
        let seconds = match unit.to_ascii_lowercase() {
            b's' => 1,
            b'm' => 60,
            b'h' => 3600,
            b'd' => 86_400,
            b'w' => 604_800,
            _ => return None,
        };
        total.checked_add(decimal(digits)?.checked_mul(seconds)?)
    })
}

/// A dotted quad. A leading zero is refused, since some programs read it as octal.
#[inline]
pub(super) fn ipv4(word: &[u8]) -> Option<[u8; 4]> {
    let mut octets = [0; 4];
    let (mut index, mut digits, mut value) = (0, 0, 0_u32);
    for &byte in word {
        match byte {
            b'0'..=b'9' if digits == 0 || value != 0 => {
                value = value * 10 + u32::from(byte - b'0');
                octets[index] = u8::try_from(value).ok()?;
                digits += 1;
            }
            b'.' if digits > 0 && index < 3 => (index, digits, value) = (index + 1, 0, 0),
            _ => return None,
        }
    }
    (index == 3 && digits > 0).then_some(octets)
}

pub(super) fn ipv6(word: &[u8]) -> Option<[u8; 16]> {
    let address: Ipv6Addr = str::from_utf8(word).ok()?.parse().ok()?;
    Some(address.octets())
}

/// The byte that the text after a backslash stands for, and what follows it.
fn escaped(text: &[u8]) -> Option<(u8, &[u8])> {
    let (&first, rest) = text.split_first()?;
    if !first.is_ascii_digit() {
        return Some((first, rest));
    }
    let (digits, rest) = text.split_at_checked(3)?;
    Some((decimal(digits)?.try_into().ok()?, rest))
}

/// Appends `word` with its escapes undone.
pub(super) fn push_unescaped(mut word: &[u8], out: &mut Vec<u8>) -> Step {
    while let Some(at) = memchr::memchr(b'\\', word) {
        out.extend_from_slice(&word[..at]);
        let byte;
        (byte, word) = escaped(&word[at + 1..]).ok_or_else(|| NameError::BadEscape.to_string())?;
        out.push(byte);
    }
    out.extend_from_slice(word);
    Ok(())
}

/// Appends a name in wire form. Returns how many bytes precede the origin; 0 if it is absolute.
#[inline]
pub(super) fn push_name(word: &[u8], origin: &Name, out: &mut Vec<u8>) -> Result<usize, NameError> {
    if let [only @ (b'@' | b'.')] = word {
        out.extend_from_slice(if *only == b'@' {
            origin.as_wire()
        } else {
            &[0]
        });
        return Ok(0);
    }
    let start = out.len();
    // The text is copied whole and rewritten in place: each dot becomes the next label's length.
    out.push(0);
    out.extend_from_slice(word);
    let wire = &mut out[start..];
    let close = |wire: &mut [u8], label: usize, end: usize| {
        wire[label] = match end - label - 1 {
            0 => return Err(NameError::EmptyLabel),
            length @ ..=MAX_LABEL => length as u8,
            _ => return Err(NameError::LabelTooLong),
        };
        Ok(())
    };
    let (mut rest, mut label, mut end) = (word, 0, 1);
    while let Some((&byte, after)) = rest.split_first() {
        rest = after;
        match byte {
            b'.' => {
                close(wire, label, end)?;
                label = end;
                wire[end] = 0;
            }
            b'\\' => (wire[end], rest) = escaped(rest).ok_or(NameError::BadEscape)?,
            _ => wire[end] = byte,
        }
        end += 1;
    }
    let is_absolute = label > 0 && label + 1 == end;
    if !is_absolute {
        close(wire, label, end)?;
    }
    out.truncate(start + end);
    if !is_absolute {
        out.extend_from_slice(origin.as_wire());
    }
    if out.len() - start > MAX_NAME {
        return Err(NameError::TooLong);
    }
    Ok(if is_absolute { 0 } else { end })
}

/// The parts of `word` before and after the first `separator`.
pub(super) fn split_once(word: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, word)?;
    Some((&word[..at], &word[at + 1..]))
}
