//! Master files (RFC 1035, 5): reading them as BIND does, and printing records.
//!
//! Bytes pass through `encoding` and `lexer` to `reader`, which follows the directives and hands
//! the data of each record to the type's schema in `data`.

mod data;
mod encoding;
mod generate;
mod lexer;
mod mistakes;
mod note;
mod origin;
mod reader;
mod records;
mod scalars;
#[cfg(test)]
mod tests;
mod words;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

pub use data::{Data, check_data};
pub use encoding::read_text;
pub use note::{Error, Note};
pub use records::{Generic, parse_records, read_records, read_zone};

use crate::{Name, Record, Type};
use reader::Reader;

/// The outcome of a step that does not know its place in the file: an error is only the cause.
type Step<T = ()> = Result<T, String>;

/// A record of class IN, lent for the length of a callback.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Entry<'a> {
    /// The zone's name, as given or inferred. The owner may lie outside it.
    pub zone: &'a Name,
    /// The owner in wire form, in the letter case of the file.
    pub owner: &'a [u8],
    /// The type.
    pub rtype: Type,
    /// The TTL. Where the records of one set differ in it, the last one holds.
    pub ttl: u32,
    /// The data in wire form.
    pub data: &'a [u8],
    /// The file that holds the record.
    pub file: &'a Arc<Path>,
    /// The line on which the record starts.
    pub line: u32,
}

impl Entry<'_> {
    /// An owned copy.
    pub fn to_record(&self) -> Record {
        let owner = Name::from_checked(self.owner);
        Record::new(owner, self.rtype, self.ttl, self.data)
    }

    /// A remark on this record.
    pub fn note(&self, text: impl Into<String>) -> Note {
        Note::new(self.file.clone(), self.line, text)
    }
}

/// What is known once a file has been read to its end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The zone's name, as given or inferred.
    pub zone: Name,
    /// What is valid, but probably not what the author meant.
    pub warnings: Vec<Note>,
    /// The file, and those that it includes.
    pub files: Vec<Arc<Path>>,
}

/// Reads master files in constant memory, with no allocation per record.
#[derive(Clone, Debug)]
pub struct Parser {
    origin: Option<Name>,
    default_ttl: Option<u32>,
    lenient: bool,
}

impl Parser {
    /// Without `origin`, the zone is named by the owner of its SOA record, else by the first
    /// `$ORIGIN`, else by the file's name.
    pub fn new(origin: Option<&Name>) -> Self {
        Self {
            origin: origin.cloned(),
            default_ttl: None,
            lenient: false,
        }
    }

    /// Reads as if the input began with `$TTL ttl`.
    #[must_use]
    pub fn default_ttl(mut self, ttl: u32) -> Self {
        self.default_ttl = Some(ttl);
        self
    }

    /// Takes data in RFC 3597 form as it is, even if it does not fit its type. A secondary needs
    /// this to load whatever its primary sent.
    #[must_use]
    pub fn lenient(mut self) -> Self {
        self.lenient = true;
        self
    }

    /// Hands each record to `each`, in the order of the file. An error from `each` ends the
    /// reading, and comes back with the record's place.
    pub fn parse_file(
        &self,
        path: &Path,
        mut each: impl FnMut(Entry<'_>) -> Result<(), String>,
    ) -> Result<Summary, Error> {
        let path: Arc<Path> = path.into();
        let open = || File::open(&path).map_err(|cause| Note::unreadable(&path, &cause));
        let file = open()?;
        let mut read = |zone, input: &mut dyn std::io::Read| {
            Reader::new(self, zone, Some(&path), &mut each).run(&path, input)
        };
        if let Some(zone) = &self.origin {
            return read(zone.clone(), &mut &file);
        }
        // Inference reads the start of the input twice, which a pipe does not allow.
        if !path.is_file() {
            let bytes = encoding::read_whole(&path, file)?;
            let zone = origin::of_file(&path, &mut &bytes[..])?;
            return read(zone, &mut &bytes[..]);
        }
        read(origin::of_file(&path, &mut &file)?, &mut open()?)
    }

    /// Like [`Self::parse_file`], with `label` for the file's name. `$INCLUDE` is refused, and
    /// text that does not name its zone is read below the root.
    pub fn parse_text(
        &self,
        label: &str,
        text: &str,
        mut each: impl FnMut(Entry<'_>) -> Result<(), String>,
    ) -> Result<Summary, Error> {
        let label: Arc<Path> = Path::new(label).into();
        let zone = (self.origin.clone())
            .or_else(|| origin::stated(&label, false, &mut text.as_bytes()))
            .unwrap_or_else(Name::root);
        Reader::new(self, zone, None, &mut each).run(&label, &mut text.as_bytes())
    }
}
