//! Names that have no meaning on the public Internet, and must not be asked of it.

use std::sync::LazyLock;

use foldhash::HashSet;
use transport::zonefile::{Error, parse_records};
use transport::{Name, Record};

/// RFC 6761, 7686 (onion), 8375 (home.arpa), 9462 (resolver.arpa) and 9665 (service.arpa).
const FORWARD: &str = "localhost test invalid onion home.arpa resolver.arpa service.arpa";
/// RFC 6303, 4.1 and 4.2, without the ranges that `zones` spells out.
const REVERSE_V4: &str = "0 10 127 254.169 168.192 2.0.192 100.51.198 113.0.203 255.255.255.255";
/// RFC 6303, 4.4 to 4.6.
const REVERSE_V6: &str = "d.f 8.e.f 9.e.f a.e.f b.e.f 8.b.d.0.1.0.0.2";

/// The reverse name of `::` or `::1` (RFC 6303, 4.3).
fn reverse_v6(last_digit: u8) -> String {
    format!("{last_digit}{}.ip6.arpa.", ".0".repeat(31))
}

fn zones() -> impl Iterator<Item = String> {
    let listed = |list: &'static str, suffix: &'static str| {
        list.split(' ').map(move |zone| format!("{zone}{suffix}"))
    };
    listed(FORWARD, ".")
        .chain(listed(REVERSE_V4, ".in-addr.arpa."))
        .chain((16..32).map(|byte| format!("{byte}.172.in-addr.arpa.")))
        // The shared address space of RFC 7793.
        .chain((64..128).map(|byte| format!("{byte}.100.in-addr.arpa.")))
        .chain(listed(REVERSE_V6, ".ip6.arpa."))
        .chain([0, 1].map(reverse_v6))
}

/// Each zone as RFC 6303, 3 has it, and the loopback names.
pub(super) fn records() -> Result<Vec<Record>, Error> {
    let mut text = String::from("$TTL 10800\n");
    for zone in zones() {
        text += &format!("{zone} SOA {zone} nobody.invalid. 1 3600 1200 604800 10800\n");
        text += &format!("{zone} NS {zone}\n");
    }
    for name in ["localhost.", "*.localhost."] {
        text += &format!("{name} A 127.0.0.1\n{name} AAAA ::1\n");
    }
    for name in ["1.0.0.127.in-addr.arpa.", &reverse_v6(1)] {
        text += &format!("{name} PTR localhost.\n");
    }
    parse_records("special names", &text)
}

/// Whether `name` is at or below a special zone, where no public chain of trust leads.
pub(crate) fn is_special(name: &Name) -> bool {
    static ZONES: LazyLock<HashSet<Name>> =
        LazyLock::new(|| zones().filter_map(|zone| zone.parse().ok()).collect());
    name.ancestors().any(|zone| ZONES.contains(&zone))
}
