//! Fields from wire form to text. `None` means that the data is malformed.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE32HEX_NOPAD, BASE64, Encoding, HEXUPPER};

use super::cursor::{Cursor, joined, quoted};
use super::schema::Field;
use super::{bitmap, location, network, service, time};
use crate::Type;

pub(super) fn field(field: Field, cursor: &mut Cursor<'_>) -> Option<()> {
    match field {
        Field::U8 | Field::Code8(_) => cursor.copy(Cursor::u8),
        Field::U16 | Field::Code16(_) | Field::KeyFlags => cursor.copy(Cursor::u16),
        Field::U32 | Field::Period => cursor.copy(Cursor::u32),
        Field::Timestamp => cursor.copy(|cursor| cursor.u32().map(time::display)),
        Field::RecordType => cursor.copy(|cursor| cursor.u16().map(Type)),
        Field::Domain => cursor.copy_name(),
        Field::Domains => until_end(cursor, Cursor::copy_name),
        Field::Ipv4 => cursor.copy(|cursor| cursor.array::<4>().map(Ipv4Addr::from)),
        Field::Ipv6 => cursor.copy(|cursor| cursor.array::<16>().map(Ipv6Addr::from)),
        Field::Eui(count) => groups(cursor, count, 1, "-"),
        Field::Locator => groups(cursor, 4, 2, ":"),
        Field::OptionalText | Field::OptionalHex | Field::OptionalBase64 if cursor.is_empty() => {
            Some(())
        }
        Field::Text | Field::OptionalText => text(cursor),
        Field::Texts => text(cursor).and_then(|()| until_end(cursor, text)),
        Field::Tag => cursor.copy(|cursor| {
            let tag = cursor.counted()?;
            let is_valid = !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
            is_valid.then(|| tag.escape_ascii())
        }),
        Field::LongText => cursor.copy(|cursor| Some(quoted(cursor.rest()))),
        Field::Hex | Field::OptionalHex => cursor.copy(|cursor| encoded(HEXUPPER, cursor.rest())),
        Field::Base64OrDash if cursor.is_empty() => cursor.put('-'),
        Field::Base64 | Field::OptionalBase64 | Field::Base64OrDash => {
            cursor.copy(|cursor| encoded(BASE64, cursor.rest()))
        }
        Field::Salt => match encoded(HEXUPPER, cursor.counted()?) {
            Some(salt) => cursor.put(salt),
            None => cursor.put('-'),
        },
        Field::HashedName => cursor.copy(|cursor| encoded(BASE32HEX_NOPAD, cursor.counted()?)),
        Field::Types => bitmap::print_types(cursor),
        Field::NxtTypes => bitmap::print_nxt_types(cursor),
        Field::Ports => bitmap::print_ports(cursor),
        Field::Location => location::print(cursor),
        Field::Prefixes => until_end(cursor, network::print_prefix),
        Field::Nsap => network::print_nsap(cursor),
        Field::Atma => network::print_atma(cursor),
        Field::A6 => network::print_a6(cursor),
        Field::Gateway => network::print_gateway(cursor),
        Field::Relay => network::print_relay(cursor),
        Field::HostIdentity => host_identity(cursor),
        Field::ServiceParameters => service::print(cursor),
    }
}

fn until_end<'a>(
    cursor: &mut Cursor<'a>,
    print: impl Fn(&mut Cursor<'a>) -> Option<()>,
) -> Option<()> {
    while !cursor.is_empty() {
        print(cursor)?;
    }
    Some(())
}

fn text(cursor: &mut Cursor<'_>) -> Option<()> {
    cursor.copy(|cursor| cursor.counted().map(quoted))
}

/// The word for `bytes`, of which there must be at least one.
pub(super) fn encoded(encoding: Encoding, bytes: &[u8]) -> Option<impl fmt::Display> {
    let word = fmt::from_fn(move |f| encoding.encode_write(bytes, f));
    (!bytes.is_empty()).then_some(word)
}

fn groups(cursor: &mut Cursor<'_>, count: usize, width: usize, separator: &str) -> Option<()> {
    let groups = cursor.take(count * width)?.chunks(width);
    let groups = groups.filter_map(|group| encoded(HEXUPPER, group));
    cursor.put(joined(groups, separator))
}

fn host_identity(cursor: &mut Cursor<'_>) -> Option<()> {
    let tag_length = cursor.u8()?;
    cursor.copy(Cursor::u8)?;
    let key_length = cursor.u16()?;
    cursor.copy(|cursor| encoded(HEXUPPER, cursor.take(tag_length.into())?))?;
    cursor.copy(|cursor| encoded(BASE64, cursor.take(key_length.into())?))
}
