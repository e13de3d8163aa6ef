//! A plain authoritative server for the tests. A signed zone's denials carry its whole NSEC chain.

use transport::{Edns, Flags, Message, Name, Rcode, Record, Type};

pub(super) fn answer(zones: &[(Name, Vec<Record>)], query: &Message) -> Message {
    let mut reply = Message {
        flags: Flags::QR,
        edns: query.edns.as_ref().map(|_| Edns::new(true)),
        ..query.clone()
    };
    let question = query.question.as_ref().unwrap();
    let (name, qtype) = (&question.name, question.qtype);
    let holders = zones.iter().filter(|(origin, _)| name.is_within(origin));
    let best = holders.max_by_key(|(origin, _)| {
        let wrong_side = qtype == Type::DS && origin == name;
        (!wrong_side, origin.label_count())
    });
    let Some((origin, zone)) = best else {
        reply.rcode = Rcode::REFUSED;
        return reply;
    };
    let set = |owner: &Name, rtype| -> Vec<Record> {
        let typed = |r: &&Record| r.rtype == rtype || r.covers() == Some(rtype);
        let owned = zone.iter().filter(|record| record.name == *owner);
        owned.filter(typed).cloned().collect()
    };
    let glue = |servers: &[Record]| -> Vec<Record> {
        let hosts = servers.iter().filter_map(Record::target);
        hosts.flat_map(|host| set(&host, Type::A)).collect()
    };
    let is_cut = |cut: &Name| {
        cut.is_below(origin) && !set(cut, Type::NS).is_empty() && (qtype != Type::DS || cut != name)
    };
    if let Some(cut) = name.ancestors().filter(is_cut).last() {
        reply.additional = glue(&set(&cut, Type::NS));
        let proof = match set(&cut, Type::DS) {
            ds if ds.is_empty() => set(&cut, Type::NSEC),
            ds => ds,
        };
        reply.authority = [set(&cut, Type::NS), proof].concat();
        return reply;
    }
    reply.flags |= Flags::AA;
    let dnames = name.ancestors().skip(1).map(|up| set(&up, Type::DNAME));
    let mut found = dnames.chain([set(name, qtype), set(name, Type::CNAME)]);
    if let Some(records) = found.find(|records| !records.is_empty()) {
        if qtype == Type::NS {
            reply.additional = glue(&records);
        }
        reply.answer = records;
        return reply;
    }
    if !zone.iter().any(|record| record.name.is_within(name)) {
        reply.rcode = Rcode::NXDOMAIN;
    }
    let chain = zone.iter().filter(|record| record.rtype == Type::NSEC);
    reply.authority = set(origin, Type::SOA);
    let proofs = chain.flat_map(|nsec| set(&nsec.name, Type::NSEC));
    reply.authority.extend(proofs);
    reply
}
