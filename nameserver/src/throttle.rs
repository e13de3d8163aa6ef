//! Keeps warnings that any stranger can cause from flooding the log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PAUSE: Duration = Duration::from_secs(60);

/// When one kind of warning was last logged.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<Option<Instant>>);

impl Throttle {
    /// Whether this one is to be logged. It never waits for another thread.
    pub(crate) fn allows(&self) -> bool {
        let due = |last: &Option<Instant>| last.is_none_or(|time| time.elapsed() >= PAUSE);
        let last = self.0.try_lock().filter(|last| due(last));
        last.map(|mut last| *last = Some(Instant::now())).is_some()
    }
}
