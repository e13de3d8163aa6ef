//! Checking an RRset against a zone's keys, and those keys against an anchor (RFC 4035, 5).

use super::{Bogus, Budget, DigestType, Dnskey, Ds, Rrsig};
use crate::{Ede, Name, Record, Type};

/// Checks for one RRset. Several signers in the middle of a rollover need two or three.
const MAX_CHECKS_PER_SET: usize = 8;
/// Keys with one tag and algorithm that are tried for a signature. Two clash by chance.
const MAX_KEYS_PER_TAG: usize = 4;
/// Seconds by which a signature may be early, since zones that sign on the fly date their
/// signatures by clocks that run ahead of ours. Expiry gets no such allowance.
const CLOCK_SKEW: i32 = 300;

/// The keys that are trusted to sign a zone.
#[derive(Clone, Debug)]
pub struct Keys {
    zone: Name,
    keys: Vec<Key>,
}

#[derive(Clone, Debug)]
struct Key {
    tag: u16,
    data: Vec<u8>,
}

/// An RRset with a good signature. Only [`Keys`] can make one.
#[derive(Clone, Debug)]
pub struct Verified<'a> {
    rrset: &'a [Record],
    count: usize,
    signature: &'a Record,
    rrsig: Rrsig<'a>,
    ttl: u32,
}

/// Why a signature was of no use, from the least telling reason to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    Unsigned,
    OtherSigner,
    NoKey(u16),
    Labels,
    Early,
    Expired,
    Forged,
    TooMany,
}

impl Keys {
    /// Trusts the usable keys among `dnskeys` on the caller's word.
    pub fn trusting(zone: &Name, dnskeys: &[Record]) -> Self {
        let keys = dnskeys.iter().filter_map(Dnskey::of);
        Self::new(zone, keys.filter(Dnskey::is_usable))
    }

