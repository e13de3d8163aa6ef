//! Warnings about a zone that loads, but probably does not say what was meant.

use transport::{Soa, Type};

use crate::transfer::{is_newer, unix_time};
use crate::zone::{
    Findings, MAX_NSEC3_ITERATIONS, NameBuffer, Stage, View, Zone, is_within, nsec3_parameters,
    to_name,
};

pub(crate) fn review(zone: &Zone, stage: &Stage, findings: &mut Findings) {
    let wanted = |rtype| {
        matches!(
            rtype,
            Type::SOA
                | Type::NS
                | Type::MX
                | Type::SRV
                | Type::CNAME
                | Type::PTR
                | Type::NSEC3PARAM
        )
    };
    stage.review(wanted, |record, place| {
        let warn = |text: String| findings.warn(place, || text);
        match record.rtype {
            Type::SOA => review_apex(zone, warn),
            Type::NSEC3PARAM => review_nsec3(record).into_iter().for_each(warn),
            _ => review_target(zone, record).into_iter().for_each(warn),
        }
    });
}

fn review_apex(zone: &Zone, mut warn: impl FnMut(String)) {
    let Soa {
        refresh,
        retry,
        expire,
        ..
    } = zone.soa();
    if zone.apex().rrset(Type::NS).is_none() {
        warn(format!("the zone {} has no NS records", zone.origin()));
    }
    if expire < refresh.saturating_add(retry) {
        warn(
            "the SOA's expire is below refresh plus retry, so secondaries may lose the zone".into(),
        );
    }
    let apex = zone.apex();
    let soa = apex
        .rrset(Type::SOA)
        .into_iter()
        .flat_map(|set| set.views(apex.name, true));
    let signatures = soa.filter(|record| record.rtype == Type::RRSIG);
    let mut ends = signatures.filter_map(|record| record.data.get(8..)?.first_chunk().copied());
    if zone.is_signed() && ends.all(|end| is_newer(unix_time() as u32, u32::from_be_bytes(end))) {
        warn("the SOA's signatures have expired".into());
    }
}

fn review_nsec3(record: View<'_>) -> Option<String> {
    match nsec3_parameters(record.data) {
        Some((0, _)) => None,
        Some((iterations @ ..=MAX_NSEC3_ITERATIONS, _)) => Some(format!(
            "NSEC3 should use 0 iterations, not {iterations} (RFC 9276, 3.1)"
        )),
        _ => Some(format!(
            "this NSEC3 chain is not served: it needs SHA-1 and at most {MAX_NSEC3_ITERATIONS} iterations"
        )),
    }
}

/// Looks for the name that a record points to, if that should be in this zone.
fn review_target(zone: &Zone, record: View<'_>) -> Option<String> {
    let rtype = record.rtype;
    let needs_address = matches!(rtype, Type::NS | Type::MX | Type::SRV);
    let origin = zone.origin().as_wire();
    let target = record.target().filter(|target| target.len() > 1)?;
    if !is_within(target, origin) {
        return None;
    }
    let target = NameBuffer::lower(target, &[])?;
    let closest = zone.closest(&target);
    let exact = closest.name.len() == target.len();
    if closest.is_cut() || closest.has_dname() && !exact {
        let has_glue = zone
            .find(&target)
            .is_some_and(|host| host.addresses().next().is_some());
        let needs_glue = rtype == Type::NS && closest.name == record.owner;
        return (needs_glue && !has_glue).then(|| {
            format!(
                "the name server {} is inside its delegation, but has no glue",
                to_name(&target)
            )
        });
    }
    let relative = &target[..target.len() - origin.len()];
    let has_dots = relative
        .first()
        .is_some_and(|first| relative.len() > 1 + usize::from(*first));
    let fault = match if exact {
        Some(closest)
    } else {
        zone.wildcard_of(&closest)
    } {
        None if has_dots => "does not exist: is a final dot missing?",
        None => "does not exist",
        Some(_) if !needs_address => return None,
        Some(host) if host.rrset(Type::CNAME).is_some() => "is an alias (RFC 2181, 10.3)",
        Some(host) if host.addresses().next().is_none() => "has no A or AAAA record",
        Some(_) => return None,
    };
    Some(format!(
        "the {rtype} record points to {}, which {fault}",
        to_name(&target)
    ))
}
