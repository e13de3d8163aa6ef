//! `dsecdns zone print`: a zone file as the server reads it.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde::Serialize;
use transport::zonefile::{self, Data, Generic, Note};
use transport::{Name, Record};

use crate::error::Result;
use crate::output::print_json;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The zone file
    file: PathBuf,
    /// The zone's name [default: from the SOA record, $ORIGIN or the file's name]
    #[arg(long, value_name = "NAME")]
    origin: Option<Name>,
    /// Give types and data in the form of RFC 3597: TYPE1 \# 4 c0000201
    #[arg(long)]
    generic: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    zone: &'a Name,
    records: Vec<Line<'a>>,
    warnings: &'a [Note],
}

#[derive(Serialize)]
struct Line<'a> {
    name: &'a Name,
    ttl: u32,
    class: String,
    r#type: String,
    data: String,
}

impl<'a> Line<'a> {
    fn new(record: &'a Record, generic: bool) -> Self {
        let data = Data(record.rtype, &record.data);
        let (rtype, data) = match generic {
            true => (format!("TYPE{}", record.rtype.0), format!("{data:#}")),
            false => (record.rtype.to_string(), data.to_string()),
        };
        Self {
            name: &record.name,
            ttl: record.ttl,
            class: record.class.to_string(),
            r#type: rtype,
            data,
        }
    }
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    let (records, summary) = zonefile::read_zone(&args.file, args.origin.as_ref())?;
    if json {
        let lines = records.iter().map(|record| Line::new(record, args.generic));
        return print_json(&Report {
            zone: &summary.zone,
            records: lines.collect(),
            warnings: &summary.warnings,
        });
    }
    for warning in &summary.warnings {
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    let mut out = BufWriter::new(io::stdout().lock());
    for record in &records {
        match args.generic {
            true => writeln!(out, "{}", Generic(record))?,
            false => writeln!(out, "{record}")?,
        }
    }
    Ok(out.flush()?)
}
