//! Pinned connections to members, which stay open and carry many queries at once.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout, timeout_at};
use transport::{Message, Rcode, StreamClient};

use crate::table::Contact;

/// Members with a connection. Past that, the one longest unused is closed.
const MAX_CONNECTIONS: usize = 1024;
/// After this long without a reply a second connection is tried, which may find another route.
const REDIAL_AFTER: Duration = Duration::from_millis(700);
/// How long one member is waited for.
const PATIENCE: Duration = Duration::from_secs(4);
/// How long a failure counts against a member.
const DOWN_FOR: Duration = Duration::from_secs(30);

/// Makes a client that connects to a member when it is first used.
pub(crate) type Connect = Box<dyn Fn(&Arc<Contact>) -> StreamClient + Send + Sync>;

struct Connection {
    client: Arc<StreamClient>,
    used_at: Instant,
    failed_at: Option<Instant>,
}

pub(crate) struct Pool {
    connect: Connect,
    open: Mutex<HashMap<Arc<Contact>, Connection>>,
}

impl Pool {
    pub(crate) fn new(connect: Connect) -> Self {
        Self {
            connect,
            open: Mutex::default(),
        }
    }

    /// Whether the member's last exchange failed, and not long ago.
    pub(crate) fn is_down(&self, contact: &Contact) -> bool {
        let failed_at = self.open.lock().get(contact).and_then(|c| c.failed_at);
        failed_at.is_some_and(|at| at.elapsed() < DOWN_FOR)
    }

    pub(crate) fn close_all(&self) {
        self.open.lock().clear();
    }

    /// A reply that answers, denies or refers; or the cause of failure, with the member's name.
    pub(crate) async fn exchange(
        &self,
        to: &Arc<Contact>,
        query: &[u8],
    ) -> Result<Message, String> {
        let name = &to.node.name;
        let outcome = timeout_at(Instant::now() + PATIENCE, self.race(to, query)).await;
        let outcome = outcome.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        if let Some(connection) = self.open.lock().get_mut(to) {
            connection.failed_at = outcome.is_err().then(Instant::now);
        }
        let bytes = outcome.map_err(|error| format!("{name}: {error}"))?;
        let reply = Message::decode(&bytes).map_err(|error| format!("{name}: {error}"))?;
        match reply.rcode {
            Rcode::NOERROR | Rcode::NXDOMAIN | Rcode::YXDOMAIN => Ok(reply),
            rcode => Err(format!("{name} answered {rcode}")),
        }
    }

    async fn race(&self, to: &Arc<Contact>, query: &[u8]) -> io::Result<Vec<u8>> {
        let first = self.client(to, None);
        let mut slow = std::pin::pin!(first.exchange(query));
        if let Ok(outcome) = timeout(REDIAL_AFTER, &mut slow).await {
            return outcome;
        }
        let second = self.client(to, Some(&first));
        let (winner, reply) = tokio::select! {
            Ok(reply) = slow => (&first, reply),
            Ok(reply) = second.exchange(query) => (&second, reply),
            else => return Err(io::Error::other("no connection could be made")),
        };
        if let Some(connection) = self.open.lock().get_mut(to) {
            connection.client = winner.clone();
        }
        Ok(reply)
    }

    /// The member's client. If that is `stalled`, a new one takes its place, which all the queries
    /// that stalled with it then share.
    fn client(&self, to: &Arc<Contact>, stalled: Option<&Arc<StreamClient>>) -> Arc<StreamClient> {
        let (mut open, now) = (self.open.lock(), Instant::now());
        if open.len() >= MAX_CONNECTIONS && !open.contains_key(to) {
            let idlest = open.iter().min_by_key(|(_, connection)| connection.used_at);
            if let Some(idlest) = idlest.map(|(contact, _)| contact.clone()) {
                open.remove(&idlest);
            }
        }
        let connection = open.entry(to.clone()).or_insert_with(|| Connection {
            client: Arc::new((self.connect)(to)),
            used_at: now,
            failed_at: None,
        });
        if stalled.is_some_and(|stalled| Arc::ptr_eq(stalled, &connection.client)) {
            connection.client = Arc::new((self.connect)(to));
        }
        connection.used_at = now;
        connection.client.clone()
    }
}
