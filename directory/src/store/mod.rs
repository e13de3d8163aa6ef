//! State that outlives the process: standing claims, alarms, and the overlay's records.
//!
//! It is read once, at the start. Changes queue in memory, where a later one replaces an earlier,
//! and a thread writes them out. So a slow or full disk holds up no query.

mod db;
mod disk;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use borsh::{BorshDeserialize, BorshSerialize};
use parking_lot::{Condvar, Mutex};

use crate::alarms::{Alarms, kind};
use crate::{Error, codec};
use db::{Changes, Pairs};
use disk::Disk;

/// Bytes of changes kept while the disk fails. Past that, records of new keys are lost.
const MAX_QUEUED: usize = 256 << 20;
/// How long a write is waited for. After that the node goes on without it.
const STALL: Duration = Duration::from_secs(30);

/// The first byte of a key.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    Alarms = b'a' as isize,
    /// One record, while lost zones are being recovered: the seconds for which that has gone on.
    Loss = b'l' as isize,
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
        self.put_all(table, [(key.to_vec(), value.map(codec::encode))]);
    }

    /// They go into one commit.
    fn put_all(&self, table: Table, all: impl IntoIterator<Item = (Vec<u8>, Option<Vec<u8>>)>) {
        if self.wake.is_none() {
            return;
        }
        let (changes, bytes) = &mut *self.changes.lock();
        for (mut key, value) in all {
            key.insert(0, table as u8);
            let replaced = changes.get(&key).map(|old| size((&key, old)));
            if replaced.is_some() || *bytes < MAX_QUEUED {
                *bytes = (*bytes + size((&key, &value))).saturating_sub(replaced.unwrap_or(0));
                changes.insert(key, value);
            }
        }
        self.wake();
    }

    /// Takes back changes that could not be written. Later ones replace them.
    fn put_back(&self, mut changes: Changes) {
        let mut queued = self.changes.lock();
        changes.append(&mut queued.0);
        let bytes = changes.iter().map(size).sum();
        *queued = (changes, bytes);
    }

    fn wake(&self) {
        // A full channel means that the writer is already due to run.
        let _ = self.wake.as_ref().map(|wake| wake.try_send(()));
    }
}

fn size((key, value): (&Vec<u8>, &Option<Vec<u8>>)) -> usize {
    key.len() + value.as_ref().map_or(0, Vec::len)
}

/// How far the writer has got with the flushes, which are numbered.
#[derive(Default)]
struct Progress {
    asked: u64,
    done: u64,
    stalled: bool,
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
    progress: Mutex<Progress>,
    progressed: Condvar,
    /// The record of [`Table::Loss`].
    loss: Mutex<Option<u64>>,
}

impl Store {
    /// Opens `data_dir/store`, or makes it. This blocks.
    ///
    /// A damaged store is set aside, and one that cannot be written is done without. Each raises
    /// an alarm and is no error.
    pub fn open(data_dir: &Path) -> Result<Self, Error> {
        let (mut disk, pairs) = Disk::open(data_dir.join("store"))?;
        let ((wake, woken), damage) = (sync_channel(1), disk.damage.take());
        let store = Self::assemble(Some((disk, wake)), pairs);
        match damage {
            Some(text) => store.note_loss(&text),
            None => store.alarms().clear(kind::STORE_DAMAGED, "store"),
        }
        store.0.commit(true);
        let weak: Weak<Inner> = Arc::downgrade(&store.0);
        let write = move || {
            while let Some(inner) = woken.recv().ok().and_then(|()| weak.upgrade()) {
                let asked = inner.progress.lock().asked;
                inner.commit(false);
                let mut progress = inner.progress.lock();
                (progress.done, progress.stalled) = (asked, false);
                inner.progressed.notify_all();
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
        let loss = take(&mut loaded, Table::Loss).pop();
        Self(Arc::new(Inner {
            loss: Mutex::new(loss.map(|(_, waited)| codec::decode(&waited).unwrap_or(0))),
            progress: Mutex::default(),
            progressed: Condvar::new(),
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

    /// Writes out all that is queued. This blocks, for 30 s at most. A failure raises an alarm.
    pub fn flush(&self) {
        self.flush_within(STALL);
    }

    fn flush_within(&self, time: Duration) {
        let inner = &*self.0;
        if inner.disk.is_none() {
            return;
        }
        let mut progress = inner.progress.lock();
        progress.asked += 1;
        let asked = progress.asked;
        inner.queue.wake();
        let waits = |progress: &mut Progress| progress.done < asked && !progress.stalled;
        let waited = inner.progressed.wait_while_for(&mut progress, waits, time);
        if waited.timed_out() {
            progress.stalled = true;
            let text = "a write does not end; changes are kept in memory";
            inner.alarms.raise(kind::STORE_FAILING, "store", text);
        }
    }

    /// If records were lost and are not yet recovered, the seconds for which they were waited for.
    pub(crate) fn loss(&self) -> Option<u64> {
        *self.0.loss.lock()
    }

    /// Changes that figure, or with `None`, ends the loss. One that has ended stays so.
    pub(crate) fn update_loss(&self, waited: Option<u64>) {
        let mut loss = self.0.loss.lock();
        if loss.is_some() {
            *loss = waited;
            self.put(Table::Loss, &[], waited.as_ref());
        }
    }

    fn note_loss(&self, text: &str) {
        *self.0.loss.lock() = Some(0);
        self.update_loss(Some(0));
        self.alarms().raise(kind::STORE_DAMAGED, "store", text);
    }

    /// Drops a record that makes no sense.
    pub(crate) fn discard(&self, table: Table, key: &[u8]) {
        self.note_loss("a stored record could not be read, and was dropped");
        self.put::<u8>(table, key, None);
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
                self.discard(table, &key);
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
        if failed_at.is_some_and(|at| at.elapsed() < disk.pause()) {
            return;
        }
        let (changes, _) = std::mem::take(&mut *self.queue.changes.lock());
        if changes.is_empty() && !even_if_empty {
            return;
        }
        match disk.commit(&changes) {
            Ok(()) => {
                *failed_at = None;
                self.alarms.clear(kind::STORE_FAILING, "store");
            }
            Err(error) => {
                *failed_at = Some(Instant::now());
                self.queue.put_back(changes);
                let folder = disk.folder().display();
                let text = format!("cannot write {folder}: {error}; changes are kept in memory");
                self.alarms.raise(kind::STORE_FAILING, "store", text);
            }
        }
        // What is in force is whole. It is the next start that finds the loss on record.
        if let Some(text) = disk.damage.take() {
            self.alarms.raise(kind::STORE_DAMAGED, "store", text);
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
        self.0.0.queue.put_all(Table::Overlay, changes);
        self.0.flush();
        Ok(())
    }
}
