//! Validation of one answer (RFC 4035, 5). `trust` finds the keys that it needs.

mod infer;
mod rollover;
mod trust;

use transport::dnssec::{Bogus, Keys, Rrsig, rrsets, unsupported};
use transport::{Ede, Flags, Name, Query, Record, Type};

pub(crate) use self::rollover::AnchorNews;
pub(crate) use self::trust::Cut;
use crate::Failure;
use crate::anchors::Anchor;
use crate::cache::{Answer, Chain, Outcome, Security};
use crate::clock::unix_time;
use crate::iterate::Asked;
use crate::local::is_special;
use crate::lookup::{Lookup, MAX_NEGATIVE_TTL, holder};
use crate::proof::{Proofs, Proven, keep_own_side};
use crate::resolver::Core;
use crate::route::{Route, Start};

/// The TTL bound on an answer that no signature limits.
pub(crate) const UNLIMITED: u32 = u32::MAX;

/// RFC 4592, 4.4, 4.6 and 4.7.
const NEVER_FROM_WILDCARD: [Type; 3] = [Type::DNAME, Type::DS, Type::NSEC];

impl From<Bogus> for Failure {
    fn from(bogus: Bogus) -> Self {
        Self::new(bogus.code(), bogus)
    }
}

impl From<Proven> for Security {
    fn from(proven: Proven) -> Self {
        match proven {
            Proven::Secure => Self::Secure,
            Proven::Insecure => Self::Insecure,
        }
    }
}

/// The zones that claim to have signed an answer.
fn signers(answer: &Answer) -> impl Iterator<Item = Name> {
    let section = match answer.outcome.is_negative() {
        true => &answer.authority,
        false => &answer.records,
    };
    let signatures = section.iter().filter(|record| record.rtype == Type::RRSIG);
    signatures.filter_map(|record| Some(Rrsig::parse(&record.data)?.signer))
}

pub(crate) fn signer(answer: &Answer) -> Option<Name> {
    signers(answer).next()
}

