//! A set of networks.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use serde::de::{Deserialize, Deserializer, Error};

/// The addresses that may do something. By default, none.
///
/// A config writes it as a list of addresses and networks: `["192.0.2.0/24", "::1"]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Acl {
    // Sorted, disjoint ranges, each from its first address to its last.
    v4: Vec<(u32, u32)>,
    v6: Vec<(u128, u128)>,
}

impl Acl {
    /// `127.0.0.0/8` and `::1`.
    pub fn loopback() -> Self {
        Self::from_iter([
            IpNet::new_assert(Ipv4Addr::LOCALHOST.into(), 8),
            IpNet::new_assert(Ipv6Addr::LOCALHOST.into(), 128),
        ])
    }

    /// Every address.
    pub fn everyone() -> Self {
        Self {
            v4: vec![(0, u32::MAX)],
            v6: vec![(0, u128::MAX)],
        }
    }

    /// Whether `address` is in the set. An IPv6-mapped address counts as its IPv4 one.
    #[inline]
    pub fn allows(&self, address: IpAddr) -> bool {
        match address.to_canonical() {
            IpAddr::V4(address) => covers(&self.v4, address.to_bits()),
            IpAddr::V6(address) => covers(&self.v6, address.to_bits()),
        }
    }

    /// Whether the set holds no address.
    pub fn is_empty(&self) -> bool {
        self.v4.is_empty() && self.v6.is_empty()
    }
}

#[inline]
fn covers<T: Copy + Ord>(ranges: &[(T, T)], address: T) -> bool {
    let index = ranges.partition_point(|(_, last)| *last < address);
    ranges
        .get(index)
        .is_some_and(|(first, _)| *first <= address)
}

fn merge<T: Copy + Ord>(ranges: &mut Vec<(T, T)>) {
    ranges.sort_unstable();
    ranges.dedup_by(|next, kept| {
        let overlaps = next.0 <= kept.1;
        if overlaps {
            kept.1 = kept.1.max(next.1);
        }
        overlaps
    });
}

impl FromIterator<IpNet> for Acl {
    fn from_iter<I: IntoIterator<Item = IpNet>>(networks: I) -> Self {
        let Self { mut v4, mut v6 } = Self::default();
        for network in networks {
            match network {
                IpNet::V4(net) => v4.push((net.network().into(), net.broadcast().into())),
                IpNet::V6(net) => match (net.network().to_ipv4_mapped(), net.broadcast()) {
                    (Some(first), last) => v4.push((first.into(), last.to_bits() as u32)),
                    (None, last) => v6.push((net.network().into(), last.into())),
                },
            }
        }
        merge(&mut v4);
        merge(&mut v6);
        Self { v4, v6 }
    }
}

/// One entry, read by itself so that an error points at it.
struct Entry(IpNet);

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let single = || text.parse::<IpAddr>().map(IpNet::from);
        let network = text.parse::<IpNet>().or_else(|_| single()).map_err(|_| {
            Error::custom(format_args!(
                "{text:?} is not an address or a network, such as 192.0.2.0/24 or ::1"
            ))
        })?;
        // A mistyped prefix length would otherwise let in more than was meant.
        if network != network.trunc() {
            return Err(Error::custom(format_args!(
                "{text:?} has bits set after its prefix: write {} or {}",
                network.trunc(),
                network.addr()
            )));
        }
        Ok(Self(network))
    }
}

impl<'de> Deserialize<'de> for Acl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let entries = Vec::<Entry>::deserialize(deserializer)?;
        Ok(entries.into_iter().map(|entry| entry.0).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn read(entries: &[&str]) -> Result<Acl, toml::de::Error> {
        toml::Value::from(entries.to_vec()).try_into()
    }

    #[test]
    fn addresses_networks_and_mapped_forms_are_read() {
        let acl = read(&["192.0.2.0/25", "::1", "::ffff:198.51.100.0/120"]).unwrap();
        for inside in ["192.0.2.127", "::ffff:192.0.2.0", "::1", "198.51.100.255"] {
            assert!(acl.allows(inside.parse().unwrap()), "{inside}");
        }
        for outside in ["192.0.2.128", "::2", "0.0.0.1", "198.51.101.0"] {
            assert!(!acl.allows(outside.parse().unwrap()), "{outside}");
        }
    }

    #[test]
    fn a_bad_entry_is_named_with_its_cause() {
        let message = |entry| read(&[entry]).unwrap_err().to_string();
        assert!(message("any").contains("\"any\" is not an address"));
        assert!(message("192.0.2.0/33").contains("is not an address"));
        assert!(message("192.0.2.1/2").contains("write 192.0.0.0/2 or 192.0.2.1"));
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn overlapping_networks_match_as_a_plain_search_does(
            entries in prop::collection::vec((0..256u32, 24..=32u8), 0..12),
        ) {
            let address = |bits| IpAddr::from(Ipv4Addr::from_bits(bits));
            let networks: Vec<_> = entries
                .iter()
                .map(|(bits, length)| IpNet::new_assert(address(*bits), *length))
                .collect();
            let acl: Acl = networks.iter().copied().collect();
            for probe in (0..300).map(address) {
                prop_assert_eq!(acl.allows(probe), networks.iter().any(|net| net.contains(&probe)));
            }
        }
    }
}
