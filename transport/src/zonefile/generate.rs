//! The ranges and templates of BIND's `$GENERATE`.

use std::io::Write;

use super::Step;
use super::lexer::MAX_LINE;
use super::note::excerpt;
use super::scalars::{decimal, split_once};

/// Records that all `$GENERATE` lines of a zone may make: an IPv4 /10, or 64 of the usual /16.
const MAX_RECORDS: u64 = 1 << 22;

/// Text that they may expand to, so that a short file cannot fill memory with large records.
const MAX_TEXT: usize = 256 << 20;

/// BIND's limit on the padding of one number.
const MAX_WIDTH: u32 = 127;

/// Expands templates, and counts what they have cost.
#[derive(Default)]
pub(super) struct Generator {
    records: u64,
    text: usize,
}

impl Generator {
    /// The values of `start-stop[/step]`.
    pub(super) fn range(&mut self, word: &[u8]) -> Step<impl Iterator<Item = u32> + use<>> {
        let (start, stop, step) = parse_range(word).ok_or_else(|| {
            let word = excerpt(word);
            format!("the range {word} is not START-STOP or START-STOP/STEP, counting upwards")
        })?;
        self.records += u64::from((stop - start) / step) + 1;
        if self.records > MAX_RECORDS {
            return Err(format!("$GENERATE may make at most {MAX_RECORDS} records"));
        }
        Ok((start..=stop).step_by(step as usize))
    }

    /// Writes `template` to `out` with `value` for each `$`. A quoted template holds its own
    /// quotes as `\"`.
    pub(super) fn expand(
        &mut self,
        template: &[u8],
        quoted: bool,
        value: u32,
        out: &mut Vec<u8>,
    ) -> Step {
        out.clear();
        // As in BIND, a plain `$` keeps the offset of the modifier before it.
        let (mut rest, mut shifted) = (template, value as i32);
        loop {
            let (literal, taken) = match rest {
                [] => break,
                [b'\\', b'"', ..] if quoted => (&rest[1..2], 2),
                [b'\\', _, ..] => (&rest[..2], 2),
                [b'$', b'$', ..] => (&rest[..1], 2),
                [b'$', b'{', after @ ..] => {
                    let (modifier, _) = split_once(after, b'}').ok_or("a '${' is not closed")?;
                    shifted = push_number(value, modifier, out).ok_or_else(|| {
                        let modifier = excerpt(modifier);
                        format!("{modifier} is not OFFSET[,WIDTH[,d|o|x|X|n|N]] within range")
                    })?;
                    (&rest[..0], modifier.len() + 3)
                }
                [b'$', ..] => {
                    write!(out, "{shifted}").map_err(|error| error.to_string())?;
                    (&rest[..0], 1)
                }
                _ => (&rest[..1], 1),
            };
            out.extend_from_slice(literal);
            rest = &rest[taken..];
            if out.len() > MAX_LINE {
                return Err("$GENERATE makes a line longer than 1 MiB".into());
            }
        }
        self.text += out.len().max(template.len());
        if self.text > MAX_TEXT {
            let limit = MAX_TEXT >> 20;
            return Err(format!("$GENERATE may make at most {limit} MiB of text"));
        }
        Ok(())
    }
}

fn parse_range(word: &[u8]) -> Option<(u32, u32, u32)> {
    let (span, step) = split_once(word, b'/').unwrap_or((word, b"1"));
    let (start, stop) = split_once(span, b'-')?;
    let (start, stop, step) = (decimal(start)?, decimal(stop)?, decimal(step)?);
    (start <= stop && stop <= i32::MAX as u32 && step > 0).then_some((start, stop, step))
}

/// Writes `value` as `offset[,width[,base]]` asks, and returns it with the offset added.
fn push_number(value: u32, modifier: &[u8], out: &mut Vec<u8>) -> Option<i32> {
    let mut parts = modifier.splitn(3, |&byte| byte == b',');
    let offset: i32 = str::from_utf8(parts.next()?).ok()?.parse().ok()?;
    let width = parts.next().map_or(Some(0), decimal)?;
    let width = (width <= MAX_WIDTH).then_some(width as usize)?;
    let value = i32::try_from(value).ok()?.checked_add(offset)?;
    match parts.next().unwrap_or(b"d") {
        b"d" => write!(out, "{value:0width$}").ok(),
        _ if value < 0 => None,
        b"o" => write!(out, "{value:0width$o}").ok(),
        b"x" => write!(out, "{value:0width$x}").ok(),
        b"X" => write!(out, "{value:0width$X}").ok(),
        b"n" => push_nibbles(value, width, b"0123456789abcdef", out),
        b"N" => push_nibbles(value, width, b"0123456789ABCDEF", out),
        _ => None,
    }?;
    Some(value)
}

/// Hexadecimal digits as labels, lowest first, as in ip6.arpa. The dots count towards `width`.
fn push_nibbles(mut value: i32, width: usize, digits: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let end = out.len() + width;
    loop {
        out.push(*digits.get(value as usize & 15)?);
        value >>= 4;
        if value != 0 || out.len() < end {
            out.push(b'.');
        }
        if value == 0 && out.len() >= end {
            return Some(());
        }
    }
}
