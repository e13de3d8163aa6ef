//! All that is read back from the data folder. The first byte says which kind of record it is.
#![no_main]

use dsecdns_fuzz::{origin, sow, zone_records};

fn seeds() -> Vec<Vec<u8>> {
    let kinds = [
        trustnet::fuzz::stored_seed(),
        directory::fuzz::stored_seed(&origin(), zone_records()),
        nameserver::fuzz::copy_seed(&zone_records()),
        resolver::fuzz::ANCHOR_STATE.into(),
    ];
    let tagged = (0..)
        .zip(kinds)
        .map(|(kind, seed)| [vec![kind], seed].concat());
    tagged.collect()
}

fn run(bytes: &[u8]) {
    match bytes {
        [0, rest @ ..] => trustnet::fuzz::stored(rest),
        [1, rest @ ..] => directory::fuzz::stored(rest),
        [2, rest @ ..] => nameserver::fuzz::copy(&origin(), rest),
        [3, rest @ ..] => resolver::fuzz::anchor_state(rest),
        _ => {}
    }
}

libfuzzer_sys::fuzz_target!(init: sow("stored", seeds()), |bytes: &[u8]| run(bytes));
