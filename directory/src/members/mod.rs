//! Asking a protected zone's members.

mod pool;
#[cfg(test)]
mod tests;
mod vote;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use transport::{Edns, Message, Name, Type};

use crate::alarms::{Alarms, kind};
use crate::table::{Contact, Zone, ZoneTable};
pub(crate) use pool::Pool;
use vote::Ballots;

/// Members whose replies are compared.
const VOTERS: usize = 3;
const MAJORITY: usize = VOTERS / 2 + 1;
/// After this long without a reply, the next member is asked as well.
const HEDGE_AFTER: Duration = Duration::from_millis(300);
/// How long the first reply waits for the other voters.
const VOTE_WAIT: Duration = Duration::from_millis(1500);
/// The same, when all of those failed last time.
const DOWN_WAIT: Duration = Duration::from_millis(200);
/// The pause before a tie is asked again, for a zone transfer to finish.
const TIE_PAUSE: Duration = Duration::from_millis(400);
/// Zones whose members are watched for differing answers.
const MAX_DOUBTS: usize = 256;

/// Why a zone's members gave no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AskError {
    /// None answered, or only one of three or more. The text is the last cause.
    #[error("too few members of the zone answered ({0})")]
    Unreachable(String),
    /// They gave different answers, twice, and none had a majority. An alarm is up.
    #[error("the zone's members give different answers")]
    Split,
}

pub(crate) struct Members {
    pub(crate) pool: Arc<Pool>,
    alarms: Alarms,
    /// For each zone, a question on which its members differed.
    doubts: Mutex<BTreeMap<Name, (Name, Type)>>,
    /// Spreads resolvers over a zone's members, while each keeps to few connections.
    offset: usize,
    pub(crate) splits: AtomicU64,
}

impl Members {
    pub(crate) fn new(pool: Pool, alarms: Alarms) -> Self {
        // The question behind an alarm of the last run is not known, so it starts afresh.
        let subjects = alarms.subjects(kind::SPLIT).into_iter();
        let zones = subjects.filter_map(|subject| subject.parse::<Name>().ok());
        let doubts = zones.map(|zone| (zone.clone(), (zone, Type::SOA)));
        Self {
            pool: Arc::new(pool),
            doubts: Mutex::new(doubts.collect()),
            alarms,
            offset: rand::random::<u16>().into(),
            splits: AtomicU64::new(0),
        }
    }

    /// The first reply from any member. Each `attempt` begins with another.
    pub(crate) async fn ask_one(
        &self,
        zone: &Zone,
        (name, qtype): (&Name, Type),
        attempt: usize,
    ) -> Result<Message, AskError> {
        let query = query(name, qtype);
        if let [only] = &zone.contacts[..] {
            let reply = self.pool.exchange(only, &query).await;
            return reply.map_err(AskError::Unreachable);
        }
        let mut order = self.in_order(zone);
        let first = attempt % order.len().max(1);
        order.rotate_left(first);
        let mut unasked = order.into_iter();
        let mut open = FuturesUnordered::new();
        let mut cause = String::new();
        loop {
            open.extend(unasked.next().map(|contact| self.send(contact, &query)));
            match timeout(HEDGE_AFTER, open.next()).await {
                Ok(Some(Ok(reply))) => return Ok(reply),
                Ok(Some(Err(failure))) => cause = failure,
                Ok(None) => return Err(AskError::Unreachable(cause)),
                Err(_) => {}
            }
        }
    }

    /// What most of up to three members say.
    pub(crate) async fn ask_majority(
        &self,
        zone: &Zone,
        (name, qtype): (&Name, Type),
    ) -> Result<Message, AskError> {
        if zone.answers_differ || zone.contacts.len() < 2 {
            return self.ask_one(zone, (name, qtype), 0).await;
        }
        let query = query(name, qtype);
        for pause in [Some(TIE_PAUSE), None] {
            let ballots = self.poll(zone, &query, MAJORITY).await?;
            if !ballots.is_unanimous() {
                let mut doubts = self.doubts.lock();
                if doubts.len() < MAX_DOUBTS {
                    doubts.insert(zone.name().clone(), (name.clone(), qtype));
                }
            }
            match (ballots.majority(), pause) {
                (Some(reply), _) => return Ok(reply),
                (None, Some(pause)) => sleep(pause).await,
                (None, None) => {}
            }
        }
        self.splits.fetch_add(1, Ordering::Relaxed);
        self.raise(zone.name(), name, qtype);
        Err(AskError::Split)
    }

