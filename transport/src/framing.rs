//! Messages on a stream, each behind a two-byte length (RFC 1035, 4.2.2).

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

/// Reads start small, since most connections carry a query or two, and grow while they come back
/// full.
const FIRST_READ: usize = 512;
const LARGEST_READ: usize = 16 << 10;

/// Appends `message`, which is at most 65,535 bytes long, behind its length.
pub(crate) fn push_frame(out: &mut Vec<u8>, message: &[u8]) {
    out.extend_from_slice(&(message.len() as u16).to_be_bytes());
    out.extend_from_slice(message);
}

/// Cuts what is read from a stream into messages. Memory follows the bytes that have arrived, not
/// the length that they promise.
pub(crate) struct Frames {
    buffer: Vec<u8>,
    consumed: usize,
    read_size: usize,
}

impl Frames {
    pub(crate) fn new() -> Self {
        Self {
            buffer: Vec::new(),
            consumed: 0,
            read_size: FIRST_READ,
        }
    }

    /// The next message, if all of it has been read.
    pub(crate) fn pop(&mut self) -> Option<&[u8]> {
        let (length, rest) = self.buffer[self.consumed..].split_first_chunk()?;
        let message = rest.get(..u16::from_be_bytes(*length).into())?;
        self.consumed += 2 + message.len();
        Some(message)
    }

    /// Reads once. The end of the stream is an error. Cancelling loses nothing.
    pub(crate) async fn fill(&mut self, stream: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
        self.buffer.drain(..self.consumed);
        self.consumed = 0;
        self.buffer.reserve(self.read_size);
        let count = stream.read_buf(&mut self.buffer).await?;
        if count == 0 {
            return Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                "the other end closed the connection",
            ));
        }
        if count >= self.read_size {
            self.read_size = LARGEST_READ.min(2 * self.read_size);
        }
        Ok(())
    }
}
