//! Claims in an announcement, and the requests and reports that links exchange about them.
#![no_main]

use directory::fuzz::{claim_seeds, claims};
use dsecdns_fuzz::{origin, sow, zone_records};

libfuzzer_sys::fuzz_target!(
    init: sow("claim", claim_seeds(&origin(), zone_records())),
    |bytes: &[u8]| claims(bytes)
);
