//! Counts what a client's HTTP/2 streams hold, from the heads of the frames alone (RFC 9113, 4.1).
//!
//! hickory-server runs h2 with its defaults: any number of streams, and 16 MiB of headers on each.
//! Whatever is wrong inside a frame is left for h2 to find.

use foldhash::HashMap;
use h2::Reason;

/// The streams that one connection may have open. Clients assume 100 until they hear from us.
pub(super) const MAX_STREAMS: usize = 256;
/// The bytes that they may have brought in all: 512 each, twice what a query usually takes.
const MAX_HELD: usize = 128 << 10;
/// The compressed headers of one request. Each byte may stand for a whole field.
const MAX_HEADER_BLOCK: usize = 8 << 10;
/// No larger frame may be sent to a server that has not asked for it (RFC 9113, 4.2).
const MAX_PAYLOAD: usize = 16 << 10;
/// Estimates of what hickory-server keeps for an open stream, and h2 for each byte of a header block
/// that it has decoded in part.
const STREAM_MEMORY: usize = 4 << 10;
const FIELD_MEMORY: usize = 128;

const PREFACE: usize = 24;
const HEAD: usize = 9;

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const PUSH_PROMISE: u8 = 5;
const GOAWAY: u8 = 7;
const CONTINUATION: u8 = 9;
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;
const MAX_CONCURRENT_STREAMS: [u8; 2] = [0, 3];

struct Head {
    payload: usize,
    kind: u8,
    flags: u8,
    stream: u32,
}

impl Head {
    fn read(bytes: &[u8]) -> Option<Self> {
        let &[l0, l1, l2, kind, flags, s0, s1, s2, s3] = bytes.first_chunk()?;
        Some(Self {
            payload: u32::from_be_bytes([0, l0, l1, l2]) as usize,
            kind,
            flags,
            stream: u32::from_be_bytes([s0 & 0x7f, s1, s2, s3]),
        })
    }

    fn frame_length(&self) -> usize {
        HEAD + self.payload
    }
}

/// Sees both directions of one connection.
#[derive(Default)]
pub(super) struct Meter {
    /// The bytes that each open stream has brought.
    open: HashMap<u32, usize>,
    held: usize,
    /// The length of the header block that is unfinished, if any.
    header_block: usize,
    highest_stream: u32,
    past_preface: bool,
    past_settings: bool,
}

/// The whole frames at the start of what the server sent.
#[derive(Default)]
pub(super) struct Outbound {
    pub(super) length: usize,
    /// How much of them is DNS messages.
    pub(super) data: usize,
}

impl Meter {
    /// Gives how many of the client's bytes are to be passed on now. The rest is to be shown again.
    pub(super) fn inbound(&mut self, bytes: &[u8]) -> Result<usize, Reason> {
        let mut at = if self.past_preface { 0 } else { PREFACE };
        if bytes.len() < at {
            return Ok(0);
        }
        self.past_preface = true;
        while let Some(head) = Head::read(&bytes[at..]) {
            if head.payload > MAX_PAYLOAD {
                return Err(Reason::FRAME_SIZE_ERROR);
            }
            if at + head.frame_length() > bytes.len() {
                break;
            }
            self.charge(&head)?;
            at += head.frame_length();
        }
        Ok(at)
    }

    fn charge(&mut self, head: &Head) -> Result<(), Reason> {
        match head.kind {
            DATA => {}
            HEADERS => {
                self.open.entry(head.stream).or_default();
                self.highest_stream = self.highest_stream.max(head.stream);
                self.header_block = head.frame_length();
            }
            // Counted apart from the stream, since h2 decodes the headers of a closed one too.
            CONTINUATION => self.header_block += head.frame_length(),
            RST_STREAM => self.close(head.stream),
            PUSH_PROMISE => return Err(Reason::PROTOCOL_ERROR),
            _ => return Ok(()),
        }
        if let Some(brought) = self.open.get_mut(&head.stream) {
            *brought += head.frame_length();
            self.held += head.frame_length();
        }
        let fits = self.open.len() <= MAX_STREAMS
            && self.held <= MAX_HELD
            && self.header_block <= MAX_HEADER_BLOCK;
        if matches!(head.kind, HEADERS | CONTINUATION) && head.flags & END_HEADERS != 0 {
            self.header_block = 0;
        }
        fits.then_some(()).ok_or(Reason::ENHANCE_YOUR_CALM)
    }

    /// Notes the streams that the server's bytes end, and adds our limit to its settings.
    pub(super) fn outbound(&mut self, bytes: &mut Vec<u8>) -> Outbound {
        let whole = |rest: &[u8]| Head::read(rest).filter(|head| head.frame_length() <= rest.len());
        // A server's first frame is its SETTINGS (RFC 9113, 3.4).
        if let Some(head) = whole(bytes).filter(|_| !self.past_settings) {
            let limit = (MAX_STREAMS as u32).to_be_bytes();
            let (setting, end) = (
                [&MAX_CONCURRENT_STREAMS[..], &limit].concat(),
                head.frame_length(),
            );
            let payload = (head.payload + setting.len()) as u32;
            bytes[..3].copy_from_slice(&payload.to_be_bytes()[1..]);
            bytes.splice(end..end, setting);
            self.past_settings = true;
        }
        let mut found = Outbound::default();
        while let Some(head) = whole(&bytes[found.length..]) {
            let is_last = matches!(head.kind, DATA | HEADERS) && head.flags & END_STREAM != 0;
            if is_last || head.kind == RST_STREAM {
                self.close(head.stream);
            }
            found.length += head.frame_length();
            found.data += if head.kind == DATA { head.payload } else { 0 };
        }
        found
    }

    fn close(&mut self, stream: u32) {
        self.held -= self.open.remove(&stream).unwrap_or(0);
    }

    /// About how much memory the open requests take.
    pub(super) fn memory(&self) -> usize {
        self.held + self.open.len() * STREAM_MEMORY + self.header_block * FIELD_MEMORY
    }

    pub(super) fn has_open_streams(&self) -> bool {
        !self.open.is_empty()
    }

    /// The frame that tells the client why its connection ends.
    pub(super) fn go_away(&self, reason: Reason) -> Vec<u8> {
        let head = [0, 0, 8, GOAWAY, 0, 0, 0, 0, 0];
        let (last, code) = (self.highest_stream, u32::from(reason));
        [&head[..], &last.to_be_bytes(), &code.to_be_bytes()].concat()
    }
}
