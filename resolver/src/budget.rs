//! The work that one client query may cause, shared by all its sub-queries and validations.

use std::time::Duration;

use tokio::time::Instant;
use transport::{Name, dnssec};

use crate::Failure;

/// Upstream queries. A cold look-up through a CDN's aliases and glueless zones takes up to 100.
const MAX_QUERIES: usize = 200;
/// CNAME and DNAME records followed. Real chains reach nine.
pub(crate) const MAX_ALIASES: usize = 13;
/// Servers' names looked up, which bounds the work also where the cache answers them all.
const MAX_SERVER_LOOKUPS: usize = 64;
/// No stub waits longer.
const MAX_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Budget {
    deadline: Instant,
    queries: usize,
    server_lookups: usize,
    aliases: usize,
    spent: bool,
    /// Signature checks and NSEC3 hashes.
    pub(crate) dnssec: dnssec::Budget,
}

impl Budget {
    pub(crate) fn new() -> Self {
        Self {
            deadline: Instant::now() + MAX_TIME,
            queries: 0,
            server_lookups: 0,
            aliases: 0,
            spent: false,
            dnssec: dnssec::Budget::new(),
        }
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Whether a limit has been hit, so that trying another way is of no use.
    pub(crate) fn is_spent(&self) -> bool {
        self.spent || self.dnssec.is_spent()
    }

    /// Whether no alias has been followed, so that all the work was for the client's own question.
    pub(crate) fn is_on_first_link(&self) -> bool {
        self.aliases == 0
    }

    pub(crate) fn spend_query(&mut self) -> Result<(), Failure> {
        self.queries += 1;
        self.within(self.queries, MAX_QUERIES, "upstream queries")
    }

    pub(crate) fn spend_server_lookup(&mut self) -> Result<(), Failure> {
        self.server_lookups += 1;
        let what = "look-ups of servers' addresses";
        self.within(self.server_lookups, MAX_SERVER_LOOKUPS, what)
    }

    pub(crate) fn spend_alias(&mut self) -> Result<(), Failure> {
        self.aliases += 1;
        self.within(self.aliases, MAX_ALIASES, "aliases")
    }

    pub(crate) fn too_deep(&mut self, limit: usize) -> Failure {
        self.exceed(limit, "levels of sub-queries")
    }

    fn within(&mut self, used: usize, limit: usize, what: &str) -> Result<(), Failure> {
        if used <= limit {
            return Ok(());
        }
        Err(self.exceed(limit, what))
    }

    fn exceed(&mut self, limit: usize, what: &str) -> Failure {
        self.spent = true;
        Failure::limit(format_args!("the name needs more than {limit} {what}"))
    }

    pub(crate) fn check_time(&mut self, now: Instant, zone: &Name) -> Result<(), Failure> {
        match now < self.deadline {
            true => Ok(()),
            false => Err(self.out_of_time(zone)),
        }
    }

    pub(crate) fn out_of_time(&mut self, name: &Name) -> Failure {
        self.spent = true;
        let seconds = MAX_TIME.as_secs();
        Failure::unreachable(format_args!("no answer for {name} within {seconds} s"))
    }
}
