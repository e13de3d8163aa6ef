//! The file that keeps what RFC 5011 has taught.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use transport::zonefile::{Error, Note};
use transport::{Name, Record};

use super::rollover::Learnt;

pub(super) const NAME: &str = "trust-anchors.json";
const VERSION: u64 = 1;
/// Thousands of zones in mid-rollover would fit.
const MAX_SIZE: u64 = 16 << 20;

pub(super) type State = BTreeMap<Name, Learnt>;

#[derive(Serialize, Deserialize)]
struct Contents<Z> {
    version: u64,
    zones: Z,
}

/// All that any later version is bound to keep.
#[derive(Deserialize)]
struct Header {
    version: u64,
}

/// A damaged file is set aside. One from a newer version is refused, and left as it is.
pub(super) fn read(path: &Path) -> Result<State, Error> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_SIZE).read_to_end(&mut bytes)) {
        Ok(_) => {}
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(State::new()),
        Err(cause) => return Err(Note::new(path, 0, format!("cannot be read: {cause}"))),
    }
    if let Ok(Header { version }) = serde_json::from_slice(&bytes)
        && version > VERSION
    {
        let cause = format!("its format {version} is of a newer dsecdns; this one reads {VERSION}");
        return Err(Note::new(path, 0, cause));
    }
    let cause = match decode(&bytes) {
        Ok(state) => return Ok(state),
        Err(cause) => cause,
    };
    let set_aside = fs::rename(path, path.with_extension("damaged")).is_ok();
    let path = path.display();
    tracing::error!(%path, %cause, set_aside, "damaged; starting from the configured anchors");
    Ok(State::new())
}

pub(super) fn decode(bytes: &[u8]) -> serde_json::Result<State> {
    serde_json::from_slice(bytes).map(|contents: Contents<State>| contents.zones)
}

/// Replaces the file in one step, so that a crash leaves either the old state or the new.
pub(super) fn write(path: &Path, zones: &State) -> io::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    let (folder, temporary) = (folder.unwrap_or(Path::new(".")), path.with_extension("new"));
    let version = VERSION;
    let text = serde_json::to_string_pretty(&Contents { version, zones })?;
    fs::create_dir_all(folder)?;
    let mut file = File::create(&temporary)?;
    writeln!(file, "{text}")?;
    file.sync_all()?;
    fs::rename(&temporary, path)?;
    File::open(folder)?.sync_all()
}

/// A record as a line of a zone file.
#[derive(Serialize, Deserialize)]
struct Line(#[serde(with = "record")] Record);

pub(super) mod record {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};
    use transport::Record;

    pub(crate) fn serialize<S: Serializer>(record: &Record, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&record.to_string().replace('\t', " "))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Record, D::Error> {
        String::deserialize(from)?.parse().map_err(Error::custom)
    }
}

pub(super) mod records {
    use serde::{Deserialize, Deserializer, Serializer};
    use transport::Record;

    use super::Line;

    pub(crate) fn serialize<S: Serializer>(records: &[Record], to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(records.iter().cloned().map(Line))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Record>, D::Error> {
        let lines = Vec::<Line>::deserialize(from)?;
        Ok(lines.into_iter().map(|line| line.0).collect())
    }
}
