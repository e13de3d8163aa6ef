//! The store's folder, and what is done when it is damaged or cannot be written.
//!
//! It holds `format` (a version, and our lock), `db/`, and `commits`. Sled silently drops a damaged
//! tail of its log, so the count of commits is kept both inside it and beside it.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Table;
use super::db::{self, Changes, Db, Fault, Pairs};
use crate::{Error, codec};

const FORMAT: u32 = 1;
/// A failed disk is left alone for this long, as each try opens the whole store again.
const RETRY: Duration = Duration::from_secs(5);

pub(super) struct Disk {
    folder: PathBuf,
    /// `None` after a failure: sled refuses all further work until it is opened again.
    db: Option<Db>,
    lock: Option<File>,
    /// How many databases had to be left open, and whether the last one still locks the log.
    left_open: (u32, bool),
    /// Damage that was found and is not yet reported.
    pub(super) damage: Option<String>,
}

impl Disk {
    /// Opens the folder. One that cannot be written is no error here; `commit` reports it.
    pub(super) fn open(folder: PathBuf) -> Result<(Self, Pairs), Error> {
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
            lock: None,
            left_open: (0, false),
            damage: None,
        };
        let pairs = match disk.connect() {
            Ok(pairs) => pairs,
            Err(_) if disk.is_locked_by_another() => return Err(Error::StoreInUse(disk.folder)),
            Err(_) => disk.read_a_copy(),
        };
        Ok((disk, pairs))
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// The pause after a failure. Each database left open costs memory, and so doubles it.
    pub(super) fn pause(&self) -> Duration {
        RETRY * (1 << self.left_open.0.saturating_sub(1).min(10))
    }

    /// Writes the changes. On return they are synced.
    pub(super) fn commit(&mut self, changes: &Changes) -> io::Result<()> {
        if self.db.is_none() {
            self.connect()?;
        }
        let mut db = self.db.take().ok_or(ErrorKind::NotConnected)?;
        if let Err(error) = db.commit(changes) {
            if !db.close() {
                self.left_open = (self.left_open.0.saturating_add(1), true);
            }
            return Err(error);
        }
        let commits = self.db.insert(db).commits.to_be_bytes();
        // It needs no sync: a count that lags raises no false alarm.
        let file = open_file(&self.folder.join("commits"))?;
        file.write_all_at(&commits, 0)?;
        file.set_len(commits.len() as u64)
    }

    fn is_locked_by_another(&self) -> bool {
        let busy = |file: File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        self.lock.is_none() && File::open(self.folder.join("format")).is_ok_and(busy)
    }

    fn connect(&mut self) -> io::Result<Pairs> {
        let (path, count) = (self.folder.join("db"), self.folder.join("commits"));
        if self.lock.is_none() {
            fs::create_dir_all(&self.folder)?;
            let file = open_file(&self.folder.join("format"))?;
            file.try_lock()?;
            file.write_all_at(format!("{FORMAT}\n").as_bytes(), 0)?;
            self.lock = Some(file);
        }
        if self.left_open.1 {
            db::unlock(&path)?;
            self.left_open.1 = false;
        }
        if self.is_new() {
            // The count comes first and whole, so that a database without one means damage.
            let draft = count.with_extension("new");
            fs::write(&draft, 0u64.to_be_bytes())?;
            File::open(&draft)?.sync_all()?;
            fs::rename(draft, count)?;
        }
        match self.counted().and_then(|least| Db::open(&path, least)) {
            Ok((db, pairs)) => {
                self.db = Some(db);
                Ok(pairs)
            }
            Err(Fault::Damaged(cause, pairs)) => self.start_anew(&cause, pairs),
            Err(Fault::Io(error)) => Err(error),
        }
    }

    fn is_new(&self) -> bool {
        let absent = |name| fs::metadata(self.folder.join(name)).is_err_and(|e| is_absent(&e));
        absent("db") && absent("commits")
    }

    /// The commits that the database must have. If that is not known, no database has enough.
    fn counted(&self) -> Result<u64, Fault> {
        match fs::read(self.folder.join("commits")) {
            Ok(bytes) => Ok(bytes.try_into().map_or(u64::MAX, u64::from_be_bytes)),
            Err(error) if is_absent(&error) => Ok(u64::MAX),
            Err(error) => Err(Fault::Io(error)),
        }
    }

    /// Moves the database aside, and makes one of what is left. Only the latest damaged one is kept,
    /// so that a bad disk does not also fill up.
    fn start_anew(&mut self, cause: &str, pairs: Pairs) -> io::Result<Pairs> {
        let (path, aside) = (self.folder.join("db"), self.folder.join("damaged"));
        // Until the loss is on record in the new database, an empty count stands for it.
        File::create(self.folder.join("commits"))?.sync_all()?;
        let unless_absent = |result: io::Result<()>| match result {
            Err(error) if is_absent(&error) => Ok(()),
            other => other,
        };
        unless_absent(fs::remove_dir_all(&aside))?;
        unless_absent(fs::rename(&path, &aside))?;
        let aside = aside.display();
        self.damage = Some(format!(
            "the store was damaged ({cause}), and was moved to {aside}"
        ));
        self.db = match Db::open(&path, 0) {
            Ok((db, _)) => Some(db),
            Err(Fault::Io(error)) => return Err(error),
            Err(Fault::Damaged(cause, _)) => return Err(io::Error::other(cause)),
        };
        let loss = (vec![Table::Loss as u8], codec::encode(&0u64));
        let records = pairs.iter().cloned().chain([loss]);
        self.commit(&records.map(|(key, value)| (key, Some(value))).collect())?;
        Ok(pairs)
    }

    /// Sled cannot open without writing, so a full or read-only disk is read by way of a copy.
    fn read_a_copy(&mut self) -> Pairs {
        let least = self.counted();
        if self.is_new() || matches!(least, Ok(0)) {
            return Vec::new();
        }
        let read = least.and_then(|least| {
            let copy = tempfile::tempdir().map_err(Fault::Io)?;
            copy_folder(&self.folder.join("db"), copy.path()).map_err(Fault::Io)?;
            Db::open(copy.path(), least).map(|(_, pairs)| pairs)
        });
        let (cause, pairs) = match read {
            Ok(pairs) => return pairs,
            Err(Fault::Damaged(cause, pairs)) => (cause, pairs),
            Err(Fault::Io(error)) => (error.to_string(), Vec::new()),
        };
        let text = format!("the store cannot be read whole ({cause})");
        self.damage.get_or_insert(text);
        pairs
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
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
