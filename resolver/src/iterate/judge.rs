//! Decides what a reply is worth, and stores what may be kept of it.

use std::sync::Arc;

use transport::{Message, Name, Type};

use super::classify::{Asked, Reading, classify, ds_in_referral, negative, positive};
use super::delegation::Delegation;
use crate::Failure;
use crate::budget::MAX_ALIASES;
use crate::cache::{Answer, Entry, Outcome, Security, WHOLE_NAME};
use crate::lookup::{Lookup, Mode, Question, holder};
use crate::route::Route;
use crate::validate::{UNLIMITED, signer};

/// What a zone's servers had to say.
pub(crate) enum Found {
    Entry(Entry),
    Referral(Arc<Delegation>),
}

pub(crate) enum Verdict {
    Use(Found),
    NotAuthoritative,
    Lame(&'static str),
    /// Another server may have a version that validates.
    Bogus(Failure),
}

impl Lookup<'_> {
    /// An error means that no other server of the zone could do better.
    pub(crate) async fn judge(
        &mut self,
        reply: &Message,
        asked: Asked<'_>,
        cut: &Delegation,
        mode: Mode,
        route: &Route,
    ) -> Result<Verdict, Failure> {
        let answer = match classify(reply, asked) {
            Reading::Answer(answer) => answer,
            Reading::NotAuthoritative => return Ok(Verdict::NotAuthoritative),
            Reading::Lame(why) => return Ok(Verdict::Lame(why)),
            Reading::Referral(zone) => {
                let from_member = route.is_protected() && cut.zone == route.apex;
                let anchor = from_member
                    .then(|| self.anchor_for(&cut.zone, route))
                    .flatten();
                if let Some(anchor) = anchor
                    && let Err(failure) = Box::pin(self.confirm_cut(&zone, &anchor)).await
                {
                    return self.blame(failure);
                }
                return Ok(Verdict::Use(Found::Referral(
                    self.follow(reply, &zone, cut),
                )));
            }
        };
        let signed_by = signer(&answer);
        let (answer, ttl) = match self.check(answer, asked, mode, route).await {
            Ok(checked) => checked,
            Err(failure) => return self.blame(failure),
        };
        let entry = self.keep(asked.name, asked.qtype, &answer, ttl, route);
        if answer.outcome == Outcome::Alias && (asked.recursive || answer.is_secure()) {
            let rest = self.keep_chain(reply, asked, (&entry, signed_by), mode, route);
            Box::pin(rest).await;
        }
        Ok(Verdict::Use(Found::Entry(entry)))
    }

    fn blame(&self, failure: Failure) -> Result<Verdict, Failure> {
        match failure.is_bogus() && !self.budget.is_spent() {
            true => Ok(Verdict::Bogus(failure)),
            false => Err(failure),
        }
    }

    /// Validates and filters an answer, and gives it with the TTL that it may have.
    async fn check(
        &mut self,
        mut answer: Answer,
        asked: Asked<'_>,
        mode: Mode,
        route: &Route,
    ) -> Result<(Answer, u32), Failure> {
        let mut valid_for = UNLIMITED;
        match self.anchor_for(&holder(asked.name, asked.qtype), route) {
            None => answer.security = Security::Insecure,
            Some(_) if mode == Mode::Unchecked => {}
            Some(anchor) => {
                valid_for = Box::pin(self.validate(&mut answer, asked, &anchor)).await?
            }
        }
        self.filter(&answer, asked.name, route)?;
        let ttl = self.allowed_ttl(&answer).min(valid_for);
        Ok((answer, ttl))
    }

    fn store(&self, name: &Name, qtype: Type, answer: &Answer, ttl: u32, route: &Route) -> Entry {
        let entry = Entry::new(name, qtype, answer, (self.now(), ttl), route.is_protected());
        self.core.cache.store(self.epoch, name, &entry);
        entry
    }

