//! Reaching a member directly or through the overlay, whichever works, and going back when it heals.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::DuplexStream;
use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, timeout};

use super::driver::{Driver, Host};
use super::watch::Way;

/// TCP and TLS take two round trips, so most members in the world answer within this.
const DIRECT_HEAD_START: Duration = Duration::from_millis(400);

/// Where the direct way is broken, it is tried only if the relay takes longer than this.
const RELAY_HEAD_START: Duration = Duration::from_secs(1);

/// Time for a few faults. What they teach is kept, so the next attempt goes on from there.
const RELAY_TIMEOUT: Duration = Duration::from_secs(4);

/// The pause before the direct way is tried again. It doubles up to the second figure.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(15);

/// Once the direct way works, a relayed stream ends when it has been quiet for this long, so that
/// no query is cut off. One that is never quiet ends after the second figure.
const QUIET: Duration = Duration::from_millis(500);
const DRAIN: Duration = Duration::from_secs(10);

/// The two ways of making a connection on which the member has proved its key.
pub(crate) trait Connector: Send + Sync + 'static {
    type Connection: Send + 'static;

    /// Connects to the member's own addresses. It must time out by itself.
    fn direct(&self) -> impl Future<Output = io::Result<Self::Connection>> + Send;

    /// Shakes hands over a relayed stream.
    fn over(
        &self,
        stream: DuplexStream,
    ) -> impl Future<Output = io::Result<Self::Connection>> + Send;
}

impl<H: Host> Driver<H> {
    /// Returns the first connection that either way gives. If both fail, the error names both causes.
    pub(crate) async fn dial<C: Connector>(
        self: &Arc<Self>,
        to: &H::Node,
        connector: C,
    ) -> io::Result<C::Connection> {
        let connector = Arc::new(connector);
        let way = self.watch.lock().way(to, self.now());
        let (direct_delay, relay_delay) = match way {
            Way::Working => (Duration::ZERO, DIRECT_HEAD_START),
            Way::Doubtful => (Duration::ZERO, Duration::ZERO),
            Way::Broken => (RELAY_HEAD_START, Duration::ZERO),
        };
        let other_failed = Notify::new();
        let mut direct = pin!(async {
            wait(direct_delay, &other_failed).await;
            self.attempt_direct(to, &connector).await
        });
        let mut relayed = pin!(async {
            wait(relay_delay, &other_failed).await;
            self.attempt_relayed(to, &connector).await
        });
        let (direct, relayed) = tokio::select! {
            biased;
            result = &mut direct => {
                let Err(error) = result else { return result };
                other_failed.notify_one();
                (Err(error), relayed.await)
            }
            result = &mut relayed => {
                let Err(error) = result else { return result };
                other_failed.notify_one();
                (direct.await, Err(error))
            }
        };
        direct.or_else(|direct| {
            relayed.map_err(|relayed| {
                io::Error::new(direct.kind(), format!("{direct}; relayed: {relayed}"))
            })
        })
    }

    /// The attempt runs to its end even if the relay wins, so that the watch learns how it went.
    async fn attempt_direct<C: Connector>(
        self: &Arc<Self>,
        to: &H::Node,
        connector: &Arc<C>,
    ) -> io::Result<C::Connection> {
        let (sender, result) = oneshot::channel();
        let (driver, to, connector) = (Arc::clone(self), to.clone(), Arc::clone(connector));
        self.spawn(async move {
            // No one is waiting if the relay has won.
            let _ = sender.send(driver.watched(&to, &*connector).await);
        });
        result
            .await
            .map_err(|_| io::Error::other("the node has stopped"))?
    }

    async fn watched<C: Connector>(
        &self,
        to: &H::Node,
        connector: &C,
    ) -> io::Result<C::Connection> {
        let mut attempt = pin!(connector.direct());
        let prompt = timeout(DIRECT_HEAD_START, &mut attempt).await.ok();
        if !matches!(prompt, Some(Ok(_))) {
            self.watch.lock().incomplete(to, self.now());
        }
        let connection = match prompt {
            Some(result) => result?,
            None => attempt.await?,
        };
        self.watch.lock().complete(to);
        Ok(connection)
    }

    async fn attempt_relayed<C: Connector>(
        self: &Arc<Self>,
        to: &H::Node,
        connector: &Arc<C>,
    ) -> io::Result<C::Connection> {
        let (stream, carrier) = self.open(to).map_err(io::Error::other)?;
        let (established, is_established) = oneshot::channel();
        let (driver, member, prober) = (Arc::clone(self), to.clone(), Arc::clone(connector));
        self.spawn(async move {
            let activity = Notify::new();
            let is_needed = async {
                if is_established.await.is_ok() {
                    driver.until_healed(&member, &*prober).await;
                    let quiet =
                        async { while timeout(QUIET, activity.notified()).await.is_ok() {} };
                    timeout(DRAIN, quiet).await.unwrap_or_default();
                }
            };
            tokio::select! {
                () = carrier.run(&activity) => {}
                () = is_needed => {}
            }
        });
        let handshake = timeout(RELAY_TIMEOUT, connector.over(stream)).await;
        let connection =
            handshake.map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "no route works"))??;
        // If the stream has already ended, its user finds that out.
        let _ = established.send(());
        tracing::debug!(member = %to, "connected through the overlay");
        Ok(connection)
    }

    async fn until_healed<C: Connector>(&self, to: &H::Node, connector: &C) {
        let mut pause = FIRST_RETRY;
        loop {
            sleep(pause).await;
            if self.watched(to, connector).await.is_ok() {
                return;
            }
            pause = (pause * 2).min(LAST_RETRY);
        }
    }
}

/// Waits out the other way's head start, unless that way fails first.
async fn wait(head_start: Duration, other_failed: &Notify) {
    if !head_start.is_zero() {
        timeout(head_start, other_failed.notified())
            .await
            .unwrap_or_default();
    }
}
