//! The `dsecdns` command.

mod admin;
mod cli;
mod commands;
mod config;
mod control;
mod demo;
mod error;
mod logging;
mod node;
mod output;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match cli::Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is_closed_pipe() => ExitCode::SUCCESS,
        Err(error) => {
            for line in error.to_string().lines() {
                let _ = writeln!(io::stderr(), "{}", output::printable(line));
            }
            ExitCode::FAILURE
        }
    }
}
