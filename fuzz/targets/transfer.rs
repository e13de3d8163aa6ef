//! AXFR and IXFR: whatever zone a primary's records make must be served without a fault.
#![no_main]

use std::sync::LazyLock;

use dsecdns_fuzz::{carrying, hashed_chain, origin, sow, zone_records};
use nameserver::fuzz::Secondary;
use transport::zonefile::parse_records;
use transport::{Message, Type};

fn seeds() -> Vec<Vec<u8>> {
    let steps = "z. SOA a. b. 2 2 3 4 5\nz. SOA a. b. 1 2 3 4 5\nwww.z. A 192.0.2.2\n\
                 z. SOA a. b. 2 2 3 4 5\nnew.z. CNAME www.z.\nz. SOA a. b. 2 2 3 4 5\n";
    let steps = parse_records("steps", steps).unwrap();
    let (soa, signed) = (&steps[..1], zone_records().split_off(1));
    let mut plain = signed.clone();
    plain.retain(|record| !matches!(record.rtype, Type::RRSIG | Type::NSEC));
    let hashed = [plain.clone(), hashed_chain()].concat();
    let whole = [signed, plain, hashed].map(|records| [soa, &records, soa].concat());
    whole.into_iter().chain([steps]).map(carrying).collect()
}

fn run(bytes: &[u8]) {
    static SECONDARY: LazyLock<Secondary> =
        LazyLock::new(|| Secondary::new(&origin(), zone_records()));
    if let Ok(message) = Message::decode(bytes) {
        SECONDARY.receive(message.answer);
    }
}

libfuzzer_sys::fuzz_target!(init: sow("transfer", seeds()), |bytes: &[u8]| run(bytes));
