//! Addresses that a public name has no business giving out, as in DNS rebinding.

use std::iter;
use std::net::IpAddr;

use transport::{Name, Record, Type};

/// The keys of address hints in SVCB data (RFC 9460, 7.3).
const IPV4_HINT: u16 = 4;
const IPV6_HINT: u16 = 6;

/// The first private address in the records.
pub(crate) fn private_address(records: &[Record]) -> Option<IpAddr> {
    let mut all =
        (records.iter()).flat_map(|record| record.address().into_iter().chain(hints(record)));
    all.find(|address| is_private(*address))
}

fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => {
            // "This network", which reaches the host itself, and the shared space of RFC 6598.
            let special = matches!(v4.octets(), [0, ..] | [100, 64..128, ..]);
            special || v4.is_private() || v4.is_loopback() || v4.is_link_local()
        }
        IpAddr::V6(v6) => {
            let local = v6.is_unique_local() || v6.is_unicast_link_local();
            local || v6.is_loopback() || v6.is_unspecified()
        }
    }
}

/// The address hints of an SVCB or HTTPS record, to which a browser may connect.
fn hints(record: &Record) -> impl Iterator<Item = IpAddr> {
    let mut rest = parameters(record).unwrap_or_default();
    let pairs = iter::from_fn(move || {
        let (&[k0, k1, l0, l1], after) = rest.split_first_chunk()?;
        let (value, after) = after.split_at_checked(u16::from_be_bytes([l0, l1]).into())?;
        rest = after;
        Some((u16::from_be_bytes([k0, k1]), value))
    });
    pairs.flat_map(|(key, value)| {
        let of = |wanted| if key == wanted { value } else { &[] };
        let v4 = of(IPV4_HINT).as_chunks::<4>().0.iter();
        let v6 = of(IPV6_HINT).as_chunks::<16>().0.iter();
        (v4.map(|bytes| IpAddr::from(*bytes))).chain(v6.map(|bytes| IpAddr::from(*bytes)))
    })
}

/// What follows the priority and the target.
fn parameters(record: &Record) -> Option<&[u8]> {
    let is_service = matches!(record.rtype, Type::SVCB | Type::HTTPS);
    let target = record.data.get(2..).filter(|_| is_service)?;
    target.get(Name::wire_length(target).ok()?..)
}
