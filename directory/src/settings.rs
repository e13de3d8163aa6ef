//! What the operator decides.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use transport::Acl;

/// How a node learns which zones are protected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// It observes the overlay and judges every claim itself.
    #[default]
    Active,
    /// It asks `2k+1` links, and takes what `k+1` agree on.
    Passive,
    /// It goes by one link's word, and asks the others afterwards.
    Lazy,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Active => "active",
            Self::Passive => "passive",
            Self::Lazy => "lazy",
        })
    }
}

/// The directory's settings. All but `mode` can change while it runs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// How this node learns.
    pub mode: Mode,
    /// How long a claim outlives the parent's agreement.
    pub hold_down: Duration,
    /// How often a parent is asked again.
    pub recheck: Duration,
    /// How long queries fail while protected zones that the store has lost are recovered.
    pub recovery_wait: Duration,
    /// Whether a server outside a zone may claim it.
    pub hosted_zones: bool,
    /// The clients that get referrals to protected zones.
    pub root_clients: Acl,
    /// The port for plain DNS that exports name.
    pub upstream_port: u16,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::Active,
            hold_down: Duration::from_secs(30 * 86_400),
            recheck: Duration::from_secs(3600),
            recovery_wait: Duration::from_secs(300),
            hosted_zones: false,
            root_clients: Acl::default(),
            upstream_port: 53,
        }
    }
}

impl Settings {
    pub(crate) fn recheck_ms(&self) -> u64 {
        self.recheck.as_secs().clamp(1, u32::MAX.into()) * 1000
    }
}
