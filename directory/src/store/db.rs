//! The one place that knows of sled, and of where it does less than its docs say.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

/// Bytes of page cache. Records are read once, at the start, so more would be wasted.
const CACHE: u64 = 256 * 1024;
const TALLY_KEY: &[u8] = b"\0commits";

/// New values by key; `None` deletes.
pub(super) type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;
pub(super) type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

pub(super) struct Db {
    tree: sled::Db,
    path: PathBuf,
    pub(super) commits: u64,
    /// The sum of the records' hashes. Sled skips a damaged stretch of its log without a word, and
    /// keeps what was written after it, the count of commits too.
    sum: u64,
    /// The number of the last of sled's files for large pages that was synced.
    synced_blob: u64,
}

/// Why the records could not be read.
pub(super) enum Fault {
    /// With the records that are left.
    Damaged(String, Pairs),
    /// The records may be fine, but are out of reach.
    Io(io::Error),
}

impl From<sled::Error> for Fault {
    fn from(error: sled::Error) -> Self {
        use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
        match error {
            sled::Error::Io(e) if !matches!(e.kind(), InvalidData | NotFound | UnexpectedEof) => {
                Self::Io(e)
            }
            other => Self::Damaged(other.to_string(), Vec::new()),
        }
    }
}

impl Db {
    /// Opens or makes a database, which must have had at least this many commits.
    pub(super) fn open(path: &Path, commits: u64) -> Result<(Self, Pairs), Fault> {
        remove_unfinished_snapshots(path).map_err(Fault::Io)?;
        let attempt = catch_unwind(|| Self::read(path, commits));
        attempt.unwrap_or_else(|_| Err(Fault::Damaged("it cannot be parsed".into(), Vec::new())))
    }

    fn read(path: &Path, least: u64) -> Result<(Self, Pairs), Fault> {
        let config = sled::Config::new().path(path).cache_capacity(CACHE);
        let tree = config.flush_every_ms(None).open()?;
        let (mut pairs, mut tally) = (Vec::new(), Vec::new());
        for pair in tree.iter() {
            match pair? {
                (key, value) if key == TALLY_KEY => tally = value.to_vec(),
                (key, value) => pairs.push((key.to_vec(), value.to_vec())),
            }
        }
        let hashes = pairs.iter().map(|(key, value)| hash(key, value));
        let sum = hashes.fold(0, u64::wrapping_add);
        let mut numbers = tally.as_chunks().0.iter().copied().map(u64::from_be_bytes);
        let commits = numbers.next().unwrap_or(0);
        // The first stores of this format have no sum.
        if commits < least || numbers.next().is_some_and(|stored| stored != sum) {
            return Err(Fault::Damaged("records are missing".into(), pairs));
        }
        let db = Self {
            tree,
            path: path.to_owned(),
            commits,
            sum,
            synced_blob: 0,
        };
        Ok((db, pairs))
    }

    /// Writes the changes, and syncs them. After an error, call [`close`](Self::close).
    pub(super) fn commit(&mut self, changes: &Changes) -> io::Result<()> {
        let attempt = catch_unwind(AssertUnwindSafe(|| self.write(changes)));
        match attempt.map_err(|_| io::Error::other("the database failed"))? {
            Ok(()) => self.sync(),
            // Sled has turned the message into debug output.
            Err(sled::Error::Io(error)) => Err(error.kind().into()),
            Err(other) => Err(other.into()),
        }
    }

    fn write(&mut self, changes: &Changes) -> sled::Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in changes {
            let old = self.tree.get(key)?.map_or(0, |old| hash(key, &old));
            let new = value.as_ref().map_or(0, |new| hash(key, new));
            self.sum = self.sum.wrapping_sub(old).wrapping_add(new);
            match value {
                Some(value) => batch.insert(&key[..], &value[..]),
                None => batch.remove(&key[..]),
            }
        }
        self.commits = self.commits.saturating_add(1);
        let tally = [self.commits, self.sum].map(u64::to_be_bytes);
        batch.insert(TALLY_KEY, tally.concat());
        self.tree.apply_batch(batch)?;
        self.tree.flush().map(drop)
    }

    /// On Linux sled's `flush` is `sync_file_range`, which promises nothing after a power cut. Its
    /// files for large pages get not even that.
    fn sync(&mut self) -> io::Result<()> {
        let (blobs, synced) = (self.path.join("blobs"), self.synced_blob);
        for entry in fs::read_dir(&blobs)? {
            let name = entry?.file_name();
            let number = name.to_str().and_then(|name| name.parse().ok());
            // Sled may have deleted it meanwhile.
            if let Some(number) = number.filter(|number| *number > synced)
                && let Ok(blob) = File::open(blobs.join(name))
            {
                blob.sync_data()?;
                self.synced_blob = self.synced_blob.max(number);
            }
        }
        if self.synced_blob > synced {
            File::open(blobs)?.sync_all()?;
        }
        File::open(self.path.join("db"))?.sync_data()
    }

    /// Closes it after a failed commit. False if it had to be left open; see [`unlock`].
    ///
    /// Sled does not note a failure to write a large page. Dropping it would then wait for that
    /// page for ever, under a lock that every database in the process needs.
    pub(super) fn close(self) -> bool {
        let knows = self.tree.context.global_error().is_err();
        if !knows {
            std::mem::forget(self.tree);
        }
        knows
    }
}

/// Puts a copy in the place of the log that a database which was left open has locked.
pub(super) fn unlock(path: &Path) -> io::Result<()> {
    let (log, draft) = (path.join("db"), path.join("db.new"));
    let old = match File::options().write(true).open(&log) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        other => other?,
    };
    let copied = fs::copy(&log, &draft).and_then(|_| File::open(&draft)?.sync_all());
    if let Err(error) = copied.and_then(|()| fs::rename(&draft, &log)) {
        let _ = fs::remove_file(&draft);
        return Err(error);
    }
    File::open(path)?.sync_all()?;
    // It stays open, and would keep its room.
    old.set_len(0)
}

/// Sled writes a snapshot as it opens. If a full disk or a kill cuts that short, it takes the
/// fragment for its latest snapshot the next time, and reports a sound store as corrupt.
fn remove_unfinished_snapshots(path: &Path) -> io::Result<()> {
    let files = fs::read_dir(path).into_iter().flatten().flatten();
    let paths = files.map(|file| file.path());
    let mut unfinished =
        paths.filter(|path| path.extension().is_some_and(|end| end == "generating"));
    unfinished.try_for_each(fs::remove_file)
}

/// FNV-1a. It guards against accidents only, and being stored, must never change.
fn hash(key: &[u8], value: &[u8]) -> u64 {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    key.iter().chain(value).fold(0xcbf2_9ce4_8422_2325, step)
}