    /// Asks again each question on which members differed. An alarm is up while they still do.
    pub(crate) async fn settle_doubts(&self, table: &ZoneTable) {
        let doubts = self.doubts.lock().clone();
        let settle = async |(apex, (name, qtype)): (Name, (Name, Type))| {
            let zone = table.get(&apex).filter(|zone| !zone.answers_differ);
            let differ = match zone {
                Some(zone) => match self.poll(zone, &query(&name, qtype), VOTERS).await {
                    Ok(ballots) => !ballots.is_unanimous(),
                    Err(_) => return,
                },
                None => false,
            };
            if differ {
                self.raise(&apex, &name, qtype);
            } else {
                self.doubts.lock().remove(&apex);
                self.alarms.clear(kind::SPLIT, &apex.to_string());
            }
        };
        futures_util::future::join_all(doubts.into_iter().map(settle)).await;
    }

    fn raise(&self, zone: &Name, name: &Name, qtype: Type) {
        // Without a doubt on record, nothing would clear the alarm.
        if self.doubts.lock().contains_key(zone) {
            let text = format!("its members give different answers for {name} {qtype}");
            self.alarms.raise(kind::SPLIT, &zone.to_string(), text);
        }
    }

    /// Collects replies until `enough` are alike, or no more can be expected. A member that fails
    /// or stalls is replaced by the next.
    ///
    /// Of three or more members, one is never believed alone: a liar could block the others. Of two
    /// it is, or a second member would only double the outages.
    async fn poll(
        &self,
        zone: &Zone,
        query: &Arc<[u8]>,
        enough: usize,
    ) -> Result<Ballots, AskError> {
        let mut unasked = self.in_order(zone).into_iter();
        let ask = |contact: Arc<Contact>| {
            let (was_up, reply) = (!self.pool.is_down(&contact), self.send(contact, query));
            (usize::from(was_up), async move { (was_up, reply.await) })
        };
        let (mut ballots, mut cause) = (Ballots::default(), String::new());
        let (mut open, mut hopeful, mut wanted) = (FuturesUnordered::new(), 0, VOTERS);
        let mut first_reply: Option<Instant> = None;
        let quorum = match zone.contacts.len() {
            ..VOTERS => 1,
            _ => MAJORITY,
        };
        while ballots.lead() < enough {
            for (was_up, reply) in unasked.by_ref().take(std::mem::take(&mut wanted)).map(ask) {
                hopeful += was_up;
                open.push(reply);
            }
            let wait = if hopeful > 0 { VOTE_WAIT } else { DOWN_WAIT };
            let closing = first_reply.filter(|_| ballots.count() >= quorum);
            let deadline = closing.map_or(Instant::now() + VOTE_WAIT, |at| at + wait);
            match timeout_at(deadline, open.next()).await {
                Ok(Some((was_up, outcome))) => {
                    hopeful -= usize::from(was_up);
                    match outcome {
                        Ok(reply) => {
                            first_reply.get_or_insert_with(Instant::now);
                            ballots.cast(reply);
                        }
                        Err(failure) => (cause, wanted) = (failure, 1),
                    }
                }
                Err(_) if closing.is_none() => wanted = VOTERS,
                Ok(None) | Err(_) => break,
            }
        }
        (ballots.count() >= quorum)
            .then_some(ballots)
            .ok_or(AskError::Unreachable(cause))
    }

    /// The exchange runs to its end even if nobody waits, so that the member's health is learnt.
    fn send(
        &self,
        contact: Arc<Contact>,
        query: &Arc<[u8]>,
    ) -> impl Future<Output = Result<Message, String>> + use<> {
        let (pool, query) = (self.pool.clone(), query.clone());
        let task = tokio::spawn(async move { pool.exchange(&contact, &query).await });
        async move { task.await.map_err(|error| error.to_string())? }
    }

    /// The zone's members, with those that are down last.
    fn in_order(&self, zone: &Zone) -> Vec<Arc<Contact>> {
        let mut contacts = zone.contacts.clone();
        let first = self.offset % contacts.len().max(1);
        contacts.rotate_left(first);
        contacts.sort_by_cached_key(|contact| self.pool.is_down(contact));
        contacts
    }
}

fn query(name: &Name, qtype: Type) -> Arc<[u8]> {
    let mut message = Message::query(name.clone(), qtype);
    message.edns = Some(Edns::new(true));
    message.encode().into()
}
