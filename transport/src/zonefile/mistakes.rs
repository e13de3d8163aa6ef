//! Lines that are valid, but seldom mean what their author thought.

use super::lexer::Line;
use super::note::excerpt;
use super::scalars;
use super::words::Words;
use crate::{Name, Type};

/// Endings that nobody uses for a subdomain. Country codes are common as subdomains.
const TOP_LEVEL: [&[u8]; 6] = [b".com", b".net", b".org", b".edu", b".gov", b".arpa"];

#[inline]
fn ends_with(text: &[u8], ending: &[u8]) -> bool {
    let start = text.len().checked_sub(ending.len());
    start.is_some_and(|start| text[start..].eq_ignore_ascii_case(ending))
}

/// Whether `word`, whose own `labels` were put before `origin`, was probably meant as a whole name.
#[inline]
pub(super) fn lacks_dot(word: &[u8], labels: &[u8], origin: &Name, is_target: bool) -> bool {
    if labels.is_empty() || origin.is_root() {
        return false;
    }
    let origin = origin.as_wire();
    let origin = &origin[..origin.len() - 1];
    if ends_with(labels, origin) {
        return true;
    }
    if !is_target || !word.contains(&b'.') {
        return false;
    }
    let in_reverse_zone = ends_with(origin, b"\x04arpa");
    TOP_LEVEL.iter().any(|ending| ends_with(word, ending))
        || in_reverse_zone && word.iter().rev().take(2).all(u8::is_ascii_alphabetic)
        || !in_reverse_zone && scalars::ipv4(word).is_some()
}

pub(super) fn describe_missing_dot(word: &[u8], name: &Name) -> String {
    let hint = match scalars::ipv4(word) {
        Some(_) => "a name belongs here, not an address",
        None => "is its final dot missing?",
    };
    format!("{} is read as {name}: {hint}", excerpt(word))
}

/// What may be wrong with the text of a TXT record, once all its `words` have been taken.
#[inline]
pub(super) fn in_text(rtype: Type, data: &[u8], words: &Words<'_>) -> Option<&'static str> {
    if !matches!(rtype, Type::TXT | Type::SPF) || words.was_quoted() {
        return None;
    }
    if words.was_cut_by_comment() {
        return Some("the ';' starts a comment; quote the text if the rest belongs to it");
    }
    (data.len() > 7 && data.starts_with(b"\x06v=spf1"))
        .then_some("without quotes each word is a string of its own, and SPF loses the spaces")
}

/// What may be wrong with a line that has unusual bytes. They are kept, as BIND keeps them.
pub(super) fn in_foreign_bytes(owner: &[u8], rtype: Type, words: &Words<'_>) -> Option<String> {
    let has_text = matches!(rtype, Type::TXT | Type::HINFO | Type::CAA | Type::URI);
    let mut foreign = words
        .all()
        .filter(|word| !word.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\t')));
    foreign.find_map(|word| {
        let cause = match str::from_utf8(word) {
            Err(_) => "is not UTF-8, and is served byte for byte; was it saved in a code page?",
            Ok(text) if text.starts_with(['“', '”', '„']) => {
                "starts with a typographic quote"
            }
            Ok(text) if text.contains(['\u{a0}', '\u{200b}', '\u{feff}']) => {
                "holds a no-break space or an invisible character"
            }
            Ok(text) if text.contains(char::is_control) => "holds a control character",
            Ok(_) if has_text && owner.is_ascii() => return None,
            Ok(_) => "is not ASCII; an international name needs its xn-- form",
        };
        Some(format!("{} {cause}", excerpt(word)))
    })
}

/// An ending for the error of a line that was refused, `before_data` or in it.
pub(super) fn hint(line: Line<'_>, words: &Words<'_>, before_data: bool) -> &'static str {
    let holds = |part: &[u8]| {
        words
            .all()
            .any(|word| memchr::memmem::find(word, part).is_some())
    };
    match words.all().next() {
        _ if holds("\u{a0}".as_bytes()) => "; the line holds a no-break space, which is no blank",
        _ if holds(b"\x1b") => "; the line holds a terminal's escape codes",
        Some([b'#', ..] | [b'/', b'/' | b'*', ..]) => "; a comment starts with ';'",
        Some([b'$', ..]) => "; a directive must start its line",
        _ if before_data && line.is_indented() => "; a line that starts with a blank has no owner",
        _ => "",
    }
}
