//! What commands print: JSON, or tables that are coloured on a terminal and plain in a pipe.

use std::env;
use std::io::{self, IsTerminal, Write};

use serde::Serialize;

use crate::error::Result;

pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    let mut text = serde_json::to_vec_pretty(value)?;
    text.push(b'\n');
    Ok(io::stdout().lock().write_all(&text)?)
}

/// Like `println!`, but a closed pipe is an error to return, not a panic.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        writeln!(std::io::stdout().lock(), $($argument)*)?
    }};
}
pub(crate) use say;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Plain,
    Heading,
    Good,
    Doubtful,
    Bad,
}

impl Tone {
    /// The tone of a verdict, a key's status or a link's or zone's state.
    fn of_word(word: &str) -> Self {
        match word {
            "protected" | "verified" | "up" | "serving" | "agrees" => Self::Good,
            "likely" | "contested" | "unprotected" | "connecting" | "stale" => Self::Doubtful,
            "disputed" | "rejected" | "down" | "failed" | "expired" | "disagrees" => Self::Bad,
            _ => Self::Plain,
        }
    }

    pub(crate) fn paint(self, text: &str) -> String {
        let text = printable(text);
        let code = match self {
            Self::Plain => return text,
            Self::Heading => "1",
            Self::Good => "32",
            Self::Doubtful => "33",
            Self::Bad => "1;31",
        };
        if wants_colour(&io::stdout()) {
            format!("\x1b[{code}m{text}\x1b[0m")
        } else {
            text
        }
    }
}

pub(crate) fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Colours a word by what it means.
pub(crate) fn word(text: &str) -> String {
    Tone::of_word(text).paint(text)
}

/// Escapes control characters, so that text from a peer cannot drive the terminal or forge a line.
pub(crate) fn printable(text: &str) -> String {
    let mut clean = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            clean.extend(character.escape_default());
        } else {
            clean.push(character);
        }
    }
    clean
}

/// Prints aligned columns after a blank line, or nothing if there are no rows.
pub(crate) fn print_table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows: Vec<_> = rows
        .into_iter()
        .map(|row| row.map(|cell| printable(&cell)))
        .collect();
    if rows.is_empty() {
        return Ok(());
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        let cells = rows.iter().map(|row| row[column].chars().count());
        cells.fold(headings[column].len(), usize::max)
    });
    let line = |cells: [&str; N], paint: fn(&str) -> String| {
        let padded = cells.iter().zip(widths).map(|(cell, width)| {
            format!(
                "{}{}",
                paint(cell),
                " ".repeat(width - cell.chars().count() + 2)
            )
        });
        padded.collect::<String>().trim_end().to_owned()
    };
    say!("\n{}", line(headings, |cell| Tone::Heading.paint(cell)));
    for row in &rows {
        say!("{}", line(row.each_ref().map(String::as_str), word));
    }
    Ok(())
}

/// A span of time in its two largest units, such as `29d 23h`.
pub(crate) fn span(seconds: u64) -> String {
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{}m {}s", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h {}m", seconds / 3600, seconds % 3600 / 60),
        _ => format!("{}d {}h", seconds / 86_400, seconds % 86_400 / 3600),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_a_peer_cannot_hold_an_escape_sequence_or_a_line_break() {
        assert_eq!(printable("a\x1b[2J\nb\u{202e}"), "a\\u{1b}[2J\\nb\\u{202e}");
    }
}
