//! Record data, between text and wire form. `schema` lists each type's fields; `parse` and `print`
//! walk that list, and the other files hold the fields that need more than a few lines.

mod bitmap;
mod cursor;
mod location;
mod mnemonics;
mod network;
mod parse;
mod print;
mod rules;
mod schema;
mod service;
mod time;

use std::fmt;

use data_encoding::HEXLOWER;

use super::lexer::Line;
use super::words::Words;
use super::{Step, scalars};
use crate::{Name, Type};
use cursor::Cursor;

const MAX_DATA: usize = u16::MAX as usize;

/// Reads the rest of `words` into `out`, which must be empty.
#[inline]
pub(super) fn parse(
    rtype: Type,
    words: &mut Words<'_>,
    origin: &Name,
    lenient: bool,
    out: &mut Vec<u8>,
) -> Step {
    // In a TXT record, `\#` with no length after it is only an escaped '#'.
    let is_generic = words.peek(0) == Some(b"\\#")
        && (rtype != Type::TXT || words.peek(1).and_then(scalars::decimal).is_some());
    if is_generic {
        parse_generic(words, out)?;
        return if lenient {
            Ok(())
        } else {
            check_data(rtype, out)
        };
    }
    let fields = schema::of(rtype).ok_or("this type is written only as \\# LENGTH HEX")?;
    for &(what, field) in fields {
        parse::field(field, what, words, origin, out)?;
    }
    words.finish()?;
    if out.len() > MAX_DATA {
        return Err(format!("the data is longer than {MAX_DATA} bytes"));
    }
    rules::check(rtype, out)
}

/// RFC 3597, 5.
fn parse_generic(words: &mut Words<'_>, out: &mut Vec<u8>) -> Step {
    words.skip(b"\\#");
    let length = words.number("length", MAX_DATA as u32)? as usize;
    parse::hex("data", words, out)?;
    if out.len() != length {
        let found = out.len();
        return Err(format!(
            "the length is {length}, but the data has {found} bytes"
        ));
    }
    Ok(())
}

/// Checks that uncompressed `data` is well formed for its type. Any data fits an unknown type.
pub fn check_data(rtype: Type, data: &[u8]) -> Result<(), String> {
    walk(rtype, &mut Cursor::new(data, None))?;
    rules::check(rtype, data)
}

fn walk(rtype: Type, cursor: &mut Cursor<'_>) -> Step {
    let Some(fields) = schema::of(rtype) else {
        return Ok(());
    };
    for &(what, field) in fields {
        print::field(field, cursor).ok_or_else(|| format!("the {what} is missing or malformed"))?;
    }
    match cursor.rest().len() {
        0 => Ok(()),
        extra => Err(format!("the data has {extra} bytes too many")),
    }
}

/// The usual text of `data`, if it has one that reads back to the same bytes.
fn to_text(rtype: Type, data: &[u8]) -> Option<String> {
    let fields = schema::of(rtype)?;
    let mut text = String::new();
    walk(rtype, &mut Cursor::new(data, Some(&mut text))).ok()?;
    rules::check(rtype, data).ok()?;
    if fields.iter().any(|(_, field)| field.may_lack_text()) {
        let (line, mut spans, mut again) = (format!("{text}\n"), Vec::new(), Vec::new());
        let mut words = Words::new(Line::of(line.as_bytes(), &mut spans).ok()?);
        parse(rtype, &mut words, &Name::root(), false, &mut again).ok()?;
        return (again == data).then_some(text);
    }
    Some(text)
}

/// Prints record data in its type's usual form, or else in that of RFC 3597, which `{:#}` forces.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a>(pub Type, pub &'a [u8]);

impl fmt::Display for Data<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() {
            return Opaque(self.1).fmt(f);
        }
        match to_text(self.0, self.1) {
            Some(text) => f.write_str(&text),
            None => Opaque(self.1).fmt(f),
        }
    }
}

/// Prints data in the form of RFC 3597.
pub(super) struct Opaque<'a>(pub(super) &'a [u8]);

impl fmt::Display for Opaque<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [] => f.write_str("\\# 0"),
            data => write!(f, "\\# {} {}", data.len(), HEXLOWER.encode_display(data)),
        }
    }
}
