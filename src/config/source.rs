//! The text of a TOML file, and errors that point into it as `FILE:LINE: cause`.

use std::fmt::Display;
use std::path::{self, Path, PathBuf};

use serde::de::DeserializeOwned;
use toml_edit::{Document, Item};

use crate::error::{Error, InFile, Result};

pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) text: String,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.to_owned(),
            text: transport::zonefile::read_text(path)?,
        })
    }

    /// Where the file's relative paths start.
    pub(super) fn folder(&self) -> Result<PathBuf> {
        let mut folder = path::absolute(&self.path).in_file(&self.path)?;
        folder.pop();
        Ok(folder)
    }

    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let cause = error.message().trim().replace('\n', "; ");
            let offset = error.span().map(|span| span.start);
            let hint = offset.map_or("", |offset| self.hint(offset, &cause));
            self.error(
                offset,
                format_args!("{}{hint}", cause.replace("field", "key")),
            )
        })
    }

    /// An error at a key, given as its path of keys and array positions. If the key is absent, it
    /// points at the nearest table that is there.
    pub(super) fn error_at(&self, keys: &[&str], cause: impl Display) -> Error {
        let document = Document::parse(&self.text).ok();
        let mut item = document.as_ref().map(Document::as_item);
        let mut offset = None;
        for key in keys {
            item = item.and_then(|item: &Item| match key.parse::<usize>() {
                Ok(position) => item.get(position),
                Err(_) => item.get(key),
            });
            offset = item.and_then(Item::span).map(|span| span.start).or(offset);
        }
        self.error(offset, cause)
    }

    fn error(&self, offset: Option<usize>, cause: impl Display) -> Error {
        let before = &self.text.as_bytes()[..offset.unwrap_or(0).min(self.text.len())];
        let line = 1 + before.iter().filter(|byte| **byte == b'\n').count();
        Error::new(format_args!("{}:{line}: {cause}", self.path.display()))
    }

    /// What to do about the mistakes that the TOML parser reports in its own terms.
    fn hint(&self, offset: usize, cause: &str) -> &'static str {
        let start = self
            .text
            .get(..offset)
            .and_then(|text| text.rfind('\n'))
            .map_or(0, |at| at + 1);
        let line = self.text[start..].lines().next().unwrap_or_default();
        if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
            "; the line has typographic quotes: use straight ones (\")"
        } else if line.contains('\u{a0}') {
            "; the line has a no-break space: use a plain one"
        } else if cause.contains("socket address") {
            r#"; write an IP address and a port, such as "192.0.2.1:53" or "[2001:db8::1]:53""#
        } else if cause.contains("expected a sequence") {
            "; put a list in [brackets], and write a repeated section as [[name]]"
        } else {
            ""
        }
    }
}
