//! The two kinds of time that the resolver reads.

#[cfg(test)]
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Instant, SystemTime};

/// Counts seconds for the cache. It is monotonic, so setting the date never lengthens a TTL.
pub(crate) struct Clock {
    start: Instant,
    #[cfg(test)]
    skipped: AtomicU32,
}

impl Clock {
    pub(crate) fn new() -> Self {
        Self {
            start: Instant::now(),
            #[cfg(test)]
            skipped: AtomicU32::new(0),
        }
    }

    /// Seconds since the resolver was made.
    #[inline]
    pub(crate) fn now(&self) -> u32 {
        let seconds = self.start.elapsed().as_secs() as u32;
        #[cfg(test)]
        let seconds = seconds + self.skipped.load(Ordering::Relaxed);
        seconds
    }

    #[cfg(test)]
    pub(crate) fn skip(&self, seconds: u32) {
        self.skipped.fetch_add(seconds, Ordering::Relaxed);
    }
}

/// The date as signatures state it: seconds since 1970, modulo 2^32.
pub(crate) fn unix_time() -> u32 {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since.as_secs() as u32
}
