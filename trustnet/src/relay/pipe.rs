//! One end of a stream: what is still to be acknowledged, and what is still to be read.

use std::collections::VecDeque;

use super::wire::{MAX_SEGMENT, Segment};

/// The buffer in each direction of a stream. With the cap on streams, it bounds their memory.
pub(super) const WINDOW: usize = 32 * 1024;

#[derive(Default)]
pub(super) struct Pipe {
    outgoing: VecDeque<u8>,
    /// The offset of the first byte of `outgoing`.
    acknowledged: u64,
    /// The offset at which the peer's window ends.
    limit: u64,
    finished: bool,
    fin_acknowledged: bool,
    incoming: VecDeque<u8>,
    received: u64,
    peer_finished: bool,
}

impl Pipe {
    pub(super) fn new() -> Self {
        Self {
            limit: WINDOW as u64,
            ..Self::default()
        }
    }

    /// Returns how many bytes there was room for, or `None` if our direction has ended.
    pub(super) fn write(&mut self, bytes: &[u8]) -> Option<usize> {
        if self.finished {
            return None;
        }
        let taken = bytes.len().min(WINDOW - self.outgoing.len());
        self.outgoing.extend(&bytes[..taken]);
        Some(taken)
    }

    pub(super) fn finish(&mut self) {
        self.finished = true;
    }

    /// The peer is gone. What has arrived can still be read.
    pub(super) fn abort(&mut self) {
        self.outgoing.clear();
        (self.finished, self.fin_acknowledged, self.peer_finished) = (true, true, true);
    }

    pub(super) fn read(&mut self, buffer: &mut [u8]) -> usize {
        let count = buffer.len().min(self.incoming.len());
        for (slot, byte) in buffer.iter_mut().zip(self.incoming.drain(..count)) {
            *slot = byte;
        }
        count
    }

    /// Whether the peer has finished, and all that it sent has been read.
    pub(super) fn at_end(&self) -> bool {
        self.peer_finished && self.incoming.is_empty()
    }

    /// Whether all that was written has been acknowledged.
    pub(super) fn is_flushed(&self) -> bool {
        self.outgoing.is_empty() && self.finished == self.fin_acknowledged
    }

    /// The offset at which our own window ends.
    pub(super) fn window_end(&self) -> u64 {
        self.received + (WINDOW - self.incoming.len()) as u64
    }

    /// The length and the end mark of a segment that starts at `from`, which is not acknowledged.
    fn extent(&self, from: u64) -> (usize, bool) {
        let end = self.acknowledged + self.outgoing.len() as u64;
        let length = end
            .min(self.limit)
            .saturating_sub(from)
            .min(MAX_SEGMENT as u64);
        let fin = self.finished && !self.fin_acknowledged && from + length == end;
        (length as usize, fin)
    }

    /// Whether there is anything to send at or after `from`.
    pub(super) fn can_send(&self, from: u64) -> bool {
        self.extent(from.max(self.acknowledged)) != (0, false)
    }

    /// The next segment at or after `from`.
    pub(super) fn segment(&self, from: u64) -> Segment {
        let offset = from.max(self.acknowledged);
        let (length, fin) = self.extent(offset);
        let start = ((offset - self.acknowledged) as usize).min(self.outgoing.len());
        Segment {
            offset,
            data: self
                .outgoing
                .range(start..start + length)
                .copied()
                .collect(),
            fin,
            received: self.received,
            window: (WINDOW - self.incoming.len()) as u32,
        }
    }

    /// Takes a segment from the peer, and returns whether it moved either direction on. What does
    /// not follow on from what we have is dropped, and comes again.
    pub(super) fn accept(&mut self, segment: &Segment) -> bool {
        let before = (self.acknowledged, self.fin_acknowledged, self.received);
        let newly = segment.received.saturating_sub(self.acknowledged);
        let bytes = newly.min(self.outgoing.len() as u64);
        self.outgoing.drain(..bytes as usize);
        self.acknowledged += bytes;
        self.fin_acknowledged |= self.finished && newly > bytes;
        let window_end = segment.received.saturating_add(segment.window.into());
        self.limit = self.limit.max(window_end);

        let known = self.received.checked_sub(segment.offset);
        let fresh = known.and_then(|known| segment.data.get(usize::try_from(known).ok()?..));
        if let Some(fresh) = fresh.filter(|_| !self.peer_finished) {
            let taken = fresh.len().min(WINDOW - self.incoming.len());
            self.incoming.extend(&fresh[..taken]);
            self.peer_finished = segment.fin && taken == fresh.len();
            self.received += taken as u64 + u64::from(self.peer_finished);
        }
        before != (self.acknowledged, self.fin_acknowledged, self.received)
    }
}
