//! Finds the name of a zone when the user gave none.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::reader::Reader;
use super::{Entry, Error, Note, Parser};
use crate::{Name, Type};

/// Stands for the origin while it is unknown. A name below it depends on what we are looking for.
const UNKNOWN: &[u8] = b"\x01?\0";

pub(super) fn of_file(path: &Arc<Path>, input: &mut dyn Read) -> Result<Name, Error> {
    let zone = stated(path, true, input).or_else(|| from_file_name(path));
    let cause = "neither the file nor its name says which zone this is; give the origin";
    zone.ok_or_else(|| Note::new(path.clone(), 0, cause))
}

/// The zone that the input itself names. It is read only as far as the SOA record.
pub(super) fn stated(path: &Arc<Path>, may_include: bool, input: &mut dyn Read) -> Option<Name> {
    let unknown = Name::from_checked(UNKNOWN);
    let mut apex = None;
    let mut until_soa = |entry: Entry<'_>| {
        if entry.rtype != Type::SOA {
            return Ok(());
        }
        apex = Some(Name::from_checked(entry.owner));
        Err(String::new())
    };
    let parser = Parser::new(None).default_ttl(0).lenient();
    let top = may_include.then_some(path);
    let mut reader = Reader::new(&parser, unknown.clone(), top, &mut until_soa);
    // A real error comes up again in the reading that counts.
    let _ = reader.read(path, input);
    let first_origin = reader.first_origin;
    (apex.or(first_origin)).filter(|name| !name.is_within(&unknown))
}

/// `example.org` from `db.example.org`, `example.org.zone.signed` and the like.
fn from_file_name(path: &Path) -> Option<Name> {
    let name = path.file_name()?.to_str()?.to_ascii_lowercase();
    let mut name = name.strip_suffix(".signed").unwrap_or(&name);
    let endings = [".zone", ".zonefile", ".db", ".dns", ".hosts", ".txt"];
    if let Some(stem) = endings.iter().find_map(|ending| name.strip_suffix(ending)) {
        name = stem;
    }
    name = name.strip_prefix("db.").unwrap_or(name);
    let is_host_like = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    match name {
        "root" => Some(Name::root()),
        _ if path.is_file() && name.bytes().all(is_host_like) => name.parse().ok(),
        _ => None,
    }
}
