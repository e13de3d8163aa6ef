//! Reads a reply, and keeps only what its server may say about the question.
//!
//! Nothing is taken from one section to answer another question, which gives the ranking of
//! RFC 2181, 5.4.1 by construction: glue and a referral's NS set never reach a client.

use transport::{Class, Flags, Message, Name, Rcode, Record, Type};

use crate::cache::{Answer, Outcome};

/// NSEC and NSEC3 records kept from one reply. The longest proof takes three, and a chain of
/// wildcards one more for each link.
const MAX_PROOF_RECORDS: usize = 16;
/// The same with their signatures. Each cache hit reads through all that is kept, and compares it
/// between the links of a chain.
const MAX_SIGNED_PROOF_RECORDS: usize = 4 * MAX_PROOF_RECORDS;
/// Signatures kept for one RRset. Several signers in the middle of a rollover make four.
const MAX_SIGNATURES: usize = 16;

/// What was asked, and of whom.
#[derive(Clone, Copy)]
pub(crate) struct Asked<'a> {
    pub(crate) name: &'a Name,
    pub(crate) qtype: Type,
    /// The server speaks only for names at and below this.
    pub(crate) bailiwick: &'a Name,
    /// Whether RD was set.
    pub(crate) recursive: bool,
}

pub(crate) enum Reading {
    Answer(Answer),
    /// The question belongs to this zone further down.
    Referral(Name),
    /// The server is a resolver, answering from its cache.
    NotAuthoritative,
    /// The reply is of no use, for this reason.
    Lame(&'static str),
}

pub(crate) fn classify(reply: &Message, asked: Asked<'_>) -> Reading {
    match reply.rcode {
        rcode if rcode.speaks_of_name() => {}
        Rcode::SERVFAIL => return Reading::Lame("answered SERVFAIL"),
        Rcode::REFUSED => return Reading::Lame("answered REFUSED"),
        _ => return Reading::Lame("answered with an error"),
    }
    let authoritative = reply.flags.contains(Flags::AA);
    let cut = referral(reply, asked).filter(|_| reply.rcode == Rcode::NOERROR);
    let answer = match (positive(reply, asked), cut) {
        // Old servers put glue in the answer section of a referral.
        (Some(answer), Some(cut))
            if !authoritative && !asked.recursive && is_glue(&answer, asked.qtype) =>
        {
            return Reading::Referral(cut);
        }
        (Some(answer), _) => answer,
        _ if reply.rcode == Rcode::YXDOMAIN => return Reading::Lame("gave YXDOMAIN but no DNAME"),
        (None, cut) => {
            let answer = negative(reply, asked);
            let is_final = reply.rcode == Rcode::NXDOMAIN || has(&answer.authority, Type::SOA);
            match cut {
                _ if is_final => answer,
                Some(cut) if asked.qtype == Type::DS && cut == *asked.name => {
                    return Reading::Answer(ds_in_referral(reply, &cut, &proof_zone(asked)));
                }
                Some(_) if asked.recursive && reply.flags.contains(Flags::RA) => answer,
                Some(_) if asked.recursive => return Reading::Lame("does not recurse"),
                Some(cut) => return Reading::Referral(cut),
                None if points_elsewhere(reply, asked) => {
                    return Reading::Lame("is not authoritative for the zone");
                }
                None => answer,
            }
        }
    };
    if !authoritative && !asked.recursive && reply.flags.contains(Flags::RA) {
        return Reading::NotAuthoritative;
    }
    Reading::Answer(answer)
}

fn is_glue(answer: &Answer, qtype: Type) -> bool {
    answer.outcome == Outcome::Data && matches!(qtype, Type::A | Type::AAAA | Type::NS)
}

fn has(records: &[Record], rtype: Type) -> bool {
    records.iter().any(|record| record.rtype == rtype)
}

/// The zone below the server's own to which it sends the question.
fn referral(reply: &Message, asked: Asked<'_>) -> Option<Name> {
    let authoritative = reply.flags.contains(Flags::AA);
    // Some servers answer an NS query at a cut with the delegation itself.
    let misplaced = reply.answer.iter().filter(|_| !authoritative);
    let cut = reply.authority.iter().chain(misplaced).find(|record| {
        record.rtype == Type::NS
            && record.name.is_below(asked.bailiwick)
            && asked.name.is_within(&record.name)
    });
    cut.map(|record| record.name.clone())
}

/// Whether an empty reply names servers for the same zone or one above, instead of denying.
fn points_elsewhere(reply: &Message, asked: Asked<'_>) -> bool {
    let mut servers = reply.authority.iter().filter(|r| r.rtype == Type::NS);
    match reply.flags.contains(Flags::AA) {
        true => servers.any(|ns| asked.bailiwick.is_below(&ns.name)),
        false => servers.next().is_some(),
    }
}

/// The data or the first alias for the question. Later links of a chain are left.
pub(crate) fn positive(reply: &Message, asked: Asked<'_>) -> Option<Answer> {
    let Asked { name, qtype, .. } = asked;
    let owned = |rtype| rrset(&reply.answer, name, rtype);
    let mut usable = reply.answer.iter().filter(|record| is_usable(record));
    let dnames = usable.clone().filter(|record| {
        record.rtype == Type::DNAME
            && name.is_below(&record.name)
            && record.name.is_within(asked.bailiwick)
    });
    let (outcome, records) = if let Some(dname) = dnames.min_by_key(|r| r.name.label_count()) {
        let records = single(&reply.answer, &dname.name, Type::DNAME)?;
        substitute(records, name, qtype)?
    } else if qtype == Type::ANY {
        // RFC 8482, 4.1: one RRset is a whole answer.
        let first = usable.find(|record| record.name == *name && record.rtype != Type::RRSIG)?;
        (Outcome::Data, owned(first.rtype))
    } else {
        match owned(qtype) {
            records if !records.is_empty() => (Outcome::Data, records),
            _ => (Outcome::Alias, single(&reply.answer, name, Type::CNAME)?),
        }
    };
    if outcome == Outcome::Data && reply.rcode == Rcode::NXDOMAIN && qtype != Type::CNAME {
        return None;
    }
    // Only a signed answer can need a proof, which is for a wildcard.
    let proofs = match has(&records, Type::RRSIG) {
        true => proofs(&reply.authority, asked.bailiwick),
        false => Vec::new(),
    };
    Some(Answer::new(outcome, records, proofs))
}

/// Applies the DNAME at the head of `records` to `name`. The server's own CNAME is never used,
/// since it is not signed.
pub(crate) fn substitute(
    mut records: Vec<Record>,
    name: &Name,
    qtype: Type,
) -> Option<(Outcome, Vec<Record>)> {
    let dname = records.first()?;
    let Some(target) = name.replace_suffix(&dname.name, &dname.target()?) else {
        return Some((Outcome::TooLong, records));
    };
    let cname = Record::new(name.clone(), Type::CNAME, dname.ttl, target.as_wire());
    records.push(cname);
    match qtype {
        Type::CNAME => Some((Outcome::Data, records)),
        _ => Some((Outcome::Alias, records)),
    }
}

/// A CNAME, DNAME or SOA with its signatures. A name has only one, so any others are dropped.
fn single(section: &[Record], name: &Name, rtype: Type) -> Option<Vec<Record>> {
    let mut records = rrset(section, name, rtype);
    if records.is_empty() {
        return None;
    }
    let count = records.iter().take_while(|r| r.rtype == rtype).count();
    records.drain(1..count);
    Some(records)
}

/// Where the records of a denial may lie. A forwarded zone need not be a real one, so its SOA and
/// proofs may come from above it.
fn proof_zone(asked: Asked<'_>) -> Name {
    match asked.recursive {
        true => Name::root(),
        false => asked.bailiwick.clone(),
    }
}

pub(crate) fn negative(reply: &Message, asked: Asked<'_>) -> Answer {
    let bailiwick = &proof_zone(asked);
    let soa = reply.authority.iter().find(|record| {
        record.soa().is_some()
            && asked.name.is_within(&record.name)
            && record.name.is_within(bailiwick)
    });
    let soa = soa.and_then(|soa| single(&reply.authority, &soa.name, Type::SOA));
    let mut authority = soa.unwrap_or_default();
    authority.extend(proofs(&reply.authority, bailiwick));
    let outcome = match reply.rcode {
        Rcode::NXDOMAIN => Outcome::NxDomain,
        _ => Outcome::NoData,
    };
    Answer::new(outcome, Vec::new(), authority)
}

/// What a referral from a server of `bailiwick` says of the DS records at its cut.
pub(crate) fn ds_in_referral(reply: &Message, cut: &Name, bailiwick: &Name) -> Answer {
    let records = rrset(&reply.authority, cut, Type::DS);
    if !records.is_empty() {
        return Answer::new(Outcome::Data, records, Vec::new());
    }
    let proofs = proofs(&reply.authority, bailiwick);
    Answer::new(Outcome::NoData, Vec::new(), proofs)
}

/// The NSEC and NSEC3 RRsets, each followed by its signatures.
fn proofs(section: &[Record], bailiwick: &Name) -> Vec<Record> {
    let mut proofs: Vec<Record> = Vec::new();
    let denials = section.iter().filter(|record| {
        matches!(record.rtype, Type::NSEC | Type::NSEC3) && record.name.is_within(bailiwick)
    });
    for denial in denials.take(MAX_PROOF_RECORDS) {
        let same = |known: &Record| known.rtype == denial.rtype && known.name == denial.name;
        if !proofs.iter().any(same) {
            let set = rrset(section, &denial.name, denial.rtype);
            if proofs.len() + set.len() <= MAX_SIGNED_PROOF_RECORDS {
                proofs.extend(set);
            }
        }
    }
    proofs
}

fn is_usable(record: &Record) -> bool {
    let is_address = matches!(record.rtype, Type::A | Type::AAAA);
    record.class == Class::IN && (!is_address || record.address().is_some())
}

/// The usable records with this owner and type, each once, and then their signatures.
pub(crate) fn rrset(section: &[Record], name: &Name, rtype: Type) -> Vec<Record> {
    let owned = section
        .iter()
        .filter(|record| record.name == *name && is_usable(record));
    let mut records = distinct(owned.clone().filter(|record| record.rtype == rtype));
    if !records.is_empty() && rtype != Type::RRSIG {
        let signatures = owned.filter(|record| record.covers() == Some(rtype));
        records.extend(distinct(signatures.take(MAX_SIGNATURES)));
    }
    records
}

fn distinct<'a>(records: impl Iterator<Item = &'a Record>) -> Vec<Record> {
    let mut records: Vec<Record> = records.cloned().collect();
    if records.len() > 1 {
        let mut seen = foldhash::HashSet::default();
        records.retain(|record| seen.insert(record.canonical_data()));
    }
    records
}
