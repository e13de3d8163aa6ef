//! DNS over HTTPS (RFC 8484), on one HTTP/2 connection that stays open.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use h2::client::SendRequest;
use http::header::{ACCEPT, AGE, CONTENT_LENGTH, CONTENT_TYPE};
use http::{Request, Uri};
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;

use super::matching::{answers, caller_id, mismatch, with_id};
use super::tcp::connect;
use super::{CONNECT_TIMEOUT, copy_error, timed_out};
use crate::wire::patch::{QUERY_BLOCK, age, pad};
use crate::{MAX_MESSAGE, Roots, TlsError};

const ALPN: &[u8] = b"h2";
const MEDIA_TYPE: &str = "application/dns-message";
/// Room for the headers of a server and the proxies before it.
const MAX_HEADERS: u32 = 16 << 10;
/// Requests open at once: the least that a server should allow (RFC 9113, 6.5.2). Others wait.
const MAX_STREAMS: usize = 100;
/// HTTP pairs a reply with its request, so the ID is always 0 (RFC 8484, 4.1).
const ID: [u8; 2] = [0, 0];
/// A connection that a middlebox has forgotten is found by a ping, sent this often and given this
/// long to come back.
const PING_INTERVAL: Duration = Duration::from_secs(10);

/// A connection, or the attempt to open one, which all who ask meanwhile wait for.
type Connection = Shared<BoxFuture<'static, Result<SendRequest<Bytes>, Arc<io::Error>>>>;

/// Asks one server over HTTPS. The connection is opened on demand and kept.
pub struct HttpsClient {
    server: SocketAddr,
    url: Uri,
    tls: (TlsConnector, ServerName<'static>),
    connection: Mutex<Option<Connection>>,
    streams: Semaphore,
}

impl HttpsClient {
    /// A client for `url`, whose host is reached at `server` and must be in its certificate.
    pub fn new(server: SocketAddr, url: &str, roots: &Roots) -> Result<Self, TlsError> {
        // Servers publish a URI template, whose variable is left out for POST (RFC 8484, 4.1).
        let expanded = url.replace("{?dns}", "").replace("{&dns}", "");
        let parsed = expanded.parse::<Uri>().ok();
        let url = parsed
            .filter(|url| url.scheme_str() == Some("https"))
            .ok_or_else(|| TlsError::Url(url.into()))?;
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
        Ok(Self {
            server,
            tls: roots.connector(host, ALPN)?,
            url,
            connection: Mutex::default(),
            streams: Semaphore::new(MAX_STREAMS),
        })
    }

    /// Sends `query` and waits for its reply. If a kept connection turns out to be broken, the
    /// query is sent again on a new one.
    pub async fn exchange(&self, query: &[u8]) -> io::Result<Vec<u8>> {
        let caller = caller_id(query)?;
        let _turn = self.streams.acquire().await.map_err(io::Error::other)?;
        let mut body = with_id(query, ID);
        pad(&mut body, QUERY_BLOCK);
        let (body, mut may_retry) = (Bytes::from(body), true);
        let response = loop {
            let connection = self.connection();
            let was_open = connection.peek().is_some();
            let sender = connection.clone().await.map_err(|error| copy_error(&error));
            match self.post(sender?, body.clone()).await {
                Ok(response) => break response,
                Err(error) => {
                    self.forget(&connection);
                    if !was_open || !std::mem::take(&mut may_retry) {
                        return Err(error);
                    }
                }
            }
        };
        if !response.status().is_success() || !is_dns_message(response.headers()) {
            let status = response.status();
            let cause = format!("the server sent HTTP {status} and no DNS message");
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        let cached_for = seconds_cached(response.headers());
        let mut reply = read_body(response.into_body()).await?;
        if !answers(query, ID, &reply) {
            return Err(mismatch());
        }
        if let Some(seconds) = cached_for {
            let aged = age(&mut reply, seconds);
            aged.map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))?;
        }
        Ok(with_id(&reply, caller))
    }

