//! The protected zones as configuration for other resolvers.

use std::collections::BTreeSet;
use std::net::IpAddr;

use data_encoding::BASE64;
use transport::Name;

use crate::report::Standings;
use crate::standing::Standing;

const HEADING: &str = "# Protected zones, written by `dsecdns export`. Export again every hour.\n";

/// Whose configuration to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Stub zones and trust anchors, for `include-toplevel` in unbound.conf.
    Unbound,
    /// Static-stub zones and trust anchors, for `include` in named.conf.
    Bind,
}

struct Stub<'a> {
    zone: &'a Name,
    addresses: BTreeSet<IpAddr>,
    /// Flags, protocol and algorithm; and the key in base64.
    keys: Vec<(String, String)>,
}

/// Only numbers, base64 and names of host-name characters get into the text, so a peer cannot
/// write configuration.
pub(crate) fn export(
    all: &Standings,
    format: Format,
    port: u16,
    may_ask: impl Fn(IpAddr) -> bool,
) -> String {
    let stubs: Vec<Stub<'_>> = all.values().filter_map(|s| stub(s, &may_ask)).collect();
    let mut text = HEADING.to_owned();
    if let left_out @ 1.. = all.len() - stubs.len() {
        text += &format!("# Left out, for an unusual name or no usable address: {left_out}.\n");
    }
    for stub in &stubs {
        text += &match format {
            Format::Unbound => unbound(stub, port),
            Format::Bind => bind(stub),
        };
    }
    text
}

fn stub<'a>(standing: &'a Standing, may_ask: impl Fn(IpAddr) -> bool) -> Option<Stub<'a>> {
    let Standing { claim, anchor, .. } = standing;
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let members = standing.members.iter().flat_map(|m| m.addresses.clone());
    // Servers that are not members are as safe as members only where answers are validated.
    let others = claim
        .addresses()
        .filter(|_| claim.allow_plain || !anchor.is_empty());
    let addresses: BTreeSet<IpAddr> = members.chain(others).filter(|a| may_ask(*a)).collect();
    let key = |data: &Vec<u8>| {
        let (&[high, low, protocol, algorithm], key) = data.split_first_chunk()?;
        let flags = u16::from_be_bytes([high, low]);
        Some((
            format!("{flags} {protocol} {algorithm}"),
            BASE64.encode(key),
        ))
    };
    let usable = !addresses.is_empty() && claim.zone.labels().flatten().all(plain);
    usable.then(|| Stub {
        zone: &claim.zone,
        addresses,
        keys: anchor.iter().filter_map(key).collect(),
    })
}

fn unbound(stub: &Stub<'_>, port: u16) -> String {
    let zone = stub.zone;
    let mut text = "\nserver:\n".to_owned();
    for (numbers, key) in &stub.keys {
        text += &format!("    trust-anchor: \"{zone} DNSKEY {numbers} {key}\"\n");
    }
    if stub.keys.is_empty() {
        text += &format!("    domain-insecure: \"{zone}\"\n");
    }
    text += &format!("stub-zone:\n    name: \"{zone}\"\n");
    for address in &stub.addresses {
        text += &format!("    stub-addr: {address}@{port}\n");
    }
    text
}

fn bind(stub: &Stub<'_>) -> String {
    let zone = stub.zone;
    let addresses: String = stub.addresses.iter().map(|a| format!(" {a};")).collect();
    let mut text = format!(
        "\nzone \"{zone}\" {{\n    type static-stub;\n    server-addresses {{{addresses} }};\n}};\n"
    );
    for (numbers, key) in &stub.keys {
        text += &format!("trust-anchors {{ \"{zone}\" static-key {numbers} \"{key}\"; }};\n");
    }
    text
}
