//! Changes a config file in place, keeping its comments and layout.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use tempfile::NamedTempFile;
use toml_edit::{Array, ArrayOfTables, DocumentMut, Item, Table, value};
use transport::Name;

use super::{Config, Link, Source};
use crate::error::{InFile, Result};

pub(crate) struct Editor {
    source: Source,
    document: DocumentMut,
}

impl Editor {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        source.parse::<Config>()?;
        let document = source.text.parse().in_file(path)?;
        Ok(Self { source, document })
    }

    /// Adds a link, or changes the one with its name. Returns whether there was one.
    pub(crate) fn set_link(&mut self, link: &Link) -> Result<bool> {
        let links = self.links()?;
        let position = links.iter().position(|table| is_named(table, &link.name));
        if position.is_none() {
            links.push(Table::new());
        }
        if let Some(table) = links.get_mut(position.unwrap_or(links.len() - 1)) {
            set_text(table, "name", link.name.to_string());
            set_text(table, "address", link.address.to_string());
            set_text(table, "key", link.key.to_string());
        }
        Ok(position.is_some())
    }

    /// Returns whether there was such a link.
    pub(crate) fn remove_link(&mut self, name: &Name) -> Result<bool> {
        let links = self.links()?;
        let before = links.len();
        links.retain(|table| !is_named(table, name));
        Ok(links.len() < before)
    }

    /// Writes the file, unless the result would not load.
    pub(crate) fn save(mut self) -> Result<()> {
        self.source.text = self.document.to_string();
        Config::from_source(&self.source)?;
        // Reading has turned every line end into LF. The file's first one says what they were.
        let Source { path, text } = &self.source;
        let old = fs::read(path).in_file(path)?;
        let end = match old.iter().find(|byte| b"\r\n".contains(byte)) {
            Some(b'\r') => "\r\n",
            _ => "\n",
        };
        replace_file(path, text.replace('\n', end).as_bytes())
    }

    fn links(&mut self) -> Result<&mut ArrayOfTables> {
        let trust = self
            .document
            .entry("trust")
            .or_insert_with(toml_edit::table);
        let links = trust
            .as_table_mut()
            .map(|trust| trust.entry("link").or_insert_with(toml_edit::array));
        let links = links.and_then(|links| {
            if links.as_array().is_some_and(Array::is_empty) {
                *links = toml_edit::array();
            }
            links.as_array_of_tables_mut()
        });
        let cause = "write the links as [[trust.link]] sections, so that they can be edited";
        links.ok_or_else(|| self.source.error_at(&["trust", "link"], cause))
    }
}

fn is_named(table: &Table, name: &Name) -> bool {
    let written = table.get("name").and_then(Item::as_str);
    written.and_then(|text| text.parse::<Name>().ok()).as_ref() == Some(name)
}

/// Keeps the comment that follows the old value.
fn set_text(table: &mut Table, key: &str, text: String) {
    let mut new = value(text);
    if let (Some(old), Some(new)) = (table.get(key).and_then(Item::as_value), new.as_value_mut()) {
        *new.decor_mut() = old.decor().clone();
    }
    table[key] = new;
}

/// Replaces a file in one step. It keeps its owner and mode, and a link to it stays a link.
pub(crate) fn replace_file(path: &Path, contents: &[u8]) -> Result<()> {
    let write = || {
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let mut draft = NamedTempFile::new_in(target.parent().unwrap_or(Path::new(".")))?;
        draft.write_all(contents)?;
        if let Ok(old) = fs::metadata(&target) {
            draft.as_file().set_permissions(old.permissions())?;
            // Only root may give a file away, and only root needs to.
            let _ = fchown(draft.as_file(), Some(old.uid()), Some(old.gid()));
        }
        draft.as_file().sync_all()?;
        draft.persist(target).map(drop).map_err(|error| error.error)
    };
    write().in_file(path)
}
