//! Random zones over a tiny alphabet, so that wildcards, aliases and delegations meet.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use transport::{Flags, Rcode};

use super::*;

fn names() -> impl Strategy<Value = String> {
    vec(select(&["a", "b", "*"][..]), 1..4).prop_map(|labels| labels.join(".") + ".example.")
}

/// One type at each name, so that every zone loads.
fn zones() -> impl Strategy<Value = String> {
    let types = select(&["A", "A", "CNAME", "DNAME", "NS", "MX 1"][..]);
    proptest::collection::btree_map(names(), (types, names()), 0..8).prop_map(|records| {
        let line = |(owner, (rtype, target)): (String, (&str, String))| match rtype {
            "A" => format!("{owner} A 192.0.2.1\n"),
            "NS" if owner.starts_with('*') => String::new(),
            _ => format!("{owner} {rtype} {target}\n"),
        };
        records.into_iter().map(line).collect()
    })
}

/// The code, AA and first answer's type for a query of type A, by RFC 1034 and RFC 4592.
fn model(records: &[Record], asked: &Name) -> (Option<Rcode>, bool, Option<Type>) {
    let has = |name: &Name, rtype| {
        records
            .iter()
            .any(|record| record.name == *name && record.rtype == rtype)
    };
    let exists = |name: &Name| records.iter().any(|record| record.name.is_within(name));
    let mut source = asked.clone();
    for name in (2..=asked.label_count()).map(|labels| asked.suffix(labels)) {
        if has(&name, Type::NS) {
            return (Some(Rcode::NOERROR), false, None);
        }
        if name != *asked && has(&name, Type::DNAME) {
            return (None, true, Some(Type::DNAME));
        }
        if !exists(&name) {
            source = name.parent().unwrap().child(b"*").unwrap();
            break;
        }
    }
    let found = [Type::A, Type::CNAME]
        .into_iter()
        .find(|rtype| has(&source, *rtype));
    let rcode = if exists(&source) {
        Rcode::NOERROR
    } else {
        Rcode::NXDOMAIN
    };
    (
        Some(rcode).filter(|_| found != Some(Type::CNAME)),
        true,
        found,
    )
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn answers_agree_with_a_plain_reading_of_the_rfcs(zone in zones(), questions in vec(names(), 20)) {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let lab = runtime.block_on(async { Lab::with_zone(&zone) });
        let records = transport::zonefile::parse_records("zone", &zone).unwrap();
        for question in questions {
            let (reply, expected) = (lab.ask(&format!("{question} A")), model(&records, &name(&question)));
            let first = reply.answer.first().map(|record| record.rtype);
            let got = (expected.0.and(Some(reply.rcode)), reply.flags.contains(Flags::AA), first);
            prop_assert_eq!(got, expected, "{}", question);
        }
    }
}
