//! The engine's writes: the sequence file, and records for the application's store.

use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;

use super::config::{Config, Error, Storage};
use crate::durable;
use crate::gossip::{Condition, Core};

const SEQUENCE_FILE: &str = "overlay.sequence";
const SEQUENCE_FORMAT: u8 = 1;

/// Milliseconds between writes to the store, which gathers many changes into each.
const SAVE_PERIOD: u64 = 200;

/// Milliseconds before a write that failed is tried again.
const RETRY_PERIOD: u64 = 10_000;

pub(super) struct Disk {
    storage: Option<Arc<dyn Storage>>,
    sequence_file: Option<PathBuf>,
    /// A number that could not be written, and why.
    unwritten: Option<(u64, String)>,
    store_error: Option<String>,
    damage: Option<String>,
    pub(super) next_save: u64,
}

impl Disk {
    pub(super) fn new(config: &Config, storage: Option<Arc<dyn Storage>>) -> Self {
        let folder = config.data_dir.as_ref().filter(|_| config.member.is_some());
        Self {
            storage,
            sequence_file: folder.map(|folder| folder.join(SEQUENCE_FILE)),
            unwritten: None,
            store_error: None,
            damage: None,
            next_save: 0,
        }
    }

    /// Without the file, the clock and the links keep our numbers rising.
    pub(super) fn read_sequence(&mut self) -> Result<u64, Error> {
        let Some(path) = &self.sequence_file else {
            return Ok(0);
        };
        let text = match fs::read_to_string(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(0),
            text => text.unwrap_or_default(),
        };
        let (format, number) = text.trim().split_once(' ').unwrap_or_default();
        match (format.parse(), number.parse()) {
            (Ok(SEQUENCE_FORMAT), Ok(number)) => Ok(number),
            (Ok(format), _) if format > SEQUENCE_FORMAT => Err(Error::NewerState(format)),
            _ => {
                self.damage = Some(format!(
                    "{} was unreadable, and is replaced",
                    path.display()
                ));
                Ok(0)
            }
        }
    }

    pub(super) fn restore(&mut self, core: &mut Core) -> Result<(), Error> {
        match self.storage.as_ref().map(|storage| storage.load()) {
            None => {}
            Some(Ok(records)) => {
                let damaged = core.restore(records).map_err(Error::NewerState)?;
                if damaged > 0 {
                    self.damage = Some(format!(
                        "{damaged} stored records were damaged, and are fetched again"
                    ));
                }
            }
            Some(Err(error)) => {
                self.damage = Some(format!(
                    "the stored state is unreadable, and is fetched again: {error}"
                ));
            }
        }
        Ok(())
    }

    /// A failure does not stop the announcement: a full disk must not make the node expire, and
    /// numbers from the clock or a random jump do not repeat even without the file.
    pub(super) fn write_sequence(&mut self, sequence: u64) {
        let Some(path) = &self.sequence_file else {
            return;
        };
        let text = format!("{SEQUENCE_FORMAT} {sequence}\n");
        let written = path.parent().map_or(Ok(()), fs::create_dir_all);
        let written = written.and_then(|()| durable::replace(path, text.as_bytes()));
        self.unwritten = written.err().map(|error| {
            (
                sequence,
                format!("cannot write {}: {error}", path.display()),
            )
        });
    }

    /// The core is not locked while the store works.
    pub(super) fn save(&mut self, core: &Mutex<Core>, now: u64) {
        if let Some((sequence, _)) = self.unwritten {
            self.write_sequence(sequence);
        }
        if self.store_error.take().is_some() {
            core.lock().save_everything();
        }
        let records = core.lock().take_records();
        if let Some(storage) = self.storage.as_ref().filter(|_| !records.is_empty()) {
            self.store_error = storage
                .apply(records)
                .err()
                .map(|error| format!("cannot store the overlay's state: {error}"));
        }
        let has_failed = self.store_error.is_some() || self.unwritten.is_some();
        self.next_save = now
            + if has_failed {
                RETRY_PERIOD
            } else {
                SAVE_PERIOD
            };
    }

    pub(super) fn conditions(&self) -> impl Iterator<Item = Condition> {
        let unwritten = self.unwritten.as_ref().map(|(_, text)| text);
        [
            ("sequence", unwritten),
            ("store", self.store_error.as_ref()),
            ("damage", self.damage.as_ref()),
        ]
        .into_iter()
        .filter_map(|(subject, text)| Some(Condition::new(Condition::STORAGE, subject, text?)))
    }
}
