//! Whether the direct way to a member works, judged from our own connections (Listen,
//! dissertation 3.5). An attempt is complete only when the member has proved its key, so an
//! impostor at its address counts as a failure and cannot fake a success.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Address;
use super::snapshot::DirectWay;

/// Listen's `N` and `T`: the way is broken after this many incomplete attempts, and this long
/// without a complete one. A restart of the member or a change of routing takes less.
const ATTEMPTS: u32 = 3;
const PERIOD: Duration = Duration::from_secs(10);

/// The members whose way is in doubt. Others are dialled as if theirs worked.
const MAX_WATCHED: usize = 4096;

/// A member that has not been tried for this long gets a fresh start.
const MEMORY: Duration = Duration::from_secs(600);

/// The state of the direct way to a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Way {
    /// It gets a head start over the relay.
    Working,
    /// An attempt has failed or is overdue. It races the relay.
    Doubtful,
    /// The relay gets the head start.
    Broken,
}

struct Doubt {
    since: Duration,
    latest: Duration,
    attempts: u32,
}

pub(super) struct Watch<V>(BTreeMap<V, Doubt>);

impl<V: Address> Watch<V> {
    pub(super) fn new() -> Self {
        Self(BTreeMap::new())
    }

    pub(super) fn way(&self, to: &V, now: Duration) -> Way {
        match self.0.get(to).filter(|doubt| now < doubt.latest + MEMORY) {
            None => Way::Working,
            Some(doubt) if doubt.attempts >= ATTEMPTS && doubt.latest >= doubt.since + PERIOD => {
                Way::Broken
            }
            Some(_) => Way::Doubtful,
        }
    }

    pub(super) fn complete(&mut self, to: &V) {
        self.0.remove(to);
    }

    pub(super) fn incomplete(&mut self, to: &V, now: Duration) {
        if self.way(to, now) == Way::Working {
            self.0.retain(|_, doubt| now < doubt.latest + MEMORY);
            if self.0.len() < MAX_WATCHED {
                let (since, latest, attempts) = (now, now, 0);
                self.0.insert(
                    to.clone(),
                    Doubt {
                        since,
                        latest,
                        attempts,
                    },
                );
            }
        }
        if let Some(doubt) = self.0.get_mut(to) {
            doubt.latest = now;
            doubt.attempts = doubt.attempts.saturating_add(1);
        }
    }

    pub(super) fn status(&self, now: Duration) -> Vec<DirectWay> {
        let ways = self.0.iter().map(|(to, doubt)| DirectWay {
            to: to.to_string(),
            way: self.way(to, now),
            seconds: now.saturating_sub(doubt.since).as_secs(),
        });
        ways.filter(|direct| direct.way != Way::Working).collect()
    }
}
