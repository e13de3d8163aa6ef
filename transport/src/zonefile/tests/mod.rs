mod data;
mod files;
mod properties;
mod syntax;

use super::{Error, Note, Parser};
use crate::{Name, Record};

/// Each sample's type and data as text, and its data in RFC 3597 form.
fn samples() -> impl Iterator<Item = (&'static str, &'static str)> {
    let lines = include_str!("samples.txt").lines().skip(1);
    lines.map(|line| line.split_once(" => ").unwrap())
}

fn example() -> Name {
    "example.".parse().unwrap()
}

fn parse_with(parser: &Parser, text: &str) -> Result<(Vec<Record>, Vec<Note>), Error> {
    let mut records = Vec::new();
    let summary = parser.parse_text("z", text, |entry| {
        records.push(entry.to_record());
        Ok(())
    })?;
    Ok((records, summary.warnings))
}

fn parse(text: &str) -> Result<(Vec<Record>, Vec<Note>), Error> {
    parse_with(&Parser::new(Some(&example())), text)
}

/// The records as short lines: no class, and blanks for tabs.
fn lines(records: &[Record]) -> Vec<String> {
    let line = |record: &Record| record.to_string().replace("\tIN", "").replace('\t', " ");
    records.iter().map(line).collect()
}

#[track_caller]
fn assert_reads(text: &str, expected: &[&str]) {
    assert_eq!(lines(&parse(text).unwrap().0), expected);
}

#[track_caller]
fn assert_note(note: &Note, line: u32, cause: &str) {
    assert!(
        note.line == line && note.text.contains(cause),
        "expected line {line} and {cause:?}, got {note}"
    );
}

#[track_caller]
fn assert_refused(text: &str, line: u32, cause: &str) {
    assert_note(&parse(text).expect_err(text), line, cause);
}