    fn new<'a>(zone: &Name, keys: impl IntoIterator<Item = Dnskey<'a>>) -> Self {
        let key = |key: Dnskey<'_>| Key {
            tag: key.key_tag(),
            data: key.to_data(),
        };
        let mut keys: Vec<Key> = keys.into_iter().map(key).collect();
        keys.sort_by_key(|key| key.tag);
        let zone = zone.to_lowercase();
        Self { zone, keys }
    }

    /// Trusts a zone's DNSKEY RRset if a key in it, named by one of the DS or DNSKEY records in
    /// `anchors`, has signed it. Also gives the seconds for which that holds.
    pub fn authenticate(
        zone: &Name,
        anchors: &[Record],
        rrset: &[Record],
        now: u32,
        budget: &mut Budget,
    ) -> Result<(Self, u32), Bogus> {
        let at_apex = |first: &Record| first.rtype == Type::DNSKEY && first.name == *zone;
        if !rrset.first().is_some_and(at_apex) {
            let cause = format_args!("{zone} should be signed, but has no DNSKEY records");
            return Err(Bogus::new(Ede::DNSKEY_MISSING, cause));
        }
        let anchored = anchored(zone, anchors, rrset, budget)?;
        if !anchored.iter().any(Dnskey::is_usable) {
            let (code, what) = match anchored.first() {
                None => (Ede::DNSKEY_MISSING, "is not among its keys"),
                Some(key) if !key.is_zone_key() => (Ede::NO_ZONE_KEY_BIT, "is not a zone key"),
                Some(_) => (Ede::DNSKEY_MISSING, "is revoked or of an unknown algorithm"),
            };
            let cause = format_args!("the key that the DS or anchor of {zone} names {what}");
            return Err(Bogus::new(code, cause));
        }
        let entry = Self::new(zone, anchored.into_iter().filter(Dnskey::is_usable));
        let verified = entry.verify(rrset, now, budget)?;
        Ok((Self::trusting(zone, verified.records()), verified.ttl()))
    }

    /// Whether `key` is marked as revoked and has itself signed the DNSKEY `rrset`, which is all
    /// that a revoked key is good for (RFC 5011, 2.1).
    pub fn proves_revocation(
        key: Dnskey<'_>,
        rrset: &[Record],
        now: u32,
        budget: &mut Budget,
    ) -> bool {
        let holder = rrset.iter().find(|record| Dnskey::of(record) == Some(key));
        holder.is_some_and(|Record { name, .. }| {
            key.is_revoked() && Self::new(name, [key]).verify(rrset, now, budget).is_ok()
        })
    }

    /// The zone, in lower case.
    pub fn zone(&self) -> &Name {
        &self.zone
    }

    /// The bytes of heap memory that it owns.
    pub fn size(&self) -> usize {
        let each = |key: &Key| size_of::<Key>() + key.data.len();
        self.keys.iter().map(each).sum()
    }

    /// Looks for one good signature of `rrset` (RFC 6840, 5.4 and 5.11).
    pub fn verify<'a>(
        &self,
        rrset: &'a [Record],
        now: u32,
        budget: &mut Budget,
    ) -> Result<Verified<'a>, Bogus> {
        let (records, signatures) = self.split(rrset)?;
        let first = &records[0];
        let (mut worst, mut checks) = (Flaw::Unsigned, 0);
        let beside =
            |signature: &&Record| signature.name == first.name && signature.class == first.class;
        for signature in signatures.iter().filter(beside) {
            let Some(rrsig) = Rrsig::of(signature).filter(|s| s.covered == first.rtype) else {
                continue;
            };
            if let Some(flaw) = self.flaw(&rrsig, first, now) {
                worst = worst.max(flaw);
                continue;
            }
            for key in self.candidates(&rrsig) {
                if checks == MAX_CHECKS_PER_SET {
                    return Err(self.bogus(Flaw::TooMany, first));
                }
                checks += 1;
                let check = || {
                    let signed = rrsig.signed_data(records);
                    (key.algorithm).verifies(key.public_key, &signed, rrsig.signature)
                };
                if budget.check(&first.name, check)? {
                    return Ok(Verified {
                        ttl: capped_ttl(records, signature, &rrsig, now),
                        count: records.len(),
                        rrset,
                        signature,
                        rrsig,
                    });
                }
                worst = Flaw::Forged;
            }
        }
        Err(self.bogus(worst, first))
    }

    /// The records, of which there is at least one, and the signatures.
    fn split<'a>(&self, rrset: &'a [Record]) -> Result<(&'a [Record], &'a [Record]), Bogus> {
        let is_signature = |record: &Record| record.rtype == Type::RRSIG;
        let count = rrset.iter().position(is_signature).unwrap_or(rrset.len());
        let (records, signatures) = rrset.split_at(count);
        let is_one_set = records.first().is_some_and(|first| {
            let kind = |record: &Record| (record.rtype, record.class);
            let belongs = |other: &Record| kind(other) == kind(first) && other.name == first.name;
            first.name.is_within(&self.zone) && records.iter().all(belongs)
        });
        if is_one_set && signatures.iter().all(is_signature) {
            return Ok((records, signatures));
        }
        let cause = format_args!("the records are not one RRset of {}", self.zone);
        Err(Bogus::new(Ede::DNSSEC_BOGUS, cause))
    }

    /// What can be held against a signature without any cryptography (RFC 4035, 5.3.1).
    fn flaw(&self, rrsig: &Rrsig<'_>, record: &Record, now: u32) -> Option<Flaw> {
        let labels = usize::from(rrsig.labels);
        // A DS belongs to the zone above its owner, and an SOA to the zone that it names.
        let wrong_side = match record.rtype {
            Type::DS => record.name == self.zone,
            Type::SOA => record.name != self.zone,
            _ => false,
        };
        if rrsig.signer != self.zone || wrong_side {
            Some(Flaw::OtherSigner)
        } else if self.candidates(rrsig).next().is_none() {
            Some(Flaw::NoKey(rrsig.key_tag))
        } else if labels > record.name.label_count() || labels < least_labels(&self.zone) {
            Some(Flaw::Labels)
        } else if seconds(now, rrsig.expiration) < 0 {
            Some(Flaw::Expired)
        } else if seconds(now, rrsig.inception) > CLOCK_SKEW
            || seconds(rrsig.inception, rrsig.expiration) < 0
        {
            Some(Flaw::Early)
        } else {
            None
        }
    }

    fn candidates(&self, rrsig: &Rrsig<'_>) -> impl Iterator<Item = Dnskey<'_>> + use<'_> {
        let (tag, algorithm) = (rrsig.key_tag, rrsig.algorithm);
        self.keys[self.keys.partition_point(|key| key.tag < tag)..]
            .iter()
            .take_while(move |key| key.tag == tag)
            .filter_map(|key| Dnskey::parse(&key.data))
            .filter(move |key| key.algorithm == algorithm)
            .take(MAX_KEYS_PER_TAG)
    }

    fn bogus(&self, flaw: Flaw, Record { name, rtype, .. }: &Record) -> Bogus {
        let zone = &self.zone;
        let (code, what) = match flaw {
            Flaw::Unsigned => (Ede::RRSIGS_MISSING, "has no signature".into()),
            Flaw::OtherSigner => (Ede::DNSSEC_BOGUS, format!("is not signed for {zone}")),
            Flaw::NoKey(tag) => (
                Ede::DNSKEY_MISSING,
                format!("is signed by key {tag}, which is not a trusted key of {zone}"),
            ),
            Flaw::Labels => (
                Ede::DNSSEC_BOGUS,
                "is signed with a wrong label count".into(),
            ),
            Flaw::Early => (
                Ede::SIGNATURE_NOT_YET_VALID,
                "has a signature that is not yet valid".into(),
            ),
            Flaw::Expired => (Ede::SIGNATURE_EXPIRED, "has an expired signature".into()),
            Flaw::Forged => (Ede::DNSSEC_BOGUS, "does not match its signature".into()),
            Flaw::TooMany => (
                Ede::DNSSEC_BOGUS,
                format!("has no good signature among the first {MAX_CHECKS_PER_SET} tried"),
            ),
        };
        Bogus::new(code, format_args!("{name} {rtype} {what}"))
    }
}

