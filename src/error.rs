//! The failure of a command: one line for the user, and exit status 1.

use std::path::Path;
use std::{fmt, io};

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub(crate) struct Error {
    text: String,
    closed_pipe: bool,
}

impl Error {
    pub(crate) fn new(text: impl fmt::Display) -> Self {
        Self {
            text: text.to_string(),
            closed_pipe: false,
        }
    }

    /// A failure whose cause the command has already printed.
    pub(crate) fn reported() -> Self {
        Self::new("")
    }

    /// Whether the reader of our output went away, as `head` does.
    pub(crate) fn is_closed_pipe(&self) -> bool {
        self.closed_pipe
    }
}

impl<E: std::error::Error + 'static> From<E> for Error {
    fn from(error: E) -> Self {
        let io = (&error as &dyn std::error::Error).downcast_ref::<io::Error>();
        let closed_pipe = io.is_some_and(|io| io.kind() == io::ErrorKind::BrokenPipe);
        Self {
            text: error.to_string(),
            closed_pipe,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Names the file that a failure is about.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: fmt::Display> InFile<T> for std::result::Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::new(format_args!("{}: {cause}", path.display())))
    }
}
