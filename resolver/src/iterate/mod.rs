//! Iteration: following referrals from the closest known zone down to an answer.

mod classify;
mod delegation;
mod exchange;
mod finder;
mod judge;
mod minimise;
mod peers;
mod root;
mod round;

use std::sync::Arc;

use transport::{Message, Name, Rcode, Type};

pub(crate) use self::classify::{Asked, Reading, classify, ds_in_referral, substitute};
pub(crate) use self::delegation::{Delegation, Host, Source};
pub(crate) use self::exchange::{Channel, Endpoint, Upstream};
pub(crate) use self::judge::{Found, Verdict};
use self::minimise::Minimiser;
use self::round::Round;
use crate::Failure;
use crate::cache::{Entry, Outcome};
use crate::lookup::{Lookup, Question};
use crate::route::{Route, Start};
use crate::validate::signer;

/// Servers whose replies may fail validation before the question is given up. One server out of
/// step is common; all of them means that the zone is broken, and more tries only cost signatures.
pub(crate) const MAX_BOGUS_REPLIES: usize = 4;

impl Lookup<'_> {
    /// Asks the network, validates the answer and stores it.
    pub(crate) async fn fetch(
        &mut self,
        question: &Question,
        route: &Route,
    ) -> Result<Entry, Failure> {
        let mut minimiser = Minimiser::new(self.settings.qname_minimisation);
        let mut cut = self.cached_delegation(&question.holder(), &route.apex);
        let mut remembered = cut.is_some();
        // A remembered delegation whose servers all failed, while its parent is asked again.
        let mut doubted: Option<(Arc<Delegation>, Failure)> = None;
        loop {
            let found = match &cut {
                Some(cut) => self.ask_zone(cut, question, route, &mut minimiser).await,
                None => Box::pin(self.ask_apex(question, route, &mut minimiser)).await,
            };
            match (found, cut) {
                (Ok(Found::Entry(entry)), _) => return Ok(entry),
                (Ok(Found::Referral(next)), _) => {
                    if let Some((old, failure)) = &doubted {
                        next.take_recheck(self.now());
                        if next.has_same_servers(old) {
                            return Err(failure.clone());
                        }
                    }
                    (cut, remembered) = (Some(next), false);
                }
                (Err(failure), Some(old)) if remembered && self.may_recheck(&old, &failure) => {
                    let parent = old.zone.parent().unwrap_or_else(Name::root);
                    (cut, remembered) = (self.cached_delegation(&parent, &route.apex), false);
                    minimiser = Minimiser::new(self.settings.qname_minimisation);
                    doubted = Some((old, failure));
                }
                (Err(failure), _) => return Err(doubted.map_or(failure, |(_, first)| first)),
            }
        }
    }

    /// A zone may have moved before its delegation expired.
    fn may_recheck(&self, delegation: &Delegation, failure: &Failure) -> bool {
        let futile = self.budget.is_spent() || failure.is_overload();
        !futile && !self.is_finding(&delegation.zone) && delegation.take_recheck(self.now())
    }

    /// The closest remembered zone around `name` that lies strictly below `apex`.
    pub(crate) fn cached_delegation(&self, name: &Name, apex: &Name) -> Option<Arc<Delegation>> {
        let now = self.now();
        name.ancestors()
            .take_while(|zone| zone.as_wire().len() > apex.as_wire().len())
            .find_map(|zone| self.core.cache.delegations.get(&zone, now))
    }

    async fn ask_apex(
        &mut self,
        question: &Question,
        route: &Route,
        minimiser: &mut Minimiser,
    ) -> Result<Found, Failure> {
        match &route.start {
            Start::Members(zone) => self.ask_members(zone, question, route).await,
            Start::Configured(servers) => self.ask_zone(servers, question, route, minimiser).await,
            Start::Root => {
                let root = self.root().await;
                match self.ask_zone(&root, question, route, minimiser).await {
                    // The hints still stand if the servers that priming named do not answer.
                    Err(failure) if self.may_recheck(&root, &failure) => {
                        self.core.cache.delegations.remove(&root.zone, ());
                        let hints = self.settings.hints.clone();
                        let found = self.ask_zone(&hints, question, route, minimiser).await;
                        found.map_err(|_| failure)
                    }
                    found => found,
                }
            }
        }
    }

    async fn ask_zone(
        &mut self,
        cut: &Arc<Delegation>,
        question: &Question,
        route: &Route,
        minimiser: &mut Minimiser,
    ) -> Result<Found, Failure> {
        let _slot = cut.take_slot(self.now()).ok_or_else(|| {
            Failure::overload(format_args!("too many queries are open to {}", cut.zone))
        })?;
        loop {
            minimiser.enter(&cut.zone);
            while let Some(ancestor) = minimiser.next(&question.name) {
                if cut.source == Source::Forward {
                    break;
                }
                let ask = self.ask_minimised(cut, ancestor, question, route, minimiser);
                if let Some(found) = Box::pin(ask).await? {
                    return Ok(found);
                }
            }
            let found = self.ask_servers(cut, question, route, minimiser.may_seek_parent());
            match found.await? {
                Some(found) => return Ok(found),
                None => minimiser.seek_parent(),
            }
        }
    }

    /// Puts the real question. With `seek_parent`, gives `None` if a DS query reached the child.
    pub(crate) async fn ask_servers(
        &mut self,
        cut: &Arc<Delegation>,
        question: &Question,
        route: &Route,
        seek_parent: bool,
    ) -> Result<Option<Found>, Failure> {
        let mut round = Round::new(self, cut.clone(), (&question.name, question.qtype), false);
        let mut bogus: Vec<Failure> = Vec::new();
        // A reply with no records at all may be a denial or a fault, so it gets a second opinion.
        let (mut bare, mut doubted) = (None, false);
        loop {
            let (reply, recursive) = match round.next(self).await {
                Ok(reply) => reply,
                Err(failure) if self.budget.is_spent() => return Err(failure),
                Err(failure) => match bare.take() {
                    Some(reply) => reply,
                    None => return Err(bogus.into_iter().next().unwrap_or(failure)),
                },
            };
            let is_bare = reply.answer.is_empty() && reply.authority.is_empty();
            if is_bare && reply.rcode == Rcode::NOERROR && !doubted && round.has_untried() {
                (bare, doubted) = (Some((reply, recursive)), true);
                continue;
            }
            let asked = Asked {
                name: &question.name,
                qtype: question.qtype,
                bailiwick: &cut.zone,
                recursive,
            };
            if seek_parent && may_be_from_child(&reply, asked) {
                return Ok(None);
            }
            match self.judge(&reply, asked, cut, question.mode, route).await? {
                Verdict::Use(found) => {
                    round.accept();
                    cut.learn_child_hosts(&reply);
                    return Ok(Some(found));
                }
                Verdict::NotAuthoritative => round.keep_in_reserve(),
                Verdict::Lame(why) => round.reject(why),
                Verdict::Bogus(failure) => {
                    round.reject("gave a reply that failed validation");
                    bogus.push(failure);
                    if bogus.len() == MAX_BOGUS_REPLIES {
                        return Err(bogus.swap_remove(0));
                    }
                }
            }
        }
    }

    /// Asks for an ancestor of the name, only to learn whether a zone starts there.
    async fn ask_minimised(
        &mut self,
        cut: &Arc<Delegation>,
        ancestor: Name,
        question: &Question,
        route: &Route,
        minimiser: &mut Minimiser,
    ) -> Result<Option<Found>, Failure> {
        let inner_names = &self.core.cache.inner_names;
        if inner_names.get(&ancestor, self.now()).is_some() {
            return Ok(None);
        }
        // RFC 9156, 2.1: type A upsets the fewest servers.
        let mut round = Round::new(self, cut.clone(), (&ancestor, Type::A), true);
        loop {
            let (reply, recursive) = match round.next(self).await {
                Ok(reply) => reply,
                Err(failure) if self.budget.is_spent() => return Err(failure),
                Err(_) => break,
            };
            let asked = Asked {
                name: &ancestor,
                qtype: Type::A,
                bailiwick: &cut.zone,
                recursive,
            };
            match classify(&reply, asked) {
                Reading::Referral(zone) => {
                    round.accept();
                    return Ok(Some(Found::Referral(self.follow(&reply, &zone, cut))));
                }
                // Many servers say this of an empty name that has children, so only a proof
                // ends the search (RFC 8020).
                Reading::Answer(answer) if answer.outcome == Outcome::NxDomain => {
                    match self.proven_absent(answer, asked, question, route).await? {
                        Some(entry) => return Ok(Some(Found::Entry(entry))),
                        None => break,
                    }
                }
                // A DNAME applies to the full name too.
                Reading::Answer(answer) if answer.starts_with(Type::DNAME) => break,
                Reading::Answer(answer) => {
                    let expires = self.now().saturating_add(self.allowed_ttl(&answer));
                    self.learn(inner_names, &ancestor, (), (expires.min(cut.expires), 0));
                    return Ok(None);
                }
                Reading::NotAuthoritative => round.keep_in_reserve(),
                Reading::Lame(why) => round.reject(why),
            }
        }
        minimiser.stop();
        Ok(None)
    }

    /// The next reply of the zone's servers that is not lame, for callers that read it themselves.
    pub(crate) async fn ask_raw(
        &mut self,
        cut: &Arc<Delegation>,
        name: &Name,
        qtype: Type,
    ) -> Result<(Message, Reading), Failure> {
        let mut round = Round::new(self, cut.clone(), (name, qtype), false);
        loop {
            let (reply, recursive) = round.next(self).await?;
            let asked = Asked {
                name,
                qtype,
                bailiwick: &cut.zone,
                recursive,
            };
            match classify(&reply, asked) {
                Reading::NotAuthoritative => round.keep_in_reserve(),
                Reading::Lame(why) => round.reject(why),
                reading => return Ok((reply, reading)),
            }
        }
    }
}

/// Whether a DS query may have been answered from the zone below the cut. That happens when a
/// server has a zone and its grandchild, but not the zone between.
fn may_be_from_child(reply: &Message, asked: Asked<'_>) -> bool {
    let has_room = |name: &Name| name.label_count() > asked.bailiwick.label_count() + 1;
    if asked.qtype != Type::DS || asked.recursive || !has_room(asked.name) {
        return false;
    }
    let Reading::Answer(answer) = classify(reply, asked) else {
        return false;
    };
    let soa = answer.authority.iter().find(|r| r.rtype == Type::SOA);
    let zone = signer(&answer).or(soa.map(|soa| soa.name.clone()));
    answer.outcome != Outcome::Data && zone.is_none_or(|zone| zone == *asked.name)
}
