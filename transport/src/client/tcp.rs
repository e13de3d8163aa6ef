//! One question on a connection of its own.

use std::io;
use std::net::{IpAddr, SocketAddr};

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use super::matching::{answers, caller_id, continues, mismatch, with_id};
use crate::framing::{Frames, push_frame};

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

pub(super) async fn connect(server: SocketAddr, source: Option<IpAddr>) -> io::Result<TcpStream> {
    let socket = match server {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    if let Some(source) = source {
        socket.bind(SocketAddr::new(source, 0))?;
    }
    socket.set_nodelay(true)?;
    socket.connect(server).await
}

/// Asks `server` over a new TCP connection.
pub async fn tcp_exchange(server: SocketAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    Replies::tcp(server, None, query).await?.next().await
}

/// The messages that answer one query, as in a zone transfer.
pub struct Replies {
    stream: Box<dyn Stream>,
    frames: Frames,
    query: Vec<u8>,
    id: [u8; 2],
    started: bool,
}

impl Replies {
    /// Sends `query` over a new TCP connection, from `source` if that is given.
    pub async fn tcp(server: SocketAddr, source: Option<IpAddr>, query: &[u8]) -> io::Result<Self> {
        Self::over(connect(server, source).await?, query).await
    }

    /// Sends `query` over `stream`.
    pub async fn over(
        mut stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        query: &[u8],
    ) -> io::Result<Self> {
        caller_id(query)?;
        let (id, mut frame) = (rand::random(), Vec::new());
        push_frame(&mut frame, &with_id(query, id));
        stream.write_all(&frame).await?;
        stream.flush().await?;
        Ok(Self {
            stream: Box::new(stream),
            frames: Frames::new(),
            query: query.to_vec(),
            id,
            started: false,
        })
    }

    /// The next message. Only its records show which is the last, so the end of the stream is an
    /// error, as is a message that belongs to another query.
    pub async fn next(&mut self) -> io::Result<Vec<u8>> {
        loop {
            if let Some(reply) = self.frames.pop() {
                let belongs = if self.started { continues } else { answers };
                if !belongs(&self.query, self.id, reply) {
                    return Err(mismatch());
                }
                self.started = true;
                return Ok(with_id(reply, caller_id(&self.query)?));
            }
            self.frames.fill(&mut self.stream).await?;
        }
    }
}