impl Lookup<'_> {
    /// Where the chain of trust for `name` starts. `None` means that it is not validated.
    pub(crate) fn anchor_for(&self, name: &Name, route: &Route) -> Option<Anchor> {
        if !self.settings.dnssec {
            return None;
        }
        let anchors = &self.settings.anchors;
        let protected = match &route.start {
            Start::Members(zone) => Some(zone.clone()),
            Start::Configured(_) => self.core.protection.zone(name),
            Start::Root => None,
        };
        let anchor = match (anchors.closest(name), protected) {
            (Some(own), Some(zone)) if own.zone.is_within(zone.name()) => own,
            (_, Some(zone)) if zone.anchor().is_empty() || anchors.is_excepted(name) => {
                return None;
            }
            (_, Some(zone)) => Anchor {
                zone: zone.name().clone(),
                records: zone.anchor().into(),
            },
            (own, None) => own?,
        };
        // The public DNS cannot vouch for a site's own copy of a special-use zone.
        let own_copy =
            route.is_private() && route.apex.is_below(&anchor.zone) && is_special(&route.apex);
        (!own_copy && unsupported(&anchor.records).is_none()).then_some(anchor)
    }

    /// Sets the answer's security, and drops from it what is not signed. Gives the seconds for
    /// which the signatures allow it to be kept.
    pub(crate) async fn validate(
        &mut self,
        answer: &mut Answer,
        asked: Asked<'_>,
        anchor: &Anchor,
    ) -> Result<u32, Failure> {
        answer.security = Security::Insecure;
        if answer.starts_with(Type::RRSIG) {
            // Signatures are not signed.
            return Ok(UNLIMITED);
        }
        let owner = match answer.starts_with(Type::DNAME) {
            true => answer.records[0].name.clone(),
            false => holder(asked.name, asked.qtype),
        };
        let is_keys = answer.starts_with(Type::DNSKEY);
        if is_keys && signers(answer).any(|zone| zone == owner) {
            return self.validate_keys(answer, &owner, anchor).await;
        }
        // A signature from any other zone proves nothing, and counts as none.
        let may_sign = |zone: &Name| owner.is_within(zone) && zone.is_within(&anchor.zone);
        let mut zone = signers(answer).find(may_sign);
        // Keys are data like any other, but not at an apex, where only they may sign themselves.
        if is_keys && zone.is_some() && self.may_be_apex(&owner, anchor).await? {
            zone = None;
        }
        let Some(zone) = zone else {
            self.prove_unsigned(&owner, asked, anchor).await?;
            return Ok(UNLIMITED);
        };
        if is_keys {
            // `zone_keys` knows a zone's own keys by their signer, so no other may be named.
            let is_foreign = |record: &Record| Rrsig::of(record).is_some_and(|s| s.signer != zone);
            answer.records.retain(|record| !is_foreign(record));
        }
        let Some(keys) = self.zone_keys(&zone, anchor).await? else {
            return Ok(UNLIMITED);
        };
        keep_own_side(&mut answer.authority, &zone);
        let checked = match answer.outcome.is_negative() {
            true => self.validate_denial(answer, asked, &keys),
            false => self.validate_data(answer, &keys),
        };
        Ok(checked?)
    }

    fn validate_data(&mut self, answer: &mut Answer, keys: &Keys) -> Result<u32, Bogus> {
        let (now, budget) = (unix_time(), &mut self.budget.dnssec);
        // After a DNAME comes the CNAME that was made from it here, which needs no check.
        let rrset: &[Record] = rrsets(&answer.records).next().unwrap_or_default();
        let verified = keys.verify(rrset, now, budget)?;
        let Some(encloser) = verified.wildcard() else {
            let ttl = verified.ttl();
            (answer.security, answer.authority) = (Security::Secure, Vec::new());
            return Ok(ttl);
        };
        if NEVER_FROM_WILDCARD.contains(&rrset[0].rtype) {
            let (name, rtype) = (&rrset[0].name, rrset[0].rtype);
            let cause = format!("{name} {rtype} is signed as a wildcard");
            return Err(Bogus::new(Ede::DNSSEC_BOGUS, cause));
        }
        let proofs = Proofs::verify(keys, &answer.authority, now, budget)?;
        let proven = proofs.wildcard(&rrset[0].name, &encloser, budget)?;
        let ttl = verified.ttl().min(proofs.ttl());
        self.keep_links(&proofs, proven, keys, ttl);
        (answer.security, answer.authority) = (proven.into(), proofs.records());
        answer.wildcard = encloser.child(b"*").ok();
        Ok(ttl)
    }

    fn validate_denial(
        &mut self,
        answer: &mut Answer,
        Asked { name, qtype, .. }: Asked<'_>,
        keys: &Keys,
    ) -> Result<u32, Bogus> {
        let budget = &mut self.budget.dnssec;
        let proofs = Proofs::verify(keys, &answer.authority, unix_time(), budget)?;
        let (outcome, proven) = match answer.outcome {
            Outcome::NxDomain => match proofs.nxdomain(name, budget) {
                Ok(proven) => (Outcome::NxDomain, proven),
                // The response code is not signed, and some servers get it wrong for an empty
                // name. The proof decides.
                Err(bogus) => match proofs.nodata(name, qtype, budget) {
                    Ok(Proven::Secure) => (Outcome::NoData, Proven::Secure),
                    _ => return Err(bogus),
                },
            },
            outcome => (outcome, proofs.nodata(name, qtype, budget)?),
        };
        let ttl = proofs.ttl();
        if qtype == Type::DS && !name.is_root() {
            let no_ds = proofs.no_ds(name, budget)?;
            self.learn_cut(name, Cut::from_denial(no_ds, outcome), ttl);
        }
        self.keep_links(&proofs, proven, keys, ttl.min(self.allowed_ttl(answer)));
        let authority = proofs.records();
        (answer.outcome, answer.security, answer.authority) = (outcome, proven.into(), authority);
        Ok(ttl)
    }

    /// Keeps a proof's records, to answer for the other names that they span (RFC 8198).
    fn keep_links(&self, proofs: &Proofs<'_>, proven: Proven, keys: &Keys, ttl: u32) {
        if proven == Proven::Secure {
            let ttl = ttl.min(self.settings.clamp_ttl(MAX_NEGATIVE_TTL));
            let cache = &self.core.cache;
            let insert = || cache.denials.insert(proofs, self.now(), ttl);
            cache.unless_flushed(self.epoch, keys.zone(), insert);
        }
    }
}

impl Core {
    /// The failure with which a client learns whether a root key is trusted (RFC 8509).
    #[inline]
    pub(crate) fn sentinel(&self, query: &Query<'_>, chain: &Chain) -> Option<Failure> {
        if !chain.is_secure() || query.flags.contains(Flags::CD) {
            return None;
        }
        let settings = self.settings.load();
        let fails = settings
            .anchors
            .sentinel_fails(query.lower_name(), query.qtype);
        fails.then(|| Failure::new(Ede::OTHER, "root key sentinel: the label's claim is false"))
    }
}
