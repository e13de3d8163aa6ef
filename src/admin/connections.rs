//! Accepts HTTP connections, and keeps slow or silent clients from shutting others out.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

/// A browser opens six. This is room for a team, and leaves the file descriptors to the DNS.
const MAX_CONNECTIONS: usize = 128;

/// For a connection's one request and its reply, however slowly the bytes trickle.
const CONNECTION_TIME: Duration = Duration::from_secs(20);

/// A request's line and headers, with room for the cookies that a proxy's login may add.
const MAX_REQUEST: usize = 32 << 10;

/// Out of file descriptors: they come back as other connections end.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Never returns. Dropping it closes every connection.
pub(super) async fn serve(listener: TcpListener, router: Router) {
    let mut tasks = JoinSet::new();
    let mut open: VecDeque<(IpAddr, AbortHandle)> = VecDeque::new();
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        open.retain(|(_, task)| !task.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            let clients: Vec<_> = open.iter().map(|(client, _)| *client).collect();
            if let Some((_, task)) = open.remove(oldest_of_greediest(&clients)) {
                task.abort();
            }
        }
        open.push_back((client.ip(), tasks.spawn(answer(stream, router.clone()))));
    }
}

/// The first connection of the address that holds the most.
fn oldest_of_greediest(clients: &[IpAddr]) -> usize {
    let held = |at: &usize| {
        clients
            .iter()
            .filter(|&&other| other == clients[*at])
            .count()
    };
    (0..clients.len()).rev().max_by_key(held).unwrap_or(0)
}

async fn answer(stream: TcpStream, router: Router) {
    let connection = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(MAX_REQUEST)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    // A client that stalls or hangs up harms nobody else, so there is nothing to report.
    let _ = timeout(CONNECTION_TIME, connection).await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_made_at_the_cost_of_the_address_with_the_most_connections() {
        let clients = [1, 2, 3, 2].map(|host| IpAddr::from([192, 0, 2, host]));
        assert_eq!(oldest_of_greediest(&clients), 1);
        assert_eq!(oldest_of_greediest(&clients[..3]), 0);
    }
}
