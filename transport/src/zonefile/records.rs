//! Whole files as owned records, and records as lines.

use std::collections::hash_map::Entry as Slot;
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use foldhash::{HashMap, HashSet};

use super::data::Opaque;
use super::{Data, Entry, Error, Note, Parser, Step, Summary, note};
use crate::{Name, Record};

/// For hints, trust anchors and local records, which are often written without a TTL.
const LOOSE_TTL: u32 = 3600;

fn collect(
    parse: impl FnOnce(Parser, &mut dyn FnMut(Entry<'_>) -> Step) -> Result<Summary, Error>,
) -> Result<Vec<Record>, Error> {
    let mut records = Vec::new();
    let parser = Parser::new(Some(&Name::root())).default_ttl(LOOSE_TTL);
    parse(parser, &mut |entry| {
        records.push(entry.to_record());
        Ok(())
    })?;
    Ok(records)
}

/// Reads records that need not form a zone, such as root hints or trust anchors. Names are
/// relative to the root, and a missing TTL is an hour.
pub fn read_records(path: &Path) -> Result<Vec<Record>, Error> {
    collect(|parser, each| parser.parse_file(path, each))
}

/// Like [`read_records`], for text. Errors name `label` as the file.
pub fn parse_records(label: &str, text: &str) -> Result<Vec<Record>, Error> {
    collect(|parser, each| parser.parse_text(label, text, each))
}

/// Reads a zone as a server holds it: without repeats or names outside the zone, and with one TTL
/// for each set. Records keep the order of the file.
pub fn read_zone(path: &Path, origin: Option<&Name>) -> Result<(Vec<Record>, Summary), Error> {
    let (mut records, mut warnings) = (Vec::new(), Vec::new());
    let (mut sets, mut seen) = (HashMap::default(), HashSet::default());
    let mut ttls = Vec::new();
    let mut summary = Parser::new(origin).parse_file(path, |entry| {
        let record = entry.to_record();
        if !record.name.is_within(entry.zone) {
            let text = || format!("{} is outside {}, and is left out", record.name, entry.zone);
            note::warn(&mut warnings, || entry.note(text()));
            return Ok(());
        }
        let set = match sets.entry((record.name.clone(), record.rtype, record.covers())) {
            Slot::Occupied(slot) => *slot.get(),
            Slot::Vacant(slot) => {
                ttls.push(record.ttl);
                *slot.insert(ttls.len() - 1)
            }
        };
        if ttls[set] != record.ttl {
            let (old, new) = (ttls[set], record.ttl);
            let text = || format!("the TTL {new} replaces the {old} given earlier for this set");
            note::warn(&mut warnings, || entry.note(text()));
            ttls[set] = new;
        }
        if seen.insert((set, record.canonical_data())) {
            records.push((set, record));
        }
        Ok(())
    })?;
    if records.is_empty() {
        warnings.push(Note::new(path, 0, "the zone has no records"));
    }
    summary.warnings.append(&mut warnings);
    let records = records.into_iter().map(|(set, record)| Record {
        ttl: ttls[set],
        ..record
    });
    Ok((records.collect(), summary))
}

/// One line of a master file: owner, TTL, class, type and data, in printable ASCII and tabs.
impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, ttl, class, rtype) = (&self.name, self.ttl, self.class, self.rtype);
        let data = Data(rtype, &self.data);
        write!(f, "{name}\t{ttl}\t{class}\t{rtype}\t{data}")
    }
}

/// Reads exactly one record, as [`parse_records`] does. Blanks before it are ignored.
impl FromStr for Record {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        const LABEL: &str = "record";
        match <[Self; 1]>::try_from(parse_records(LABEL, text.trim_start())?) {
            Ok([record]) => Ok(record),
            Err(records) => {
                let cause = format!("expected one record, found {}", records.len());
                Err(Note::new(Path::new(LABEL), 0, cause))
            }
        }
    }
}

/// Prints a record with its type and data in the form of RFC 3597: `TYPE1 \# 4 c0000201`.
#[derive(Clone, Copy, Debug)]
pub struct Generic<'a>(pub &'a Record);

impl fmt::Display for Generic<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Record {
            name, ttl, class, ..
        } = self.0;
        let (number, data) = (self.0.rtype.0, Opaque(&self.0.data));
        write!(f, "{name}\t{ttl}\t{class}\tTYPE{number}\t{data}")
    }
}
