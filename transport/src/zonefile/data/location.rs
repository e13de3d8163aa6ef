//! LOC data (RFC 1876).

use super::cursor::Cursor;
use super::rules::require;
use crate::zonefile::Step;
use crate::zonefile::scalars::{decimal, split_once};
use crate::zonefile::words::Words;

/// Angles are thousandths of a second of arc, counted from this value.
const EQUATOR: i64 = 1 << 31;
const DEGREE: i64 = 3_600_000;
const MINUTE: i64 = 60_000;

/// Altitudes are centimetres, counted from this far below the reference spheroid.
const DEPTH: i64 = 10_000_000;

/// The size and the two precisions, with their defaults: 1 m, 10 km and 10 m.
const EXTENTS: [(&str, u8); 3] = [
    ("size", 0x12),
    ("horizontal precision", 0x16),
    ("vertical precision", 0x13),
];

struct Axis {
    what: &'static str,
    max_degrees: u32,
    positive: u8,
    negative: u8,
}

const AXES: [Axis; 2] = [
    Axis {
        what: "latitude",
        max_degrees: 90,
        positive: b'N',
        negative: b'S',
    },
    Axis {
        what: "longitude",
        max_degrees: 180,
        positive: b'E',
        negative: b'W',
    },
];

/// A number with up to `places` decimals, in units of the last of them.
fn fixed_point(word: &[u8], places: u32) -> Option<i64> {
    let (whole, fraction) = split_once(word, b'.').unwrap_or((word, b""));
    let spare = places.checked_sub(u32::try_from(fraction.len()).ok()?)?;
    let digits = |text: &[u8]| match text {
        [] => Some(0),
        _ => decimal(text).map(i64::from),
    };
    whole.first().or(fraction.first())?;
    Some(digits(whole)? * 10_i64.pow(places) + digits(fraction)? * 10_i64.pow(spare))
}

fn centimetres(word: &[u8]) -> Option<i64> {
    fixed_point(word.strip_suffix(b"m").unwrap_or(word), 2)
}

impl Axis {
    fn sign(&self, word: &[u8]) -> Option<i64> {
        match word.to_ascii_uppercase()[..] {
            [letter] if letter == self.positive => Some(1),
            [letter] if letter == self.negative => Some(-1),
            _ => None,
        }
    }

    fn parse(&self, words: &mut Words<'_>) -> Step<u32> {
        let has_number =
            |words: &Words<'_>| matches!(words.peek(0), Some([b'0'..=b'9' | b'.', ..]));
        let mut angle = i64::from(words.number(self.what, self.max_degrees)?) * DEGREE;
        if has_number(words) {
            angle += i64::from(words.number("count of minutes", 59)?) * MINUTE;
        }
        if has_number(words) {
            angle += words.value("count of seconds", "from 0 to 59.999", |word| {
                fixed_point(word, 3).filter(|&seconds| seconds < MINUTE)
            })?;
        }
        let in_range = angle <= i64::from(self.max_degrees) * DEGREE;
        require(
            in_range,
            "an angle is beyond 90 degrees north or south, or 180 east or west",
        )?;
        let expected = "N or S for the latitude, then E or W for the longitude";
        let sign = words.value("direction", expected, |word| self.sign(word))?;
        Ok((EQUATOR + sign * angle) as u32)
    }

    fn print(&self, cursor: &mut Cursor<'_>) -> Option<()> {
        let signed = i64::from(cursor.u32()?) - EQUATOR;
        let angle = Some(signed.abs()).filter(|&a| a <= i64::from(self.max_degrees) * DEGREE)?;
        let (degrees, minutes, rest) = (angle / DEGREE, angle % DEGREE / MINUTE, angle % MINUTE);
        let (seconds, thousandths) = (rest / 1000, rest % 1000);
        cursor.put(format_args!(
            "{degrees} {minutes} {seconds}.{thousandths:03}"
        ))?;
        let direction = if signed < 0 {
            self.negative
        } else {
            self.positive
        };
        cursor.put(char::from(direction))
    }
}

pub(super) fn parse(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    out.extend([0; 4]);
    for axis in &AXES {
        out.extend(axis.parse(words)?.to_be_bytes());
    }
    let altitude = words.value("altitude", "from -100000.00m to 42849672.95m", |word| {
        let height = match word {
            [b'-', rest @ ..] => -centimetres(rest)?,
            [b'+', rest @ ..] | rest => centimetres(rest)?,
        };
        u32::try_from(DEPTH + height).ok()
    })?;
    out.extend(altitude.to_be_bytes());
    for (slot, (what, default)) in out[1..].iter_mut().zip(EXTENTS) {
        *slot = match words.is_empty() {
            true => default,
            false => words.value(what, "from 0m to 90000000m", parse_extent)?,
        };
    }
    Ok(())
}

/// One digit and a power of ten. Further digits are dropped, as in the RFC's own code.
fn parse_extent(word: &[u8]) -> Option<u8> {
    let length = centimetres(word).filter(|&length| length < 9_000_000_100)?;
    let exponent = length.checked_ilog10().unwrap_or(0);
    Some(((length / 10_i64.pow(exponent)) as u8) << 4 | exponent as u8)
}

fn print_metres(cursor: &mut Cursor<'_>, centimetres: i64) -> Option<()> {
    let sign = if centimetres < 0 { "-" } else { "" };
    match (centimetres.abs() / 100, centimetres.abs() % 100) {
        (metres, 0) => cursor.put(format_args!("{sign}{metres}m")),
        (metres, rest) => cursor.put(format_args!("{sign}{metres}.{rest:02}m")),
    }
}

pub(super) fn print(cursor: &mut Cursor<'_>) -> Option<()> {
    // Nothing may be assumed about another version (RFC 1876, 2).
    if cursor.u8()? != 0 {
        cursor.rest();
        return Some(());
    }
    let extents: [u8; 3] = cursor.array()?;
    AXES.iter().try_for_each(|axis| axis.print(cursor))?;
    let altitude = i64::from(cursor.u32()?) - DEPTH;
    print_metres(cursor, altitude)?;
    extents.into_iter().try_for_each(|extent| {
        let (digit, exponent) = (extent >> 4, extent & 15);
        (digit <= 9 && exponent <= 9).then_some(())?;
        print_metres(cursor, i64::from(digit) * 10_i64.pow(exponent.into()))
    })
}
