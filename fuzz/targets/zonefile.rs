//! Zone files: what is read must print as text that reads the same.
#![no_main]

use dsecdns_fuzz::{origin, sow, zone_text};
use transport::Record;
use transport::zonefile::{Generic, Parser, check_data};

/// A record of each type, before `=>`.
const SAMPLES: &str = include_str!("../../transport/src/zonefile/tests/samples.txt");
/// `$GENERATE` makes a million records from one line, which would only slow the search.
const MAX_RECORDS: usize = 200;

fn seeds() -> Vec<Vec<u8>> {
    let samples = SAMPLES.lines().filter_map(|line| line.split_once(" => "));
    let syntax = "$ORIGIN a.z.\n$TTL 1h30m\n@ IN SOA ns admin ( 1 ; serial\n 2 3 4 5 )\r\n\
                  \t60 TXT \"a\\\"b\" \\065\n$GENERATE 1-9/2 h${1,3,x} A 10.0.0.$\n$INCLUDE other\n";
    let texts = samples.map(|(text, _)| format!("a 1 {text}\n"));
    texts
        .chain([syntax.into(), zone_text()])
        .map(String::into_bytes)
        .collect()
}

fn run(bytes: &[u8]) {
    let mut records = Vec::new();
    let (parser, text) = (Parser::new(Some(&origin())), String::from_utf8_lossy(bytes));
    let outcome = parser.parse_text("input", &text, |entry| {
        records.push(entry.to_record());
        match records.len() {
            MAX_RECORDS => Err("enough".into()),
            _ => Ok(()),
        }
    });
    assert!(outcome.err().is_none_or(|error| !error.text.is_empty()));
    for record in records {
        assert_eq!(check_data(record.rtype, &record.data), Ok(()), "{record}");
        for line in [record.to_string(), Generic(&record).to_string()] {
            assert!(line.bytes().all(|byte| matches!(byte, b'\t' | b' '..=b'~')));
            assert_eq!(line.parse::<Record>().as_ref(), Ok(&record), "{line}");
        }
    }
}

libfuzzer_sys::fuzz_target!(init: sow("zonefile", seeds()), |bytes: &[u8]| run(bytes));
