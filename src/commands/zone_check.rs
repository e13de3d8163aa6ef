//! `dsecdns zone check`: whether a master file would load, and what in it looks like a mistake.

use std::io::{self, Write};
use std::path::PathBuf;

use transport::Name;

use crate::error::{Error, Result};
use crate::output::{print_json, printable, say};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The master file
    file: PathBuf,
    /// The zone's name [default: from the file]
    #[arg(long, value_name = "NAME")]
    origin: Option<Name>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    let report = nameserver::check_zone(&args.file, args.origin.as_ref());
    if json {
        print_json(&report)?;
    } else {
        let errors = report.errors.iter().map(ToString::to_string);
        let warnings = report
            .warnings
            .iter()
            .map(|note| format!("warning: {note}"));
        for line in warnings.chain(errors) {
            writeln!(io::stderr(), "{}", printable(&line))?;
        }
        if let (Some(zone), Some(serial)) = (&report.zone, report.serial) {
            let (records, warnings) = (report.records, report.warnings.len());
            let plural = |count| if count == 1 { "" } else { "s" };
            let (s1, s2) = (plural(records), plural(warnings as u64));
            say!("{zone} loads: serial {serial}, {records} record{s1}, {warnings} warning{s2}");
        }
    }
    if report.errors.is_empty() && (!args.strict || report.warnings.is_empty()) {
        Ok(())
    } else {
        Err(Error::reported())
    }
}
