//! Splits text into logical lines of words: comments, quotes, escapes and parentheses.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::encoding::Decoder;
use super::{Error, Note};

/// The longest logical line. The largest record, an NSEC that lists every type, takes 650 kB.
pub(super) const MAX_LINE: usize = 1 << 20;

/// Where a word lies in its logical line. Quotes are outside it; escapes are not yet undone.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) end: u32,
    /// Line breaks before it.
    pub(super) row: u32,
    pub(super) quoted: bool,
}

/// A record or a directive, which parentheses may spread over several lines.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub(super) text: &'a [u8],
    pub(super) spans: &'a [Span],
    pub(super) number: u32,
    /// Whether its words are all ASCII, with no control characters outside quotes.
    pub(super) is_plain: bool,
}

enum Split {
    Line {
        length: usize,
        rows: u32,
        is_plain: bool,
    },
    /// The text ended first, perhaps inside a parenthesis opened on this row.
    Unfinished(Option<u32>),
    Refused(u32, &'static str),
}

/// The bytes at which the scan of an unquoted word must stop and look.
static SPECIAL: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < table.len() {
        table[byte] = matches!(
            byte as u8,
            0..=b' ' | b';' | b'(' | b')' | b'"' | b'\\' | 0x7f..
        );
        byte += 1;
    }
    table
};

#[inline]
fn word_end(text: &[u8], mut at: usize, is_plain: &mut bool) -> usize {
    while let Some(&byte) = text.get(at) {
        if SPECIAL[usize::from(byte)] {
            match byte {
                b'\\' => at += usize::from(!matches!(text.get(at + 1), None | Some(b'\n'))),
                b' ' | b'\t' | b'\n' | b';' | b'(' | b')' | b'"' => break,
                _ => *is_plain = false,
            }
        }
        at += 1;
    }
    at
}

/// The offset of the closing quote, or of the line break that comes in its place.
fn quote_end(text: &[u8], mut at: usize, row: &mut u32) -> Option<usize> {
    loop {
        at += memchr::memchr3(b'"', b'\\', b'\n', text.get(at..)?)?;
        if text[at] != b'\\' {
            return Some(at);
        }
        *row += u32::from(text.get(at + 1) == Some(&b'\n'));
        at += 2;
    }
}

/// Finds the words of the first logical line of `text`.
#[inline]
fn split(text: &[u8], spans: &mut Vec<Span>) -> Split {
    spans.clear();
    let (mut at, mut row, mut is_plain) = (0, 0, true);
    let (mut depth, mut opened) = (0_u32, 0);
    while let Some(&byte) = text.get(at) {
        let span = move |start: usize, end: usize, quoted| Span {
            start: start as u32,
            end: end as u32,
            row,
            quoted,
        };
        match byte {
            b' ' | b'\t' => {}
            b'\n' if depth == 0 => {
                return Split::Line {
                    length: at + 1,
                    rows: row + 1,
                    is_plain,
                };
            }
            b'\n' => row += 1,
            b';' => match memchr::memchr(b'\n', &text[at..]) {
                Some(length) => at += length - 1,
                None => break,
            },
            b'(' => {
                opened = if depth == 0 { row } else { opened };
                depth += 1;
            }
            b')' if depth == 0 => return Split::Refused(row, "this ')' closes no parenthesis"),
            b')' => depth -= 1,
            b'"' => match quote_end(text, at + 1, &mut row) {
                None => break,
                Some(end) if text[end] == b'\n' => {
                    return Split::Refused(row, "a quote is not closed on its line");
                }
                Some(end) => {
                    is_plain &= text[at..end].is_ascii();
                    spans.push(span(at + 1, end, true));
                    at = end;
                }
            },
            _ => {
                let end = word_end(text, at, &mut is_plain);
                spans.push(span(at, end, false));
                at = end - 1;
            }
        }
        at += 1;
    }
    Split::Unfinished((depth > 0).then_some(opened))
}

impl<'a> Line<'a> {
    /// Splits one line that is already in memory, and ends in a line break.
    pub(super) fn of(text: &'a [u8], spans: &'a mut Vec<Span>) -> Result<Self, &'static str> {
        match split(text, spans) {
            Split::Line { is_plain, .. } => Ok(Self {
                text,
                spans,
                number: 0,
                is_plain,
            }),
            Split::Unfinished(_) => Err("a quote or parenthesis is not closed"),
            Split::Refused(_, cause) => Err(cause),
        }
    }

    /// Whether the line starts with a blank, and so has no owner of its own.
    pub(super) fn is_indented(&self) -> bool {
        matches!(self.text.first(), Some(b' ' | b'\t'))
    }
}

/// Calls `each` with every logical line of `input` that has a word in it.
pub(super) fn for_each_line(
    file: &Arc<Path>,
    input: &mut dyn Read,
    mut each: impl FnMut(Line<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut decoder = Decoder::new(file, input);
    let (mut buffer, mut spans) = (Vec::new(), Vec::new());
    let (mut start, mut number, mut more) = (0, 1_u32, true);
    loop {
        let text = &buffer[start..];
        let (row, cause) = match split(text, &mut spans) {
            Split::Line {
                length,
                rows,
                is_plain,
            } => {
                if !spans.is_empty() {
                    each(Line {
                        text,
                        spans: &spans,
                        number,
                        is_plain,
                    })?;
                }
                start += length;
                number = number.saturating_add(rows);
                continue;
            }
            Split::Unfinished(_) if more && text.len() < MAX_LINE => {
                buffer.drain(..start);
                start = 0;
                more = decoder.fill(&mut buffer, number)?;
                if !more {
                    buffer.push(b'\n');
                }
                continue;
            }
            Split::Unfinished(_) if text.is_empty() => return Ok(()),
            Split::Unfinished(Some(row)) => (row, "a parenthesis opened here is not closed"),
            Split::Unfinished(None) if more => (0, "the line is longer than 1 MiB"),
            Split::Unfinished(None) => (0, "a quote is not closed"),
            Split::Refused(row, cause) => (row, cause),
        };
        return Err(Note::new(file.clone(), number.saturating_add(row), cause));
    }
}