    async fn post(
        &self,
        sender: SendRequest<Bytes>,
        body: Bytes,
    ) -> io::Result<http::Response<h2::RecvStream>> {
        let request = Request::post(self.url.clone())
            .header(ACCEPT, MEDIA_TYPE)
            .header(CONTENT_TYPE, MEDIA_TYPE)
            .header(CONTENT_LENGTH, body.len())
            .body(())
            .map_err(io::Error::other)?;
        let exchange = async {
            let (response, mut stream) = sender.ready().await?.send_request(request, false)?;
            stream.send_data(body, true)?;
            response.await
        };
        exchange.await.map_err(io::Error::other)
    }

    fn connection(&self) -> Connection {
        let mut held = self.connection.lock();
        held.take_if(|connection| matches!(connection.peek(), Some(Err(_))));
        let start = || {
            let opening = timeout(CONNECT_TIMEOUT, open(self.server, self.tls.clone()));
            let too_slow = |_| Err(timed_out("connecting took too long"));
            let outcome = opening.map(move |opened| opened.unwrap_or_else(too_slow));
            let connection = outcome.map(|opened| opened.map_err(Arc::new));
            let connection = connection.boxed().shared();
            // It must run to its end even if everyone who waits for it gives up.
            tokio::spawn(connection.clone());
            connection
        };
        held.get_or_insert_with(start).clone()
    }

    fn forget(&self, broken: &Connection) {
        self.connection.lock().take_if(|held| held.ptr_eq(broken));
    }
}

async fn open(
    server: SocketAddr,
    (tls, name): (TlsConnector, ServerName<'static>),
) -> io::Result<SendRequest<Bytes>> {
    let stream = tls.connect(name, connect(server, None).await?).await?;
    if stream.get_ref().1.alpn_protocol() != Some(ALPN) {
        return Err(io::Error::other("the server does not speak HTTP/2"));
    }
    let handshake = h2::client::Builder::new()
        .enable_push(false)
        .max_header_list_size(MAX_HEADERS)
        .handshake(stream);
    let (sender, mut connection) = handshake.await.map_err(io::Error::other)?;
    let mut pings = connection.ping_pong();
    let silence = async move {
        while let Some(pings) = &mut pings {
            sleep(PING_INTERVAL).await;
            let pong = timeout(PING_INTERVAL, pings.ping(h2::Ping::opaque())).await;
            if !matches!(pong, Ok(Ok(_))) {
                return;
            }
        }
    };
    tokio::spawn(async {
        tokio::select! {
            _ = connection => {}
            () = silence => {}
        }
    });
    Ok(sender)
}

/// Whether the headers announce a DNS message.
fn is_dns_message(headers: &http::HeaderMap) -> bool {
    let announced = headers.get(http::header::CONTENT_TYPE);
    announced
        .and_then(|value| value.to_str().ok()?.split(';').next())
        .is_some_and(|media| media.trim().eq_ignore_ascii_case(MEDIA_TYPE))
}

/// The time that the reply has spent in HTTP caches, which its TTLs do not show (RFC 8484, 5.1).
fn seconds_cached(headers: &http::HeaderMap) -> Option<u32> {
    let seconds: u64 = headers.get(AGE)?.to_str().ok()?.parse().ok()?;
    Some(seconds.try_into().unwrap_or(u32::MAX))
}

async fn read_body(mut body: h2::RecvStream) -> io::Result<Vec<u8>> {
    let mut message = Vec::new();
    while let Some(chunk) = body.data().await {
        let chunk = chunk.map_err(io::Error::other)?;
        let released = body.flow_control().release_capacity(chunk.len());
        released.map_err(io::Error::other)?;
        if message.len() + chunk.len() > MAX_MESSAGE {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the HTTP body is too long",
            ));
        }
        message.extend_from_slice(&chunk);
    }
    Ok(message)
}
