//! The times of a signature (RFC 4034, 3.2).

use std::fmt;

use crate::zonefile::scalars::decimal;

const DAY: i64 = 86_400;

fn is_leap(year: i64) -> bool {
    year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)
}

fn month_lengths(year: i64) -> [i64; 12] {
    let february = 28 + i64::from(is_leap(year));
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

/// Days from the start of 1970 to the start of `year`.
fn days_before(year: i64) -> i64 {
    let leap_days = |year: i64| (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    (year - 1970) * 365 + leap_days(year) - leap_days(1970)
}

/// `YYYYMMDDHHMMSS` in UTC, or seconds since 1970. Either wraps at 2^32 (RFC 4034, 3.1.5).
pub(super) fn parse(word: &[u8]) -> Option<u32> {
    if word.len() != 14 {
        return decimal(word);
    }
    let part = |start: usize, length: usize, min: i64, max: i64| {
        let value = i64::from(decimal(&word[start..start + length])?);
        (min..=max).contains(&value).then_some(value)
    };
    let year = part(0, 4, 1, 9999)?;
    let (lengths, month) = (month_lengths(year), part(4, 2, 1, 12)? as usize - 1);
    let days = days_before(year) + lengths[..month].iter().sum::<i64>();
    let days = days + part(6, 2, 1, lengths[month])? - 1;
    let seconds = part(8, 2, 0, 23)? * 3600 + part(10, 2, 0, 59)? * 60 + part(12, 2, 0, 60)?;
    Some((days * DAY + seconds) as u32)
}

pub(super) fn display(time: u32) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let (days, seconds) = (i64::from(time) / DAY, i64::from(time) % DAY);
        let mut year = 1970 + days / 365;
        if days_before(year) > days {
            year -= 1;
        }
        let (mut month, mut day) = (1, days - days_before(year) + 1);
        for length in month_lengths(year) {
            if day <= length {
                break;
            }
            (month, day) = (month + 1, day - length);
        }
        let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
        write!(f, "{year}{month:02}{day:02}{hour:02}{minute:02}{second:02}")
    })
}
