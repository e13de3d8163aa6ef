//! Asks one primary for its serial or its zone. All of it goes over TCP, which is hard to forge.

use std::time::Duration;

use tokio::time::timeout;
use transport::{Edns, EdnsOption, Flags, Message, Name, Rcode, Replies, Tsig, Type};

use super::incoming::Incoming;
use super::{Settings, unix_time};
use crate::Peer;
use crate::zone::Zone;

/// For a connection, and for the answer to an SOA query.
const QUERY_TIME: Duration = Duration::from_secs(5);
/// Between the messages of a transfer. A primary may take a while to ready a large zone.
const IDLE_TIME: Duration = Duration::from_secs(30);
/// For a whole transfer, so that a primary which trickles cannot hold its turn for ever.
const TRANSFER_TIME: Duration = Duration::from_secs(3600);

pub(super) struct Primary<'a> {
    pub(super) peer: &'a Peer,
    pub(super) zone: &'a Name,
    pub(super) settings: &'a Settings,
}

/// What a primary says of its version.
pub(super) struct Serial {
    pub(super) serial: u32,
    /// Seconds until its own copy expires (RFC 7314).
    pub(super) expire: Option<u32>,
}

struct Session {
    replies: Replies,
    tsig: Option<Tsig>,
}

impl Primary<'_> {
    pub(super) async fn serial(&self) -> Result<Serial, String> {
        let mut query = Message::query(self.zone.clone(), Type::SOA);
        query
            .edns
            .insert(Edns::new(false))
            .push_option(EdnsOption::EXPIRE, &[]);
        let mut session = self.open(&query).await?;
        let mut bytes = session.read(QUERY_TIME).await?;
        // RFC 6891, 7: this is how a server without EDNS answers.
        if Message::decode(&bytes).is_ok_and(|reply| reply.rcode == Rcode::FORMERR) {
            query.edns = None;
            session = self.open(&query).await?;
            bytes = session.read(QUERY_TIME).await?;
        }
        let reply = session.accept(&bytes)?;
        session.finish()?;
        let soa = reply
            .answer
            .iter()
            .find(|record| record.name == *self.zone && record.rtype == Type::SOA);
        let soa = soa
            .and_then(|record| record.soa())
            .filter(|_| reply.flags.contains(Flags::AA));
        let expire = reply
            .edns
            .as_ref()
            .and_then(|edns| edns.option(EdnsOption::EXPIRE));
        Ok(Serial {
            serial: soa.ok_or("it is not authoritative for the zone")?.serial,
            expire: expire
                .and_then(|value| value.try_into().ok())
                .map(u32::from_be_bytes),
        })
    }

    /// Receives a complete transfer: IXFR from `current`, or else AXFR.
    pub(super) async fn transfer(&self, current: Option<&Zone>) -> Result<Incoming, String> {
        let qtype = current.map_or(Type::AXFR, |_| Type::IXFR);
        let mut query = Message::query(self.zone.clone(), qtype);
        query.authority.extend(current.map(Zone::soa_record));
        let ours = current.map(|zone| zone.soa().serial);
        let mut incoming = Incoming::new(self.zone, ours, self.settings.max_size);
        let mut session = self.open(&query).await?;
        let receive = async {
            while !incoming.is_complete() {
                let bytes = session.read(IDLE_TIME).await?;
                let records = session.accept(&bytes)?.answer;
                if records.is_empty() {
                    return Err("it sent a message without records".to_owned());
                }
                records
                    .into_iter()
                    .try_for_each(|record| incoming.add(record))?;
                // A fast primary would otherwise keep this thread from its queries.
                tokio::task::yield_now().await;
            }
            Ok(())
        };
        within(TRANSFER_TIME, receive).await?;
        session.finish()?;
        Ok(incoming)
    }

    async fn open(&self, query: &Message) -> Result<Session, String> {
        let (bytes, tsig) = self.settings.request(self.peer, query)?;
        let source = self.settings.source_for(self.peer);
        let replies = within(QUERY_TIME, Replies::tcp(self.peer.address, source, &bytes)).await?;
        Ok(Session { replies, tsig })
    }
}

impl Session {
    async fn read(&mut self, patience: Duration) -> Result<Vec<u8>, String> {
        within(patience, self.replies.next()).await
    }

    fn accept(&mut self, bytes: &[u8]) -> Result<Message, String> {
        let reply =
            Message::decode(bytes).map_err(|cause| format!("its reply is malformed: {cause}"))?;
        let verified = self
            .tsig
            .as_mut()
            .map_or(Ok(()), |tsig| tsig.verify(bytes, unix_time()));
        match (reply.rcode, verified) {
            (Rcode::NOERROR, Ok(_)) => Ok(reply),
            (Rcode::NOERROR, Err(cause)) => Err(cause.to_string()),
            (rcode, Ok(_)) => Err(format!("it answered {rcode}")),
            (rcode, Err(cause)) => Err(format!("it answered {rcode}: {cause}")),
        }
    }

    fn finish(self) -> Result<(), String> {
        self.tsig
            .map_or(Ok(()), |tsig| tsig.finish())
            .map_err(|cause| cause.to_string())
    }
}

pub(super) async fn within<T, E: ToString>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, String> {
    let late = |_| format!("it timed out after {} s", limit.as_secs());
    timeout(limit, work)
        .await
        .map_err(late)?
        .map_err(|cause| cause.to_string())
}
