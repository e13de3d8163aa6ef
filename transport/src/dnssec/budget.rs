//! Bounds on the cryptography that one query can cause (CVE-2023-50387, CVE-2023-50868).

use super::{Bogus, Nsec3, nsec3_hash};
use crate::{Ede, Name};

/// Signature checks. With a cold cache, each signed zone on the way takes three (DS, DNSKEY and
/// the data), and the longest chain of aliases may cross 14 zones under several TLDs.
const MAX_CHECKS: u32 = 64;
/// Checks that fail. An honest zone causes one only where two of its keys share a tag.
const MAX_FAILURES: u32 = 16;
/// Rounds of SHA-1 for NSEC3: some 160 names at the most iterations that are accepted.
const MAX_HASH_ROUNDS: u32 = 16_384;
/// Digests of keys, to match them to DS records. An honest zone takes one or two.
const MAX_DIGESTS: u32 = 256;

/// The work left to one client query, shared by everything that is validated for it.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    checks: u32,
    failures: u32,
    hash_rounds: u32,
    digests: u32,
    spent: bool,
}

impl Budget {
    /// A budget of which nothing is used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether work has been refused, so that asking another server is of no use.
    pub fn is_spent(&self) -> bool {
        self.spent
    }

    /// Hashes `name` with the parameters of `like`.
    pub fn hash(&mut self, name: &Name, like: &Nsec3<'_>) -> Result<[u8; 20], Bogus> {
        let rounds = u32::from(like.iterations) + 1;
        self.hash_rounds = self.hash_rounds.saturating_add(rounds);
        self.within(self.hash_rounds, MAX_HASH_ROUNDS, "NSEC3 hash rounds", name)?;
        let lower = name.to_lowercase();
        Ok(nsec3_hash(lower.as_wire(), like.salt, like.iterations))
    }

    /// Runs the check of one signature at `owner`, if there is room for it.
    pub(super) fn check(
        &mut self,
        owner: &Name,
        run: impl FnOnce() -> bool,
    ) -> Result<bool, Bogus> {
        self.within(self.checks + 1, MAX_CHECKS, "signature checks", owner)?;
        let what = "signature checks that fail";
        self.within(self.failures + 1, MAX_FAILURES, what, owner)?;
        let good = run();
        self.checks += 1;
        self.failures += u32::from(!good);
        Ok(good)
    }

    pub(super) fn spend_digest(&mut self, zone: &Name) -> Result<(), Bogus> {
        self.digests = self.digests.saturating_add(1);
        self.within(self.digests, MAX_DIGESTS, "key digests", zone)
    }

    fn within(&mut self, used: u32, limit: u32, what: &str, name: &Name) -> Result<(), Bogus> {
        if used <= limit {
            return Ok(());
        }
        self.spent = true;
        let cause = format_args!("validation reached the limit of {limit} {what} at {name}");
        Err(Bogus::new(Ede::DNSSEC_BOGUS, cause))
    }
}
