//! What the operator's config puts in place of the DNS, or keeps out of it.

use transport::{Ede, Name};

use crate::Failure;
use crate::cache::{Answer, Entry};
use crate::local::private_address;
use crate::lookup::{Lookup, Question};
use crate::route::Route;

impl Lookup<'_> {
    /// Local answers are never cached, so they cannot outlast a reload.
    pub(crate) fn local(&self, question: &Question, route: &Route) -> Option<Entry> {
        let Question { name, qtype, .. } = question;
        let answer = self.settings.local.answer(name, *qtype, &route.apex)?;
        Some(Entry::new(
            name,
            *qtype,
            &answer,
            (self.now(), answer.ttl()),
            false,
        ))
    }

    /// Refuses a public name that leads to a private address, as DNS rebinding needs.
    pub(crate) fn filter(
        &self,
        answer: &Answer,
        name: &Name,
        route: &Route,
    ) -> Result<(), Failure> {
        let config = &self.settings.config;
        let exempt = || config.private_zones.iter().any(|zone| name.is_within(zone));
        if !config.block_private_addresses || route.is_private() || exempt() {
            return Ok(());
        }
        private_address(&answer.records).map_or(Ok(()), |address| {
            let cause = format_args!("{name} has the private address {address}");
            Err(Failure::new(Ede::BLOCKED, cause))
        })
    }
}
