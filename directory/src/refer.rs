//! A member as a root (7.4.4): referrals straight to protected zones.

use transport::{Class, Cookie, Opcode, Record, Request, Section, Type, Writer, suffixes};

use crate::table::{CLAIM_TTL, ZoneTable};

/// Writes a referral to the closest zone that a verified key holds. False if there is none.
pub(crate) fn refer(
    table: &ZoneTable,
    request: &Request<'_>,
    cookie: Cookie,
    reply: &mut Vec<u8>,
) -> bool {
    let query = &request.query;
    let transfer = [Type::AXFR, Type::IXFR].contains(&query.qtype);
    if query.opcode != Opcode::QUERY || query.class != Class::IN || transfer {
        return false;
    }
    // Only the nameserver can sign a reply, or say what is wrong with a cookie.
    if query.tsig_at.is_some() || cookie == Cookie::Malformed {
        return false;
    }
    // A DS record lives in the zone above its owner.
    let skipped = usize::from(query.qtype == Type::DS);
    let name = suffixes(query.lower_name()).nth(skipped);
    let zone = name.and_then(|name| table.find(name));
    let Some(zone) = zone.filter(|zone| !zone.referral.is_empty()) else {
        return false;
    };
    let mut writer = Writer::reply(reply, query, request.reply_limit());
    cookie.write(&mut writer);
    let ns = zone.referral.iter().map(|server| {
        let record = Record::new(
            zone.name().clone(),
            Type::NS,
            CLAIM_TTL,
            server.name.as_wire(),
        );
        (Section::Authority, record)
    });
    let glue = zone.referral.iter().flat_map(|server| {
        let record = |address: &_| Record::from_address(server.name.clone(), CLAIM_TTL, *address);
        let records = server.addresses.iter().map(record);
        records.map(|record| (Section::Additional, record))
    });
    let mut records = ns.chain(glue);
    if !records.all(|(section, record)| writer.record(section, &record).is_ok()) {
        writer.truncate();
    }
    writer.finish();
    true
}
