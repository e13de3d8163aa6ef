//! Text files as editors save them: byte-order marks, UTF-16, and any line ending.

use std::fs::File;
use std::io::Read;
use std::mem;
use std::path::Path;
use std::sync::Arc;

use super::{Error, Note};

/// Bytes read at a time: few system calls, and still within the processor's cache. It is even, so
/// that no UTF-16 unit is split.
pub(super) const CHUNK: usize = 64 << 10;

/// The most that is held of an input that cannot be streamed: a config, or a pipe read twice.
const MAX_WHOLE_FILE: usize = 64 << 20;

#[derive(Clone, Copy)]
enum Encoding {
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

/// Turns a file into bytes with `\n` line endings. UTF-16 becomes UTF-8; other bytes are kept.
pub(super) struct Decoder<'a> {
    file: &'a Arc<Path>,
    input: &'a mut dyn Read,
    encoding: Option<Encoding>,
    /// The first half of a surrogate pair that ended the last chunk.
    surrogate: Option<u16>,
    after_return: bool,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(file: &'a Arc<Path>, input: &'a mut dyn Read) -> Self {
        Self {
            file,
            input,
            encoding: None,
            surrogate: None,
            after_return: false,
        }
    }

    /// Appends a chunk to `text`, which starts on `line`, and says whether more may follow.
    pub(super) fn fill(&mut self, text: &mut Vec<u8>, line: u32) -> Result<bool, Error> {
        let start = text.len();
        text.reserve(CHUNK);
        let read = (&mut self.input).take(CHUNK as u64).read_to_end(text);
        let more = read.map_err(|cause| Note::unreadable(self.file, &cause))? == CHUNK;
        let encoding = match self.encoding {
            Some(encoding) => encoding,
            None => {
                let (encoding, mark) = self.detect(&text[start..])?;
                text.drain(start..start + mark);
                *self.encoding.insert(encoding)
            }
        };
        let whole = match encoding {
            Encoding::Bytes => true,
            Encoding::Utf16(unit) => self.transcode(&text.split_off(start), unit, more, text),
        };
        self.unify_line_endings(text, start);
        let (at, cause) = match memchr::memchr(0, &text[start..]) {
            Some(at) => (
                start + at,
                "a NUL byte: this is not text in UTF-8 or UTF-16",
            ),
            None if whole => return Ok(more),
            None => (text.len(), "the UTF-16 text is damaged or cut short"),
        };
        let line = line.saturating_add(count_lines(&text[..at]));
        Err(Note::new(self.file.clone(), line, cause))
    }

    /// The encoding, and the length of its byte-order mark.
    fn detect(&self, start: &[u8]) -> Result<(Encoding, usize), Error> {
        let refuse = |cause| Err(Note::new(self.file.clone(), 1, cause));
        Ok(match start {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return refuse("the file is in UTF-32; save it as UTF-8");
            }
            [0x1f, 0x8b, ..] => return refuse("the file is compressed with gzip; unpack it"),
            [0, 0, 0, 2, ..] => {
                return refuse("the file is in BIND's raw format; see named-compilezone -f raw");
            }
            [0xef, 0xbb, 0xbf, ..] => (Encoding::Bytes, 3),
            [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
            [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [1..=0x7f, 0, ..] => (Encoding::Utf16(u16::from_le_bytes), 0),
            [0, 1..=0x7f, ..] => (Encoding::Utf16(u16::from_be_bytes), 0),
            _ => (Encoding::Bytes, 0),
        })
    }

    /// Appends `raw` as UTF-8, up to the first fault if there is one.
    fn transcode(
        &mut self,
        raw: &[u8],
        unit: fn([u8; 2]) -> u16,
        more: bool,
        text: &mut Vec<u8>,
    ) -> bool {
        let (pairs, odd) = raw.as_chunks();
        let mut units = Vec::from_iter(self.surrogate.take());
        units.extend(pairs.iter().copied().map(unit));
        self.surrogate = units.pop_if(|last| more && (0xd800..0xdc00).contains(last));
        for character in char::decode_utf16(units) {
            let Ok(character) = character else {
                return false;
            };
            text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        }
        odd.is_empty()
    }

    fn unify_line_endings(&mut self, text: &mut Vec<u8>, start: usize) {
        if !self.after_return && memchr::memchr(b'\r', &text[start..]).is_none() {
            return;
        }
        let mut kept = start;
        for at in start..text.len() {
            let byte = text[at];
            let after_return = mem::replace(&mut self.after_return, byte == b'\r');
            if !(after_return && byte == b'\n') {
                text[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += 1;
            }
        }
        text.truncate(kept);
    }
}

fn count_lines(text: &[u8]) -> u32 {
    memchr::memchr_iter(b'\n', text).count() as u32
}

pub(super) fn read_whole(path: &Arc<Path>, file: File) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let read = file.take(MAX_WHOLE_FILE as u64 + 1).read_to_end(&mut bytes);
    if read.map_err(|cause| Note::unreadable(path, &cause))? > MAX_WHOLE_FILE {
        let cause = format!("the input is larger than {} MiB", MAX_WHOLE_FILE >> 20);
        return Err(Note::new(path.clone(), 0, cause));
    }
    Ok(bytes)
}

/// Reads a text file in UTF-8 or UTF-16, with or without a byte-order mark. Lines end in `\n`,
/// whatever they ended in. Any other encoding is refused with the line that shows it.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let path: Arc<Path> = path.into();
    let file = File::open(&path).map_err(|cause| Note::unreadable(&path, &cause))?;
    let bytes = read_whole(&path, file)?;
    let (mut input, mut text) = (&bytes[..], Vec::new());
    let mut decoder = Decoder::new(&path, &mut input);
    while decoder.fill(&mut text, 1)? {}
    String::from_utf8(text).map_err(|error| {
        let (good, bad) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
        let cause = format!(
            "byte 0x{:02x} is not UTF-8; save the file as UTF-8, not in a legacy code page",
            bad[0]
        );
        Note::new(path.clone(), 1 + count_lines(good), cause)
    })
}
