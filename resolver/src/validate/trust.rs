//! The chain of trust: fetches and checks the DS and DNSKEY records between an anchor and a zone.
//!
//! A signature names its zone, so the chain to it is found upwards, a zone at a time. Unsigned data
//! names none, so the delegation that ends the chain is searched for from the anchor down.

use std::pin::Pin;
use std::sync::Arc;

use transport::dnssec::{Keys, rrsets, unsupported};
use transport::{Ede, Name, Record, Type};

use super::{UNLIMITED, signer, signers};
use crate::Failure;
use crate::anchors::Anchor;
use crate::cache::{Answer, Outcome, Security};
use crate::clock::unix_time;
use crate::iterate::Asked;
use crate::lookup::{Lookup, MAX_NEGATIVE_TTL, Mode, Question};
use crate::proof::{NoDs, Proofs};

/// Seconds for which a link of the chain is kept even if its TTL is zero, so that one look-up does
/// not fetch it again and again.
const MIN_LINK_TTL: u32 = 2;

type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T, Failure>> + Send + 'a>>;

/// What the zone above says of a name.
#[derive(Clone)]
pub(crate) enum Cut {
    /// A signed zone starts here, with these DS records.
    Signed(Arc<[Record]>),
    /// The chain of trust ends here, or further up.
    Unsigned,
    /// The name belongs to the signed zone above.
    Inside,
    /// The name does not exist.
    Absent,
}

impl Cut {
    pub(super) fn from_denial(no_ds: NoDs, outcome: Outcome) -> Self {
        match (no_ds, outcome) {
            (NoDs::Unsigned, _) => Self::Unsigned,
            (NoDs::NoCut, Outcome::NxDomain) => Self::Absent,
            (NoDs::NoCut, _) => Self::Inside,
        }
    }

    /// RFC 4035, 5.2: a zone is unsigned if none of its DS records can be used.
    fn from_ds(records: &[Record]) -> Self {
        let ds = records.iter().filter(|record| record.rtype == Type::DS);
        let ds: Arc<[Record]> = ds.cloned().collect();
        match unsupported(&ds) {
            Some(_) => Self::Unsigned,
            None => Self::Signed(ds),
        }
    }

    fn size(&self) -> usize {
        let size = |record: &Record| size_of::<Record>() + record.data.len();
        match self {
            Self::Signed(ds) => ds.iter().map(size).sum(),
            _ => 0,
        }
    }
}

