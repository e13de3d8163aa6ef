//! State that outlives the process: standing claims, alarms, and the overlay's records.
//!
//! It is read once, at the start. Changes queue in memory, where a later one replaces an earlier,
//! and a thread writes them out. So a slow or full disk holds up no query.

mod disk;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use borsh::{BorshDeserialize, BorshSerialize};
use parking_lot::Mutex;

use crate::alarms::{Alarms, kind};
use crate::{Error, codec};
use disk::{Changes, Disk, Pairs};

/// Bytes of changes kept while the disk fails. Past that, records of new keys are lost.
const MAX_QUEUED: usize = 256 << 20;
/// A failed disk is left alone for this long, as each try opens the whole store again.
const RETRY: Duration = Duration::from_secs(5);

/// The first byte of a key.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    Alarms = b'a' as isize,
    /// Single records, by name.
    Node = b'n' as isize,
    Overlay = b'o' as isize,
    Zones = b'z' as isize,
}

/// The changes not yet on disk.
#[derive(Default)]
pub(crate) struct Queue {
    changes: Mutex<(Changes, usize)>,
    /// `None`: there is no disk, and changes are dropped.
    wake: Option<SyncSender<()>>,
}

impl Queue {
    pub(crate) fn put<T: BorshSerialize>(&self, table: Table, key: &[u8], value: Option<&T>) {
        self.put_bytes(table, key, value.map(codec::encode));
    }

    fn put_bytes(&self, table: Table, key: &[u8], value: Option<Vec<u8>>) {
        if self.wake.is_none() {
            return;
        }
        let key = [&[table as u8], key].concat();
        let size = |value: &Option<Vec<u8>>| key.len() + value.as_ref().map_or(0, Vec::len);
        let (changes, bytes) = &mut *self.changes.lock();
        let replaced = changes.get(&key).map(size);
        if replaced.is_some() || *bytes < MAX_QUEUED {
            *bytes = (*bytes + size(&value)).saturating_sub(replaced.unwrap_or(0));
            changes.insert(key, value);
        }
        self.wake();
    }

    fn wake(&self) {
        // A full channel means that the writer is already due to run.
        let _ = self.wake.as_ref().map(|wake| wake.try_send(()));
    }
}

/// A node's stored state. Clones share it.
#[derive(Clone)]
pub struct Store(Arc<Inner>);

struct Inner {
    queue: Arc<Queue>,
    /// With the time of the last failure, if writing fails.
    disk: Option<Mutex<(Disk, Option<Instant>)>>,
    /// What was read at the start and is not yet taken.
    loaded: Mutex<Pairs>,
    alarms: Alarms,
}

impl Store {
    /// Opens `data_dir/store`, or makes it. This blocks.
    ///
    /// A damaged store is set aside, and one that cannot be written is done without. Each raises
    /// an alarm and is no error.
    pub fn open(data_dir: &Path) -> Result<Self, Error> {
        let (disk, found) = Disk::open(data_dir.join("store"))?;
        let (wake, woken) = sync_channel(1);
        let store = Self::assemble(Some((disk, wake)), found.pairs);
        match found.damage {
            Some(text) => store.alarms().raise(kind::STORE_DAMAGED, "store", text),
            None => store.alarms().clear(kind::STORE_DAMAGED, "store"),
        }
        store.0.commit(true);
        let weak: Weak<Inner> = Arc::downgrade(&store.0);
        let write = move || {
            while let Some(inner) = woken.recv().ok().and_then(|()| weak.upgrade()) {
                inner.commit(false);
            }
        };
        let thread = std::thread::Builder::new().name("store".into());
        thread.spawn(write).map_err(Error::Thread)?;
        Ok(store)
    }

    /// A store that keeps nothing past the end of the process.
    pub fn in_memory() -> Self {
        Self::assemble(None, Vec::new())
    }

