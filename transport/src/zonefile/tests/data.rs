use super::{assert_reads, assert_refused, parse_with, samples};
use crate::zonefile::{Data, Generic, Parser, check_data};
use crate::{Name, Record, Type};

#[test]
fn every_type_is_read_as_bind_reads_it() {
    for (text, generic) in samples() {
        let record: Record = format!("a. {text}").parse().expect(text);
        let ours = format!("{:#}", Data(record.rtype, &record.data));
        assert_eq!(ours, generic.to_lowercase(), "{text}");
    }
}

#[test]
fn every_type_prints_in_both_forms_and_loads_again() {
    for (text, _) in samples() {
        let record: Record = format!("a. {text}").parse().unwrap();
        let printed = record.to_string();
        assert!(
            text.contains("\\#") || !printed.contains("\\#"),
            "{printed}"
        );
        assert_eq!(printed.parse(), Ok(record.clone()), "{printed}");
        assert_eq!(Generic(&record).to_string().parse(), Ok(record));
    }
}

#[test]
fn data_prints_in_its_customary_form() {
    for data in [
        "LOC 52 22 23.500 N 4 53 32.000 W -2.50m 1m 10000m 10m",
        "RRSIG A 13 2 60 21060207062815 20240229120000 7 example. AQID",
        "HTTPS 1 . mandatory=alpn alpn=\"h2,h3\" port=443 ipv4hint=192.0.2.1 key9=\"\\001\"",
        "TXT \"a\\\"b\" \"\\195\\169\"",
        "NSEC a.example. A NSAP-PTR CAA TYPE999",
    ] {
        assert_reads(&format!("@ 1 {data}"), &[&format!("example. 1 {data}")]);
    }
}

#[test]
fn bad_data_is_refused_with_its_cause() {
    for (data, cause) in [
        ("A 192.0.2.256", "not an IPv4 address"),
        ("A 192.0.2.01", "not an IPv4 address"),
        ("A 192.0.2", "not an IPv4 address"),
        ("A 192.0.2.1 # web", "a comment starts with ';'"),
        ("AAAA 1::2::3", "not an IPv6 address"),
        ("MX mail", "the preference 'mail' is not a number"),
        ("MX 65536 mail", "from 0 to 65535"),
        ("MX 10", "the target is missing"),
        ("CNAME \"www\"", "must not be quoted"),
        ("CNAME a..b", "empty label"),
        ("SOA a b 4294967296 1 1 1 1", "the serial"),
        ("TXT", "the text is missing"),
        ("TXT \\256", "backslash"),
        ("TXT \\12", "backslash"),
        ("CAA 0 is-sue x", "letters and digits"),
        ("DS 1 8 2 abcd", "has 32 bytes, but this one has 2"),
        ("DS 1 8 9 abc", "pairs of hexadecimal digits"),
        ("DNSKEY 256 3 8", "the key is missing"),
        ("DNSKEY 256 3 8 AA== AA==", "base 64"),
        ("DNSKEY 256 3 RSA AA==", "mnemonic"),
        ("KEY 256 3 8", "there must be a key"),
        ("RRSIG A 8 1 1 20230229000000 1 1 . AA==", "the expiration"),
        ("NSEC a.", "the type list is missing"),
        ("NSEC a. BOGUS", "not a record type"),
        ("NSEC3 1 0 0 - 00", "has 20 bytes"),
        ("SSHFP 1 2 ab", "has 32 bytes"),
        ("ZONEMD 1 1 9 ab", "shorter than 12"),
        ("LOC 90 1 N 0 E 0", "beyond 90 degrees"),
        ("LOC 1 E 1 N 0", "the direction"),
        ("LOC 1 N 1 E -100000.01", "the altitude"),
        ("APL 1:192.0.2.0/33", "the prefix"),
        ("EUI48 00-00-00-00-00", "hexadecimal bytes"),
        ("IPSECKEY 1 0 1 a. AA==", "as type 0 demands"),
        ("X25 12", "four or more digits"),
        ("SVCB 1 . port=1 port=2", "port is repeated"),
        ("SVCB 1 . mandatory=port", "port is mandatory, but absent"),
        ("SVCB 1 . mandatory=mandatory", "a list of other keys"),
        ("SVCB 1 . alpn=h2,,h3", "the value of alpn"),
        ("SVCB 1 . no-default-alpn", "needs alpn"),
        ("SVCB 1 . key3=1", "the value of port"),
        ("SVCB 1 . colour=red", "not a known parameter"),
        ("SVCB 1 . key9= \"a\"", "must not be quoted"),
        ("SVCB 1 . dohpath=/q", "dns variable"),
        ("TYPE999 abc", "written only as"),
        ("TYPE999 \\# 2 ab", "the length is 2, but the data has 1"),
        ("A \\# 3 010203", "the address is missing or malformed"),
        ("A \\# 5 0102030405", "1 bytes too many"),
        ("NS \\# 2 c00c", "the target is missing or malformed"),
        ("NSEC \\# 4 00000100", "the type list"),
        ("DS \\# 5 0001080200", "has 32 bytes"),
    ] {
        assert_refused(&format!("\n@ 1 {data}"), 2, cause);
    }
}

#[test]
fn strings_and_data_stop_at_their_wire_limits() {
    let full = "a".repeat(255);
    assert!(format!("a. TXT {full}").parse::<Record>().is_ok());
    assert_refused(&format!("@ 1 TXT {full}a"), 1, "at most 255");
    let too_many = format!("{full} ").repeat(256);
    assert_refused(&format!("@ 1 TXT {too_many}"), 1, "longer than 65535");
}

#[test]
fn only_a_lenient_parser_loads_malformed_data() {
    let record = Record::new(Name::root(), Type::MX, 1, [0]);
    assert!(check_data(record.rtype, &record.data).is_err());
    assert!(record.to_string().parse::<Record>().is_err());
    let read = parse_with(&Parser::new(None).lenient(), &record.to_string());
    assert_eq!(read.unwrap().0, [record]);
}
