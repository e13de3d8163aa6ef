//! Reads a zone from its master file.

use std::path::Path;
use std::sync::Arc;

use serde::Serialize;
use transport::Name;
use transport::zonefile::{Entry, Note, Parser};

use crate::zone::{Fault, Findings, MAX_ZONE_BYTES, Place, Stage, View, Zone, to_name};
use crate::{Error, lint};

/// What [`check_zone`] found.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ZoneReport {
    /// The zone's name, if it was given or could be told.
    pub zone: Option<Name>,
    /// The serial, if the zone loads.
    pub serial: Option<u32>,
    /// The number of distinct records, if the zone loads.
    pub records: u64,
    /// Why it does not load, in the order of the file.
    pub errors: Vec<Note>,
    /// What is probably a mistake, in the order of the file.
    pub warnings: Vec<Note>,
}

/// Reads a master file as the server would. Without `origin`, the file tells the zone's name.
pub fn check_zone(file: &Path, origin: Option<&Name>) -> ZoneReport {
    read(file, origin).1
}

/// The name of the zone in a master file: from `$ORIGIN`, the SOA's owner or the file's name.
pub fn infer_origin(file: &Path) -> Result<Name, Error> {
    let mut origin = None;
    let stopped = Parser::new(None).parse_file(file, |entry| {
        origin = Some(entry.zone.to_lowercase());
        Err("the first record is enough".into())
    });
    origin.map_or_else(|| Ok(stopped?.zone.to_lowercase()), Ok)
}

/// Gives the zone with its warnings, or the first error.
pub(crate) fn load(file: &Path, origin: &Name) -> Result<(Zone, Vec<Note>), Note> {
    let (zone, mut report) = read(file, Some(origin));
    match zone {
        Some(zone) => Ok((zone.prepare(), report.warnings)),
        None => Err(report.errors.swap_remove(0)),
    }
}

/// Gives either a zone or at least one error.
fn read(file: &Path, origin: Option<&Name>) -> (Option<Zone>, ZoneReport) {
    let mut reader = Reader {
        stage: None,
        files: vec![file.into()],
        current: 0,
        findings: Findings::default(),
    };
    let mut report = ZoneReport {
        zone: origin.cloned(),
        ..ZoneReport::default()
    };
    let summary = match Parser::new(origin).parse_file(file, |entry| reader.add(&entry)) {
        Ok(summary) => summary,
        Err(error) => {
            report.errors.push(error);
            return (None, report);
        }
    };
    let Reader {
        stage,
        files,
        mut findings,
        ..
    } = reader;
    let mut stage = stage.unwrap_or_else(|| Stage::new(&summary.zone, MAX_ZONE_BYTES));
    let zone = stage.build(&mut findings);
    if let Some(zone) = &zone {
        lint::review(zone, &stage, &mut findings);
        (report.serial, report.records) = (Some(zone.soa().serial), zone.record_count());
    }
    let note =
        |Fault { place, text }| Note::new(files[place.file as usize].clone(), place.line, text);
    report.zone = Some(summary.zone.to_lowercase());
    report.errors.extend(findings.errors.into_iter().map(note));
    // What the parser says of a line, such as a missing dot, is the cause of whatever else is odd.
    let is_new = |ours: &Note| {
        let same_line = |theirs: &Note| theirs.line == ours.line && theirs.file == ours.file;
        !summary.warnings.iter().any(same_line)
    };
    report
        .warnings
        .extend(findings.warnings.into_iter().map(note).filter(is_new));
    report.warnings.extend(summary.warnings);
    for notes in [&mut report.errors, &mut report.warnings] {
        notes.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
    }
    (zone, report)
}

struct Reader {
    stage: Option<Stage>,
    /// The main file, then each file in turn as the parser enters it or returns to it.
    files: Vec<Arc<Path>>,
    current: usize,
    findings: Findings,
}

impl Reader {
    #[inline]
    fn add(&mut self, entry: &Entry<'_>) -> Result<(), String> {
        if !Arc::ptr_eq(&self.files[self.current], entry.file) {
            self.current = self.files.len();
            self.files.push(entry.file.clone());
        }
        let place = Place {
            file: self.current as u32,
            line: entry.line,
        };
        let record = View {
            owner: entry.owner,
            rtype: entry.rtype,
            ttl: entry.ttl,
            data: entry.data,
        };
        let stage = self
            .stage
            .get_or_insert_with(|| Stage::new(entry.zone, MAX_ZONE_BYTES));
        if stage.push(record, place)? {
            return Ok(());
        }
        let outside = || {
            format!(
                "{} is outside the zone {}",
                to_name(entry.owner),
                entry.zone
            )
        };
        if entry.rtype == transport::Type::SOA {
            return Err(format!("the SOA record's owner {}", outside()));
        }
        self.findings
            .warn(place, || format!("{}, so it is ignored", outside()));
        Ok(())
    }
}
