//! What can go wrong for the directory's owner.

use std::path::PathBuf;

use transport::Name;

/// Why the directory could not start, or could not do as it was told.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store was written by a later version. Nothing in it was touched.
    #[error("{}: written by a newer dsecdns (format {found}); upgrade, or use another data_dir", path.display())]
    #[allow(missing_docs, reason = "the message shows them")]
    NewerStore { path: PathBuf, found: u32 },
    /// Another process has the store open.
    #[error("{}: another dsecdns is using this data_dir", .0.display())]
    StoreInUse(PathBuf),
    /// The store's writer could not be started.
    #[error("cannot start a thread: {0}")]
    Thread(std::io::Error),
    /// The mode is fixed when the directory starts.
    #[error("a change of mode needs a restart")]
    ModeChanged,
    /// A member has to know the graph, as it speaks for others.
    #[error("a member must have mode = \"active\"; the other modes are for observers")]
    MemberNotActive,
    /// There is nothing to release.
    #[error("{0} has no standing claim")]
    NotStanding(Name),
    /// The overlay could not start.
    #[error(transparent)]
    Overlay(#[from] trustnet::Error),
}