    /// Stores an answer, and what it proves for other names.
    fn keep(&self, name: &Name, qtype: Type, answer: &Answer, ttl: u32, route: &Route) -> Entry {
        // The cache is read before local data, so it must hold nothing that this overrides.
        let store = |name: &Name, qtype, answer: &Answer| {
            if (self.settings.local.answer(name, qtype, &route.apex)).is_none() {
                self.store(name, qtype, answer, ttl, route);
            }
        };
        match (answer.outcome, answer.records.split_last()) {
            (Outcome::NxDomain, _) if answer.is_secure() => store(name, WHOLE_NAME, answer),
            (Outcome::Alias, Some((_cname, dname)))
                if answer.is_secure() && answer.starts_with(Type::DNAME) =>
            {
                let mut alone = answer.clone();
                (alone.outcome, alone.records) = (Outcome::Data, dname.to_vec());
                store(&dname[0].name, Type::DNAME, &alone);
            }
            _ => {}
        }
        if let Some(wildcard) = answer.wildcard.as_ref().filter(|_| answer.is_secure()) {
            store(
                wildcard,
                qtype,
                &answer.clone().renamed(wildcard, Vec::new()),
            );
        }
        self.store(name, qtype, answer, ttl, route)
    }

    /// Stores the later links that came with an alias, which saves a query for each.
    ///
    /// They count only from a forwarder, or where the same zone has signed them. Otherwise they
    /// are asked for afresh, as the server may not be the authority for them (RFC 2181, 5.4.1).
    async fn keep_chain(
        &mut self,
        reply: &Message,
        first: Asked<'_>,
        (alias, signed_by): (&Entry, Option<Name>),
        mode: Mode,
        route: &Route,
    ) -> Option<()> {
        let mut question = Question::new(first.name, first.qtype, mode).after(alias)?;
        for _ in 0..MAX_ALIASES {
            let Question { name, qtype, .. } = &question;
            let elsewhere = self.find_route(&question.holder()).await.apex != route.apex;
            let known = self.cached(name, *qtype, mode).is_some();
            let foreign = elsewhere || !name.is_within(first.bailiwick);
            if foreign || known || self.local(&question, route).is_some() {
                return None;
            }
            let asked = Asked { name, ..first };
            let answer = positive(reply, asked).or_else(|| {
                let denial = negative(reply, asked);
                denial.authority.first()?.soa().map(|_| denial)
            })?;
            if !first.recursive && signer(&answer) != signed_by {
                return None;
            }
            let (answer, ttl) = self.check(answer, asked, mode, route).await.ok()?;
            if !first.recursive && !answer.is_secure() {
                return None;
            }
            question = question.after(&self.keep(name, *qtype, &answer, ttl, route))?;
        }
        Some(())
    }

    /// The answer to `question`, if the denial of one of its ancestors validates.
    pub(super) async fn proven_absent(
        &mut self,
        denial: Answer,
        asked: Asked<'_>,
        question: &Question,
        route: &Route,
    ) -> Result<Option<Entry>, Failure> {
        let floor = self.floor(&question.holder(), route);
        let counts = floor.is_some_and(|floor| asked.name.is_below(&floor));
        if !counts || signer(&denial).is_none() || question.mode == Mode::Unchecked {
            return Ok(None);
        }
        match self.check(denial, asked, Mode::Checked, route).await {
            Ok((denial, ttl)) if denial.is_secure() && denial.outcome == Outcome::NxDomain => {
                self.store(asked.name, WHOLE_NAME, &denial, ttl, route);
                Ok(Some(self.store(
                    &question.name,
                    question.qtype,
                    &denial,
                    ttl,
                    route,
                )))
            }
            Err(failure) if self.budget.is_spent() => Err(failure),
            _ => Ok(None),
        }
    }

    /// Reads and stores a referral to `zone`. It lasts no longer than the parent's own
    /// delegation, so that a removed zone cannot live on through its children.
    pub(crate) fn follow(
        &self,
        reply: &Message,
        zone: &Name,
        parent: &Delegation,
    ) -> Arc<Delegation> {
        let (mut delegation, ttl) = Delegation::from_reply(reply, zone, &parent.zone);
        let now = self.now();
        let expires = now.saturating_add(self.settings.clamp_ttl(ttl).max(1));
        (delegation.learnt, delegation.expires) = (now, expires.min(parent.expires));
        let ds = ds_in_referral(reply, zone, &parent.zone);
        if self.settings.dnssec && signer(&ds).is_some() {
            let lifetime = (now, self.settings.clamp_ttl(ds.least_ttl()));
            delegation.ds = Some(Entry::new(zone, Type::DS, &ds, lifetime, false));
        }
        let delegation = Arc::new(delegation);
        if delegation.is_self_sufficient() {
            let lifetime = (delegation.expires, delegation.size());
            self.learn(
                &self.core.cache.delegations,
                zone,
                delegation.clone(),
                lifetime,
            );
        }
        delegation
    }
}