impl<'a> Verified<'a> {
    /// The records, without signatures. There is at least one.
    pub fn records(&self) -> &'a [Record] {
        &self.rrset[..self.count]
    }

    /// The records and all their signatures, checked or not.
    pub fn rrset(&self) -> &'a [Record] {
        self.rrset
    }

    /// The signature that was found good.
    pub fn signature(&self) -> &'a Record {
        self.signature
    }

    /// The zone.
    pub fn signer(&self) -> &Name {
        &self.rrsig.signer
    }

    /// The seconds for which the records may be trusted.
    pub fn ttl(&self) -> u32 {
        self.ttl
    }

    /// The parent of the wildcard from which the records were made, if they were. They are then
    /// secure only with a proof that no closer name exists (RFC 4035, 5.3.4).
    pub fn wildcard(&self) -> Option<Name> {
        self.rrsig.wildcard(&self.signature.name)
    }
}

/// The keys in `rrset` that an anchor names.
fn anchored<'a>(
    zone: &Name,
    anchors: &[Record],
    rrset: &'a [Record],
    budget: &mut Budget,
) -> Result<Vec<Dnskey<'a>>, Bogus> {
    let mut digests: Vec<Ds<'_>> = anchors.iter().filter_map(Ds::of).collect();
    digests.retain(Ds::is_supported);
    // Or else whoever breaks SHA-1 could choose it (RFC 4509, 3).
    if digests.iter().any(|ds| ds.digest_type != DigestType::SHA1) {
        digests.retain(|ds| ds.digest_type != DigestType::SHA1);
    }
    // Both lists may hold thousands, so no key is compared with every DS.
    digests.sort_by_key(|ds| ds.key_tag);
    let whole: Vec<Dnskey<'_>> = anchors.iter().filter_map(Dnskey::of).collect();
    let mut named = Vec::new();
    for key in rrset.iter().filter_map(Dnskey::of) {
        let tag = key.key_tag();
        let mut is_named = whole.contains(&key);
        let from_tag = &digests[digests.partition_point(|ds| ds.key_tag < tag)..];
        let mut same_tag = from_tag.iter().take_while(|ds| ds.key_tag == tag);
        while !is_named && let Some(ds) = same_tag.next() {
            budget.spend_digest(zone)?;
            is_named = ds.matches(zone, &key);
        }
        named.extend(is_named.then_some(key));
    }
    Ok(named)
}

/// No wildcard above a zone's apex is the zone's to sign.
fn least_labels(zone: &Name) -> usize {
    zone.label_count() - usize::from(zone.is_wildcard())
}

/// From one time to another, in the serial arithmetic of RFC 1982 (RFC 4034, 3.1.5).
fn seconds(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from).cast_signed()
}

/// RFC 4035, 5.3.3.
fn capped_ttl(records: &[Record], signature: &Record, rrsig: &Rrsig<'_>, now: u32) -> u32 {
    let left = rrsig.expiration.wrapping_sub(now);
    let cap = left.min(rrsig.original_ttl).min(signature.ttl);
    records.iter().map(|record| record.ttl).fold(cap, u32::min)
}
