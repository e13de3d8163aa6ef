//! The DNSSEC side of a claim: which keys sign its key set, and which DS records belong to it.

use transport::dnssec::{Budget, Dnskey, Ds, Keys};
use transport::{Name, Record, Type};

use crate::claim::{Claim, Offer};

pub(crate) fn tag(key: &[u8]) -> u16 {
    Dnskey::parse(key).map_or(0, |key| key.key_tag())
}

pub(crate) fn is_supported(ds: &[u8]) -> bool {
    Ds::parse(ds).is_some_and(|ds| ds.is_supported())
}

/// A key that is being revoked (RFC 5011) is still the key that its DS names.
pub(crate) fn ds_matches(zone: &Name, ds: &[u8], key: &[u8]) -> bool {
    let both = Ds::parse(ds).zip(Dnskey::parse(key));
    both.is_some_and(|(ds, key)| ds.matches(zone, &key.unrevoked()))
}

/// Whether the claim has the key of this DS, in any digest, or lists the DS itself.
pub(crate) fn covers(claim: &Claim, ds: &[u8]) -> bool {
    claim.spare_ds.iter().any(|spare| spare == ds)
        || claim
            .keys
            .iter()
            .any(|key| ds_matches(&claim.zone, ds, key))
}

/// The keys in the set that have signed it. `None` if there is a set, and none of its keys has.
pub(crate) fn signers(offer: &Offer, unix: u64) -> Option<Vec<Vec<u8>>> {
    let Claim { zone, keys, .. } = &offer.claim;
    let record = |rtype, data: &Vec<u8>| Record::new(zone.clone(), rtype, 0, &data[..]);
    let dnskeys = keys.iter().map(|key| record(Type::DNSKEY, key));
    let signatures = offer
        .signatures
        .iter()
        .map(|data| record(Type::RRSIG, data));
    let rrset: Vec<Record> = dnskeys.chain(signatures).collect();
    let mut budget = Budget::new();
    let mut signs = |key: &Record| {
        let alone = Keys::trusting(zone, std::slice::from_ref(key));
        // DNSSEC counts time modulo 2^32.
        alone.verify(&rrset, unix as u32, &mut budget).is_ok()
    };
    let signers = rrset[..keys.len()].iter().filter(|key| signs(key));
    let signers: Vec<Vec<u8>> = signers.map(|key| key.data.clone()).collect();
    (keys.is_empty() || !signers.is_empty()).then_some(signers)
}

/// The anchor: the keys that sign the set, and the key-signing keys that wait in it. Other keys
/// are often kept online, and must not be able to replace the set.
pub(crate) fn entry_keys(claim: &Claim, signers: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let waits = |key| Dnskey::parse(key).is_some_and(|key| key.is_entry_point() && key.is_usable());
    let keys = claim.keys.iter();
    keys.filter(|key| signers.contains(key) || waits(key))
        .cloned()
        .collect()
}
