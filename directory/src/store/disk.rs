//! The one place that knows of sled.
//!
//! The folder holds `format` (a version, and our lock), `db/`, and `commits`. Sled silently drops
//! a damaged tail of its log, so the count of commits is kept both inside it and beside it.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;
use std::panic::catch_unwind;
use std::path::{Path, PathBuf};

use crate::Error;

const FORMAT: u32 = 1;
/// Bytes of page cache. Records are read once, at the start, so more would be wasted.
const CACHE: u64 = 256 * 1024;
const COMMITS_KEY: &[u8] = b"\0commits";

/// New values by key; `None` deletes.
pub(super) type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;
pub(super) type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

pub(super) struct Disk {
    folder: PathBuf,
    /// `None` after a failure: sled refuses all further work until it is opened again.
    db: Option<sled::Db>,
    commits: u64,
    lock: Option<File>,
}

/// Why the records could not be read.
enum Fault {
    Damaged(String),
    /// The records may be fine, but are out of reach.
    Io(io::Error),
}

impl From<sled::Error> for Fault {
    fn from(error: sled::Error) -> Self {
        use io::ErrorKind::{InvalidData, UnexpectedEof};
        match error {
            sled::Error::Io(e) if !matches!(e.kind(), InvalidData | UnexpectedEof) => Self::Io(e),
            other => Self::Damaged(other.to_string()),
        }
    }
}

/// What was found in the folder.
#[derive(Default)]
pub(super) struct Found {
    pub(super) pairs: Pairs,
    pub(super) damage: Option<String>,
}

impl Disk {
    /// Opens the folder. One that cannot be written is no error here; `commit` reports it.
    pub(super) fn open(folder: PathBuf) -> Result<(Self, Found), Error> {
        let format = fs::read_to_string(folder.join("format")).unwrap_or_default();
        if let Ok(found) = format.trim().parse()
            && found > FORMAT
        {
            let path = folder;
            return Err(Error::NewerStore { path, found });
        }
        let mut disk = Self {
            folder,
            db: None,
            commits: 0,
            lock: None,
        };
        match disk.connect() {
            Ok(found) => Ok((disk, found)),
            Err(_) if disk.is_locked_by_another() => Err(Error::StoreInUse(disk.folder)),
            Err(_) => {
                let pairs = disk.read_a_copy().unwrap_or_default();
                let damage = None;
                Ok((disk, Found { pairs, damage }))
            }
        }
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Writes all of the changes or none. On return they survive the death of the process.
    /// Gives a note of damage, if the store had to be opened again and was found damaged.
    pub(super) fn commit(&mut self, changes: &Changes) -> io::Result<Option<String>> {
        let damage = match self.db {
            Some(_) => None,
            None => self.connect()?.damage,
        };
        let db = self.db.take().ok_or(io::ErrorKind::NotConnected)?;
        let commits = (self.commits + 1).to_be_bytes();
        let mut batch = sled::Batch::default();
        batch.insert(COMMITS_KEY, &commits);
        for (key, value) in changes {
            match value {
                Some(value) => batch.insert(&key[..], &value[..]),
                None => batch.remove(&key[..]),
            }
        }
        let written = db.apply_batch(batch).and_then(|()| db.flush());
        written.map_err(|error| match error {
            // Sled has turned the message into debug output.
            sled::Error::Io(error) => io::Error::from(error.kind()),
            other => other.into(),
        })?;
        (self.db, self.commits) = (Some(db), self.commits + 1);
        open_file(&self.folder.join("commits"))?.write_all_at(&commits, 0)?;
        Ok(damage)
    }

    fn is_locked_by_another(&self) -> bool {
        let busy = |file: File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        self.lock.is_none() && File::open(self.folder.join("format")).is_ok_and(busy)
    }

    fn connect(&mut self) -> io::Result<Found> {
        if self.lock.is_none() {
            fs::create_dir_all(&self.folder)?;
            let file = open_file(&self.folder.join("format"))?;
            file.try_lock()?;
            file.write_all_at(format!("{FORMAT}\n").as_bytes(), 0)?;
            self.lock = Some(file);
        }
        let counted = fs::read(self.folder.join("commits")).unwrap_or_default();
        let mut found = Found::default();
        let cause = match read(&self.folder.join("db")) {
            Ok((db, pairs, commits)) if commits >= number(&counted) => {
                (self.db, self.commits, found.pairs) = (Some(db), commits, pairs);
                return Ok(found);
            }
            Ok((_, pairs, _)) => {
                // Each commit is whole, so what is left is a true, older state.
                found.pairs = pairs;
                "its latest records are missing".to_owned()
            }
            Err(Fault::Damaged(cause)) => cause,
            Err(Fault::Io(error)) => return Err(error),
        };
        let aside = self.set_aside()?;
        found.damage = Some(format!(
            "the store was damaged ({cause}); it was moved to {}, and is being refilled from the links",
            aside.display()
        ));
        let db = configure(&self.folder.join("db")).open()?;
        (self.db, self.commits) = (Some(db), 0);
        let salvaged = found.pairs.iter().cloned();
        self.commit(&salvaged.map(|(key, value)| (key, Some(value))).collect())?;
        Ok(found)
    }

    /// Only the latest damaged store is kept, so that a bad disk does not also fill up.
    fn set_aside(&self) -> io::Result<PathBuf> {
        let aside = self.folder.join("damaged");
        let unless_absent = |result: io::Result<()>| match result {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            other => other,
        };
        unless_absent(fs::remove_dir_all(&aside))?;
        unless_absent(fs::rename(self.folder.join("db"), &aside))?;
        unless_absent(fs::remove_file(self.folder.join("commits")))?;
        Ok(aside)
    }

    /// Sled cannot open without writing, so a full or read-only disk is read by way of a copy.
    fn read_a_copy(&self) -> Option<Pairs> {
        let copy = tempfile::tempdir().ok()?;
        copy_folder(&self.folder.join("db"), copy.path()).ok()?;
        read(copy.path()).ok().map(|(_, pairs, _)| pairs)
    }
}

fn configure(path: &Path) -> sled::Config {
    let config = sled::Config::new().path(path);
    config.cache_capacity(CACHE).flush_every_ms(None)
}

fn read(path: &Path) -> Result<(sled::Db, Pairs, u64), Fault> {
    remove_unfinished_snapshots(path).map_err(Fault::Io)?;
    let attempt = catch_unwind(|| {
        let db = configure(path).open()?;
        let (mut pairs, mut commits) = (Vec::new(), 0);
        for pair in db.iter() {
            match pair? {
                (key, value) if key == COMMITS_KEY => commits = number(&value),
                (key, value) => pairs.push((key.to_vec(), value.to_vec())),
            }
        }
        Ok((db, pairs, commits))
    });
    attempt.unwrap_or_else(|_| Err(Fault::Damaged("it cannot be parsed".into())))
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

fn number(bytes: &[u8]) -> u64 {
    bytes.try_into().map_or(0, u64::from_be_bytes)
}

fn open_file(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.create(true).truncate(false).write(true).open(path)
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        match entry.file_type()?.is_dir() {
            true => copy_folder(&entry.path(), &target)?,
            false => {
                io::copy(&mut File::open(entry.path())?, &mut File::create(target)?).map(drop)?
            }
        }
    }
    Ok(())
}
