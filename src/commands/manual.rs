//! `completions` and `man`, made from the command line's own definition.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Cli;
use crate::error::{InFile, Result};

pub(crate) fn completions(shell: Shell) -> Result<()> {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "dsecdns", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub(crate) fn pages(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).in_file(folder)?;
    clap_mangen::generate_to(Cli::command(), folder).in_file(folder)
}
