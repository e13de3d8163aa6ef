//! The anchors that the operator gives, or the built-in ones.

use std::collections::BTreeMap;
use std::path::Path;

use transport::dnssec::{Dnskey, unsupported};
use transport::zonefile::{Entry, Error, Note, Parser};
use transport::{Name, Record, Type};

/// KSK-2017 and KSK-2024, as IANA publishes them.
const ROOT: &str = "\
. DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D
. DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16
";

/// The records of each zone, sorted and with a TTL of 0, so that equal anchors compare as equal.
pub(super) fn read(file: Option<&Path>) -> Result<BTreeMap<Name, Vec<Record>>, Error> {
    let mut zones = BTreeMap::<Name, Vec<Record>>::new();
    let each = |entry: Entry<'_>| {
        let record = anchor(&entry)?;
        zones.entry(record.name.clone()).or_default().push(record);
        Ok(())
    };
    let parser = Parser::new(Some(&Name::root())).default_ttl(0);
    match file {
        Some(path) => parser.parse_file(path, each)?,
        None => parser.parse_text("built-in trust anchors", ROOT, each)?,
    };
    if let (Some(path), true) = (file, zones.is_empty()) {
        let cause = "there is no DS or DNSKEY record; to validate nothing, set `dnssec = false`";
        return Err(Note::new(path, 0, cause));
    }
    for (zone, records) in &mut zones {
        records.sort_by(|a, b| (a.rtype, &a.data).cmp(&(b.rtype, &b.data)));
        records.dedup();
        if unsupported(records).is_some() {
            tracing::warn!(%zone, "no trust anchor has a supported algorithm; the zone is insecure");
        }
    }
    Ok(zones)
}

fn anchor(entry: &Entry<'_>) -> Result<Record, String> {
    let Record { name, rtype, .. } = entry.to_record();
    if !matches!(rtype, Type::DS | Type::DNSKEY) {
        return Err(format!(
            "a trust anchor is a DS or DNSKEY record, not {rtype}"
        ));
    }
    let record = Record::new(name.to_lowercase(), rtype, 0, entry.data);
    if Dnskey::of(&record).is_some_and(|key| key.is_revoked()) {
        tracing::warn!("{}", entry.note("this key is revoked, and signs nothing"));
    }
    Ok(record)
}
