//! Answers that follow from validated data in the cache, and need no query.

use transport::{Name, Type};

use super::{NEVER_FROM_WILDCARD, signer};
use crate::cache::{Answer, Entry, Outcome, WHOLE_NAME};
use crate::iterate::substitute;
use crate::lookup::{Lookup, Mode, Question};
use crate::route::Route;

impl Lookup<'_> {
    /// The highest zone whose signed word counts for `name`. Nothing from above a forward zone, a
    /// protected zone or an anchor may hide it.
    pub(crate) fn floor(&self, name: &Name, route: &Route) -> Option<Name> {
        let anchor = self.anchor_for(name, route)?;
        Some(match anchor.zone.is_below(&route.apex) {
            true => anchor.zone,
            false => route.apex.clone(),
        })
    }

    pub(crate) fn infer(&mut self, question: &Question, route: &Route) -> Option<Entry> {
        // RFC 8198, appendix A: a client that sets CD wants the servers' own word.
        if question.mode == Mode::Unchecked {
            return None;
        }
        let Question { name, qtype, .. } = question;
        let (floor, now) = (self.floor(&question.holder(), route)?, self.now());
        let denials = &self.core.cache.denials;
        let answer = (self.rewrite_or_absence(question, &floor))
            .or_else(|| denials.synthesise(name, *qtype, &floor, now, &mut self.budget.dnssec))
            .or_else(|| self.expand_wildcard(question, &floor))?;
        // A wildcard may have been fetched for a name that is exempt.
        self.filter(&answer, name, route).ok()?;
        let lifetime = (now, answer.ttl());
        Some(Entry::new(
            name,
            *qtype,
            &answer,
            lifetime,
            route.is_protected(),
        ))
    }

    /// An ancestor that does not exist (RFC 8020), or that is a DNAME (RFC 6672, 3.4).
    fn rewrite_or_absence(&self, question: &Question, floor: &Name) -> Option<Answer> {
        let validated = |name: &Name, rtype, outcome| {
            let answer = self.cached(name, rtype, Mode::Checked)?.unpack(self.now());
            (answer.is_secure() && answer.outcome == outcome).then_some(answer)
        };
        let mut ancestors = question
            .name
            .ancestors()
            .take_while(|up| up.is_within(floor));
        ancestors.find_map(|ancestor| {
            // A denial of the floor itself would be its parent's.
            let absent = validated(&ancestor, WHOLE_NAME, Outcome::NxDomain);
            absent.filter(|_| ancestor != *floor).or_else(|| {
                let mut dname = validated(&ancestor, Type::DNAME, Outcome::Data)?;
                let records = Some(dname.records).filter(|_| ancestor != question.name)?;
                (dname.outcome, dname.records) =
                    substitute(records, &question.name, question.qtype)?;
                Some(dname)
            })
        })
    }

    /// A validated wildcard, where a stored link shows that nothing closer exists (RFC 8198, 5.3).
    fn expand_wildcard(&mut self, question: &Question, floor: &Name) -> Option<Answer> {
        let (Question { name, qtype, .. }, now) = (question, self.now());
        let denials = &self.core.cache.denials;
        let enclosers = name.ancestors().skip(1);
        let mut enclosers = enclosers.take_while(|up| denials.bytes() > 0 && up.is_within(floor));
        let (encloser, answer) = enclosers.find_map(|encloser| {
            let entry = self.cached(&encloser.child(b"*").ok()?, *qtype, Mode::Checked)?;
            // With a proof, it was made from a higher wildcard, and `encloser` need not exist.
            let answer = Some(entry.unpack(now)).filter(|answer| answer.authority.is_empty())?;
            Some((encloser, answer))
        })?;
        let expands = !NEVER_FROM_WILDCARD.contains(&answer.records.first()?.rtype);
        let zone = signer(&answer).filter(|zone| zone.is_within(floor))?;
        if !answer.is_secure() || !expands {
            return None;
        }
        let proof = denials.wildcard(name, &encloser, &zone, now, &mut self.budget.dnssec)?;
        Some(answer.renamed(name, proof))
    }
}