    fn assemble(disk: Option<(Disk, SyncSender<()>)>, mut loaded: Pairs) -> Self {
        let (disk, wake) = disk.unzip();
        let queue = Arc::new(Queue {
            wake,
            ..Queue::default()
        });
        let stored = take(&mut loaded, Table::Alarms).into_iter();
        let alarms = stored.filter_map(|(_, value)| codec::decode(&value));
        Self(Arc::new(Inner {
            alarms: Alarms::new(queue.clone(), alarms),
            queue,
            disk: disk.map(|disk| Mutex::new((disk, None))),
            loaded: Mutex::new(loaded),
        }))
    }

    /// The node's alarms.
    pub fn alarms(&self) -> &Alarms {
        &self.0.alarms
    }

    /// Writes out all that is queued. This blocks. A failure raises an alarm.
    pub fn flush(&self) {
        self.0.commit(false);
    }

    /// Has the writer try again, if anything is queued.
    pub(crate) fn retry(&self) {
        self.0.queue.wake();
    }

    pub(crate) fn put<T: BorshSerialize>(&self, table: Table, key: &[u8], value: Option<&T>) {
        self.0.queue.put(table, key, value);
    }

    /// Hands over a table as it was at the start. Records that do not decode are dropped.
    pub(crate) fn take<T: BorshDeserialize>(&self, table: Table) -> Vec<(Vec<u8>, T)> {
        let pairs = take(&mut self.0.loaded.lock(), table).into_iter();
        let decode = |(key, value): (Vec<u8>, Vec<u8>)| {
            let decoded = codec::decode(&value);
            if decoded.is_none() {
                let text = "a stored record could not be read, and was dropped";
                self.alarms().raise(kind::STORE_DAMAGED, "store", text);
                self.0.queue.put_bytes(table, &key, None);
            }
            Some((key, decoded?))
        };
        pairs.filter_map(decode).collect()
    }
}

fn take(loaded: &mut Pairs, table: Table) -> Pairs {
    let ours = loaded.extract_if(.., |(key, _)| key.first() == Some(&(table as u8)));
    let pairs = ours
        .map(|(key, value)| (key[1..].to_vec(), value))
        .collect();
    loaded.shrink_to_fit();
    pairs
}

impl Inner {
    fn commit(&self, even_if_empty: bool) {
        let Some(disk) = &self.disk else { return };
        let (disk, failed_at) = &mut *disk.lock();
        if failed_at.is_some_and(|at| at.elapsed() < RETRY) {
            return;
        }
        let (mut changes, bytes) = std::mem::take(&mut *self.queue.changes.lock());
        if changes.is_empty() && !even_if_empty {
            return;
        }
        match disk.commit(&changes) {
            Ok(damage) => {
                *failed_at = None;
                self.alarms.clear(kind::STORE_FAILING, "store");
                if let Some(text) = damage {
                    self.alarms.raise(kind::STORE_DAMAGED, "store", text);
                }
            }
            Err(error) => {
                *failed_at = Some(Instant::now());
                {
                    let mut queued = self.queue.changes.lock();
                    changes.append(&mut queued.0);
                    *queued = (changes, bytes + queued.1);
                }
                let folder = disk.folder().display();
                let text = format!("cannot write {folder}: {error}; changes are kept in memory");
                self.alarms.raise(kind::STORE_FAILING, "store", text);
            }
        }
    }
}

/// The overlay's part of the store.
pub(crate) struct OverlayRecords(pub(crate) Store);

impl trustnet::Storage for OverlayRecords {
    fn load(&self) -> io::Result<Pairs> {
        Ok(take(&mut self.0.0.loaded.lock(), Table::Overlay))
    }

    /// Never fails: what cannot be written stays queued, under the store's own alarm.
    fn apply(&self, changes: Vec<(Vec<u8>, Option<Vec<u8>>)>) -> io::Result<()> {
        let inner = &self.0.0;
        // Holding the disk keeps the writer from committing half of these.
        let disk = inner.disk.as_ref().map(Mutex::lock);
        for (key, value) in changes {
            inner.queue.put_bytes(Table::Overlay, &key, value);
        }
        drop(disk);
        inner.commit(false);
        Ok(())
    }
}