impl Lookup<'_> {
    /// The validated keys of `zone`, or `None` if it is provably unsigned.
    pub(super) async fn zone_keys(
        &mut self,
        zone: &Name,
        anchor: &Anchor,
    ) -> Result<Option<Arc<Keys>>, Failure> {
        if let Some(keys) = self.core.cache.keys.get(zone, self.now()) {
            return Ok(Some(keys));
        }
        if self.entry_points(zone, anchor).await?.is_none() {
            return Ok(None);
        }
        let question = Question::new(zone, Type::DNSKEY, Mode::Checked);
        if self.is_nested(&question) {
            // The denial of the keys is signed with them.
            return Err(no_keys(zone));
        }
        let entry = self.step_nested(question).await?;
        let now = self.now();
        let mut answer = entry.unpack(now);
        // A set that the zone above signed, before the cut was made, was never matched to a DS.
        let is_own = answer.outcome == Outcome::Data && signers(&answer).any(|by| by == *zone);
        if !is_own || !answer.is_secure() {
            return Err(no_keys(zone));
        }
        if *zone == anchor.zone {
            // A set from before a revocation can be replayed for as long as its signature lasts.
            self.settings
                .anchors
                .drop_revoked(zone, &mut answer.records);
        }
        let keys = Arc::new(Keys::trusting(zone, &answer.records));
        let lifetime = (entry.expires().max(now + MIN_LINK_TTL), keys.size());
        self.learn(&self.core.cache.keys, zone, keys.clone(), lifetime);
        Ok(Some(keys))
    }

    /// Validates a zone's own DNSKEY set.
    pub(super) async fn validate_keys(
        &mut self,
        answer: &mut Answer,
        zone: &Name,
        anchor: &Anchor,
    ) -> Result<u32, Failure> {
        let Some(mut trusted) = self.entry_points(zone, anchor).await? else {
            return Ok(UNLIMITED);
        };
        let rrset = rrsets(&answer.records).next().unwrap_or_default();
        if *zone == anchor.zone && self.core.observe_anchor(&self.settings, zone, rrset) {
            // The set revokes a key, which may no longer vouch for it.
            let left = self
                .settings
                .anchors
                .closest(zone)
                .filter(|a| a.zone == *zone);
            trusted = left.map(|anchor| anchor.records).unwrap_or_default();
        }
        let budget = &mut self.budget.dnssec;
        let (_, ttl) = Keys::authenticate(zone, &trusted, rrset, unix_time(), budget)?;
        (answer.security, answer.authority) = (Security::Secure, Vec::new());
        Ok(ttl)
    }

    /// The records that must vouch for the keys of `zone`, or `None` if it is provably unsigned.
    async fn entry_points(
        &mut self,
        zone: &Name,
        anchor: &Anchor,
    ) -> Result<Option<Arc<[Record]>>, Failure> {
        if *zone == anchor.zone {
            return Ok(Some(anchor.records.clone()));
        }
        match self.cut(zone, anchor).await? {
            Cut::Signed(ds) => Ok(Some(ds)),
            Cut::Unsigned => Ok(None),
            Cut::Absent if self.route(zone).is_private_below(zone) => Ok(None),
            Cut::Inside | Cut::Absent => Err(not_a_zone(zone)),
        }
    }

    /// Succeeds if a delegation without DS lies between the anchor and `owner`.
    pub(super) async fn prove_unsigned(
        &mut self,
        owner: &Name,
        asked: Asked<'_>,
        anchor: &Anchor,
    ) -> Result<(), Failure> {
        let cache = &self.core.cache;
        for labels in anchor.zone.label_count() + 1..=owner.label_count() {
            let (name, now) = (owner.suffix(labels), self.now());
            // Above the zone that answered, only names known to be cuts are worth a query. One
            // that was missed is found when the DS answer from below it turns out unsigned.
            let is_known = || {
                cache.cuts.get(&name, now).is_some() || cache.delegations.get(&name, now).is_some()
            };
            if !name.is_within(asked.bailiwick) && !is_known() {
                continue;
            }
            match self.cut(&name, anchor).await? {
                Cut::Unsigned => return Ok(()),
                Cut::Absent if self.route(owner).is_private_below(&name) => return Ok(()),
                Cut::Absent if name.is_within(asked.bailiwick) => break,
                _ => {}
            }
        }
        let (name, qtype) = (asked.name, asked.qtype);
        let cause = format_args!("{name} {qtype} has no signature, but its zone is signed");
        Err(Failure::new(Ede::RRSIGS_MISSING, cause))
    }

    /// Fails unless the signed zone above really has a cut at `zone`. Referrals are not signed, so
    /// one server of that zone could otherwise lead any of its names away.
    pub(crate) async fn confirm_cut(
        &mut self,
        zone: &Name,
        anchor: &Anchor,
    ) -> Result<(), Failure> {
        self.entry_points(zone, anchor).await.map(drop)
    }

    /// False if the signed zone above proves that no zone starts at `name`.
    pub(super) async fn may_be_apex(
        &mut self,
        name: &Name,
        anchor: &Anchor,
    ) -> Result<bool, Failure> {
        let cut = self.cut(name, anchor).await?;
        Ok(matches!(cut, Cut::Signed(_) | Cut::Unsigned))
    }

    fn cut<'b>(&'b mut self, name: &'b Name, anchor: &'b Anchor) -> Boxed<'b, Cut> {
        Box::pin(async move {
            let cache = &self.core.cache;
            if let Some(cut) = cache.cuts.get(name, self.now()) {
                return Ok(cut);
            }
            // The referral usually holds all that a DS query would fetch.
            let referral = cache.delegations.get(name, self.now());
            let referral = referral.and_then(|delegation| delegation.ds.clone());
            if let Some(ds) = referral.filter(|ds| ds.ttl(self.now()) > 0) {
                match self.read_cut(name, ds.unpack(self.now()), anchor).await {
                    Ok(cut @ (Cut::Signed(_) | Cut::Unsigned)) => return Ok(cut),
                    Err(failure) if self.budget.is_spent() => return Err(failure),
                    _ => cache.cuts.remove(name, ()),
                }
            }
            let question = Question::new(name, Type::DS, Mode::Checked);
            let entry = self.step_nested(question).await?;
            let answer = entry.unpack(self.now());
            let cut = match (answer.security, answer.outcome) {
                (Security::Secure, Outcome::Data) => Cut::from_ds(&answer.records),
                (Security::Secure, Outcome::NxDomain) => Cut::Absent,
                // Validating the denial has noted whether it is for a delegation.
                (Security::Secure, Outcome::NoData) => match cache.cuts.get(name, self.now()) {
                    Some(cut) => return Ok(cut),
                    None => return self.read_cut(name, answer, anchor).await,
                },
                (Security::Secure, _) => Cut::Inside,
                _ => Cut::Unsigned,
            };
            self.learn_cut(name, cut.clone(), entry.ttl(self.now()));
            Ok(cut)
        })
    }

    /// Validates the DS records of `name`, or their denial.
    async fn read_cut(&mut self, name: &Name, ds: Answer, anchor: &Anchor) -> Result<Cut, Failure> {
        let above = |zone: &Name| name.is_below(zone) && zone.is_within(&anchor.zone);
        let parent = signer(&ds).filter(above).ok_or_else(|| not_a_zone(name))?;
        // The mode keeps this apart from the DS query that follows if it fails.
        self.enter(Question::new(name, Type::DS, Mode::Unchecked))?;
        let keys = self.zone_keys(&parent, anchor).await;
        self.leave();
        let (now, budget) = (unix_time(), &mut self.budget.dnssec);
        let (cut, ttl) = match (keys?, ds.outcome) {
            (None, _) => (Cut::Unsigned, ds.least_ttl()),
            (Some(keys), Outcome::Data) => {
                let verified = keys.verify(&ds.records, now, budget)?;
                if verified.wildcard().is_some() {
                    return Err(not_a_zone(name));
                }
                (Cut::from_ds(&ds.records), verified.ttl())
            }
            (Some(keys), outcome) => {
                let proofs = Proofs::verify(&keys, &ds.authority, now, budget)?;
                let no_ds = proofs.no_ds(name, budget)?;
                (Cut::from_denial(no_ds, outcome), proofs.ttl())
            }
        };
        self.learn_cut(name, cut.clone(), ttl);
        Ok(cut)
    }

    pub(super) fn learn_cut(&self, name: &Name, cut: Cut, ttl: u32) {
        let most = match cut {
            Cut::Signed(_) => ttl,
            _ => MAX_NEGATIVE_TTL,
        };
        let ttl = ttl.min(self.settings.clamp_ttl(most)).max(MIN_LINK_TTL);
        let lifetime = (self.now().saturating_add(ttl), cut.size());
        self.learn(&self.core.cache.cuts, name, cut, lifetime);
    }
}

fn no_keys(zone: &Name) -> Failure {
    let cause = format_args!("{zone} should be signed, but has no DNSKEY records");
    Failure::new(Ede::DNSKEY_MISSING, cause)
}

fn not_a_zone(name: &Name) -> Failure {
    Failure::bogus(format_args!(
        "the signed zone above {name} does not delegate it"
    ))
}
