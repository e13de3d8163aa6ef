//! Seeded, so that a failure can be repeated. `PROPTEST_CASES` makes a longer run.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::{parse, parse_with, samples};
use crate::zonefile::{Parser, check_data};
use crate::{Name, Record};

fn config() -> ProptestConfig {
    let default = ProptestConfig::default();
    ProptestConfig {
        cases: default.cases.max(3000),
        rng_seed: RngSeed::Fixed(1035),
        failure_persistence: None,
        ..default
    }
}

fn sample_line() -> impl Strategy<Value = String> {
    select(Vec::from_iter(
        samples().map(|(text, _)| format!("a 1 {text}")),
    ))
}

/// A few bytes changed, added or removed: random data would seldom pass the first field.
fn damage(byte: impl Strategy<Value = u8>) -> impl Strategy<Value = Vec<(Index, u8, u8)>> {
    vec((any::<Index>(), 0..4_u8, byte), 0..4)
}

fn apply(damage: Vec<(Index, u8, u8)>, bytes: &mut Vec<u8>) {
    for (place, kind, byte) in damage {
        let at = place.index(bytes.len() + 1);
        match kind {
            0 => bytes.insert(at, byte),
            _ if at == bytes.len() => {}
            1 => drop(bytes.remove(at)),
            _ => bytes[at] = byte,
        }
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn any_record_prints_as_one_ascii_line_that_loads_again(
        line in sample_line(),
        damage in damage(prop_oneof![any::<u8>(), 0..4_u8]),
        label in vec(any::<u8>(), 1..8),
        ttl in 0..=i32::MAX as u32,
    ) {
        let mut record: Record = line.parse().unwrap();
        record.name = Name::root().child(&label).unwrap();
        record.ttl = ttl;
        apply(damage, &mut record.data);
        let text = record.to_string();
        prop_assert!(text.bytes().all(|byte| matches!(byte, b'\t' | b' '..=b'~')));
        let is_valid = check_data(record.rtype, &record.data).is_ok();
        prop_assert_eq!(parse(&text).is_ok(), is_valid, "{}", text);
        let (again, _) = parse_with(&Parser::new(None).lenient(), &text).unwrap();
        prop_assert_eq!(again[0].name.as_wire(), record.name.as_wire());
        prop_assert_eq!(again, [record]);
    }

    #[test]
    fn damaged_text_is_refused_with_a_line_or_gives_valid_records(
        line in prop_oneof![
            9 => sample_line(),
            1 => Just("$GENERATE 1-9/2 a${1,3,n}$ 1 TXT \"\\\"${-1,2,x} $$\\\"\"".to_owned()),
        ],
        damage in damage(select(&b" \t\n\\\"();.,:=-@$#{}/|0129aAzm\xff"[..])),
    ) {
        let mut bytes = line.into_bytes();
        apply(damage, &mut bytes);
        match parse(&String::from_utf8_lossy(&bytes)) {
            Err(error) => prop_assert!(error.line > 0 && !error.text.is_empty()),
            Ok((records, _)) => for record in records {
                prop_assert_eq!(check_data(record.rtype, &record.data), Ok(()));
                prop_assert_eq!(record.to_string().parse(), Ok(record));
            },
        }
    }
}
