//! The time as the cores are told it, and pacing by it.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

/// One moment on two clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Now {
    /// Seconds since 1970, for whatever is stored or told to others.
    pub(crate) unix: u64,
    /// Milliseconds since the start, for schedules, which a stepped clock must not upset.
    pub(crate) tick: u64,
}

pub(crate) fn unix_now() -> u64 {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    since.map_or(0, |since| since.as_secs())
}

/// Allows `BURST` events at once, and then one every `EVERY` milliseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bucket<const BURST: u64, const EVERY: u64> {
    full_at: u64,
}

impl<const BURST: u64, const EVERY: u64> Bucket<BURST, EVERY> {
    pub(crate) fn ready_at(self) -> u64 {
        self.full_at.saturating_sub((BURST - 1) * EVERY)
    }

    pub(crate) fn full_at(self) -> u64 {
        self.full_at
    }

    pub(crate) fn take(&mut self, tick: u64) -> bool {
        let ready = self.ready_at() <= tick;
        if ready {
            self.full_at = self.full_at.max(tick) + EVERY;
        }
        ready
    }

    pub(crate) fn refund(&mut self) {
        self.full_at = self.full_at.saturating_sub(EVERY);
    }
}

/// Seconds, shown in their two largest units.
pub(crate) struct Span(pub(crate) u64);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            s @ ..60 => write!(f, "{s}s"),
            s @ ..3600 => write!(f, "{}m{}s", s / 60, s % 60),
            s @ ..86_400 => write!(f, "{}h{}m", s / 3600, s % 3600 / 60),
            s => write!(f, "{}d{}h", s / 86_400, s % 86_400 / 3600),
        }
    }
}
