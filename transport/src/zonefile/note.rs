//! Errors and warnings, each with its place.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use serde::ser::SerializeStruct;

/// A mistake made on every line would otherwise bury the output and fill memory.
pub(super) const MAX_WARNINGS: usize = 100;

/// Enough of a word to find it on its line.
const MAX_EXCERPT: usize = 60;

/// A remark on a place in a file. It prints as `FILE:LINE: text`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Note {
    /// The file.
    pub file: Arc<Path>,
    /// The line, from 1; 0 stands for the whole file.
    pub line: u32,
    /// What is wrong there.
    pub text: String,
}

/// Why a file was refused.
pub type Error = Note;

impl Note {
    /// A remark on `line` of `file`.
    pub fn new(file: impl Into<Arc<Path>>, line: u32, text: impl Into<String>) -> Self {
        Self {
            file: file.into(),
            line,
            text: text.into(),
        }
    }

    pub(super) fn unreadable(file: &Arc<Path>, cause: &io::Error) -> Self {
        Self::new(file.clone(), 0, format!("cannot read the file: {cause}"))
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => write!(f, "{}: {}", self.file.display(), self.text),
            line => write!(f, "{}:{line}: {}", self.file.display(), self.text),
        }
    }
}

impl std::error::Error for Note {}

impl serde::Serialize for Note {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut note = serializer.serialize_struct("Note", 3)?;
        note.serialize_field("file", &self.file.to_string_lossy())?;
        note.serialize_field("line", &self.line)?;
        note.serialize_field("text", &self.text)?;
        note.end()
    }
}

/// Keeps a warning, unless there are too many already.
pub(super) fn warn(warnings: &mut Vec<Note>, note: impl FnOnce() -> Note) {
    if warnings.len() < MAX_WARNINGS {
        warnings.push(note());
    } else if warnings.len() == MAX_WARNINGS {
        let text = "further warnings are not shown".to_owned();
        warnings.push(Note { text, ..note() });
    }
}

/// A word of the input for a message: quoted, shortened, and with invisible bytes spelled out.
pub(super) fn excerpt(word: &[u8]) -> String {
    let mut text = String::from("'");
    for &byte in word.iter().take(MAX_EXCERPT) {
        match byte {
            b' '..=b'~' => text.push(char::from(byte)),
            _ => text += &format!("\\{byte:03}"),
        }
    }
    text + if word.len() > MAX_EXCERPT {
        "...'"
    } else {
        "'"
    }
}
