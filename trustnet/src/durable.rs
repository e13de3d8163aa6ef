//! Small private files that survive a crash or a power cut whole, or not at all.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

/// Writes a new file with mode 0600, and fails if the name is taken.
pub(crate) fn create(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Unlike a rename, a link refuses to replace a file.
    install(path, bytes, |draft| fs::hard_link(draft, path))
}

/// Replaces a file in one step. The new one has mode 0600 and the owner of the old.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    install(&path, bytes, |draft| fs::rename(draft, &path))
}

fn is_at(file: &File, path: &Path) -> bool {
    let found = file.metadata().ok().zip(fs::metadata(path).ok());
    found.is_some_and(|(open, named)| open.ino() == named.ino())
}

/// Locks a draft, so that two writers cannot install each other's half-written one.
fn claim(file: &File, draft: &Path) -> io::Result<()> {
    if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || !is_at(file, draft) {
        return Err(io::Error::other("another process is writing it"));
    }
    Ok(())
}

fn install(path: &Path, bytes: &[u8], name: impl Fn(&Path) -> io::Result<()>) -> io::Result<()> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".draft");
    let draft = PathBuf::from(draft);
    // A crash may have left one. If it cannot be removed, creating it reports why.
    if let Ok(stale) = File::open(&draft) {
        claim(&stale, &draft)?;
        let _ = fs::remove_file(&draft);
    }
    let mut options = OpenOptions::new();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&draft)?;
    claim(&file, &draft)?;
    if let Ok(old) = fs::metadata(path) {
        // Only root may give a file away, and only root needs to.
        let _ = fchown(&file, Some(old.uid()), Some(old.gid()));
    }
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    let named = written.and_then(|()| name(&draft));
    if is_at(&file, &draft) {
        let _ = fs::remove_file(&draft);
    }
    named?;
    let folder = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_draft_is_replaced_only_once_its_writer_is_gone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        create(&path, b"old").unwrap();
        let draft = File::create(folder.path().join("key.draft")).unwrap();
        draft.lock().unwrap();
        let error = replace(&path, b"new").unwrap_err();
        assert_eq!(error.to_string(), "another process is writing it");
        assert_eq!(fs::read(&path).unwrap(), b"old");
        drop(draft);
        replace(&path, b"new").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
