//! Durations and sizes as a config writes them, for `#[serde(deserialize_with = "...")]`.

use std::time::Duration;

use serde::de::{Deserialize, Deserializer, Error};

const TIME_UNITS: [(&str, u64); 5] = [
    ("s", 1),
    ("m", 60),
    ("h", 3600),
    ("d", 86_400),
    ("w", 604_800),
];
const SIZE_UNITS: [(&str, u64); 7] = [
    ("b", 1),
    ("kb", 1000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
];

/// Reads text such as `30s`, `1h30m` or `2w`. It is at most 2^31 - 1 seconds, like a TTL, so
/// adding it to a time cannot overflow.
pub fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = String::deserialize(deserializer)?;
    let seconds = sum(&text, &TIME_UNITS).filter(|seconds| *seconds <= i32::MAX as u64);
    seconds.map(Duration::from_secs).ok_or_else(|| {
        Error::custom(format_args!(
            "{text:?} is not a duration: write a whole number and s, m, h, d or w, up to 68 years"
        ))
    })
}

/// Reads text such as `512KiB`, `128MiB` or `1GB` as bytes.
pub fn size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let text = String::deserialize(deserializer)?;
    sum(&text, &SIZE_UNITS).ok_or_else(|| {
        Error::custom(format_args!(
            "{text:?} is not a size: write a whole number and B, KiB, MiB, GiB, kB, MB or GB"
        ))
    })
}

fn sum(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (mut rest, mut total) = (text.trim(), 0u64);
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
        let end = after
            .find(|c: char| c.is_ascii_digit())
            .unwrap_or(after.len());
        let unit = after[..end].trim();
        let (_, factor) = units
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
        total = total.checked_add(number.parse::<u64>().ok()?.checked_mul(*factor)?)?;
        rest = &after[end..];
        if rest.is_empty() {
            return Some(total);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_add_up_in_any_letter_case() {
        assert_eq!(sum("1h 30M", &TIME_UNITS), Some(5400));
        assert_eq!(sum("128 mib", &SIZE_UNITS), Some(128 << 20));
    }

    #[test]
    fn missing_units_fractions_and_overflow_are_refused() {
        for text in ["", "5", "h", "1.5h", "-1s", "5ms", "99999999999999999w"] {
            assert_eq!(sum(text, &TIME_UNITS), None, "{text}");
        }
    }
}
