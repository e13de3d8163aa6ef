use super::{assert_note, assert_reads, assert_refused, parse};
use crate::Record;
use crate::zonefile::lexer::MAX_LINE;
use crate::zonefile::note::MAX_WARNINGS;
use crate::zonefile::{Parser, parse_records};

#[test]
fn owner_ttl_and_class_may_each_be_left_out() {
    assert_reads(
        "$ttl 1h30m\nwww A 192.0.2.1\n\tin 5 txt a\n  7 CLASS1 MX 1 @\n\"a b\" NS .",
        &[
            "www.example. 5400 A 192.0.2.1",
            "www.example. 5 TXT \"a\"",
            "www.example. 7 MX 1 example.",
            "a\\032b.example. 5400 NS .",
        ],
    );
}

#[test]
fn parentheses_and_comments_end_words_except_in_quotes() {
    assert_reads(
        "a 1 TXT(b; \" (\n\n\"c;(\"d\\;\\ e)f ; )\nb 1 TXT \"x\\\ny\"",
        &[
            "a.example. 1 TXT \"b\" \"c;(\" \"d; e\" \"f\"",
            "b.example. 1 TXT \"x\\010y\"",
        ],
    );
}

#[test]
fn a_relative_origin_is_added_to_the_last_one() {
    assert_reads(
        "$ORIGIN a\n$ORIGIN b\nc\\. 1 NS \\@\n$ORIGIN .\nd 1 NS @",
        &["c\\..b.a.example. 1 NS \\@.b.a.example.", "d. 1 NS ."],
    );
}

#[test]
fn a_missing_ttl_is_the_default_else_the_last_one_else_the_soa_minimum() {
    let ttls = |text| Vec::from_iter(parse(text).unwrap().0.iter().map(|record| record.ttl));
    assert_eq!(ttls("$TTL 9\na 1 NS .\nb NS ."), [1, 9]);
    assert_eq!(ttls("@ 7 SOA . . 1 2 3 4 5\na 1 NS .\nb NS ."), [7, 1, 1]);
    assert_eq!(ttls("@ SOA . . 1 2 3 4 5\na 1 NS .\nb NS ."), [5, 1, 5]);
    assert_eq!(ttls("a 1 NS a\na 2 TXT a\n 3 NS b"), [1, 2, 1]);
    assert_eq!(
        ttls("a 2147483647 NS .\nb 2147483648 NS ."),
        [2_147_483_647, 0]
    );
    assert_refused("a NS .", 1, "no TTL");
}

#[test]
fn signatures_of_different_types_keep_their_own_ttls() {
    let text = "a 1 RRSIG A 8 1 1 1 1 1 . AA==\na 2 RRSIG NS 8 1 1 1 1 1 . AA==";
    assert_eq!(parse(text).unwrap().0[1].ttl, 2);
}

#[test]
fn the_signatures_in_dig_output_are_passed_over() {
    assert_reads(
        "a 1 NS .\nkey. 0 ANY TSIG hmac-sha256. 1700000000 300 3 AQID 7 NOERROR 0",
        &["a.example. 1 NS ."],
    );
}

#[test]
fn generate_fills_in_offsets_widths_and_bases() {
    assert_reads(
        "$TTL 1\na NS .\n\
         $GENERATE 10-13/2 h${-9}-${0,3,X}.${0,3,n} 5 IN TXT \"${0,0,o} \\\"$$ \\$ $\\\"\"\n\
         $GENERATE 7-7 @ MX \"$ m${1,2}-$\"\n TXT a",
        &[
            "a.example. 1 NS .",
            "h1-00A.a.0.example. 5 TXT \"12\" \"$ $ 10\"",
            "h3-00C.c.0.example. 5 TXT \"14\" \"$ $ 12\"",
            "example. 1 MX 7 m08-8.example.",
            "a.example. 1 TXT \"a\"",
        ],
    );
}

#[test]
fn bad_syntax_is_refused_with_its_line_and_cause() {
    for (text, line, cause) in [
        (" 1 NS .", 1, "has no owner"),
        ("a 1 NS .\n www A 192.0.2.1", 2, "starts with a blank"),
        ("# a comment", 1, "a comment starts with ';'"),
        ("a\u{a0}1\u{a0}NS .", 1, "no-break space"),
        ("a 1 CH TXT a", 1, "only IN"),
        ("a 1 IN IN NS .", 1, "'IN' is not a record type"),
        ("a 1 AXFR \\# 0", 1, "no place in a zone"),
        ("a 1h30 NS .", 1, "the TTL '1h30'"),
        ("a 7102w NS .", 1, "the TTL"),
        ("\"\" 1 NS .", 1, "empty label"),
        ("a 1 SOA . . (\n1\nx\n3 4 5 )", 3, "the refresh 'x'"),
        ("\na 1 TXT ( a\nb 1 TXT ( b )\n", 2, "not closed"),
        ("a 1 TXT a )", 1, "closes no parenthesis"),
        ("a 1 TXT (\n\"a\nb\" )", 2, "quote is not closed"),
        ("a 1 TXT \"a\\", 1, "quote is not closed"),
        ("a 1 TXT a\\\nb", 1, "backslash"),
        ("\n\na 1 TXT \0", 3, "NUL"),
        ("$TTL 1 2", 1, "unexpected '2'"),
        ("$ORIGIN", 1, "the origin is missing"),
        ("$DATE 1", 1, "none of $ORIGIN"),
        ("$INCLUDE other", 1, "only in a file"),
        ("$GENERATE 2-1 $ 1 NS .", 1, "the range"),
        ("$GENERATE 1-2/0 $ 1 NS .", 1, "the range"),
        ("$GENERATE 0-4194304 $ 1 NS .", 1, "at most 4194304 records"),
        ("$GENERATE 1-2 ${0,128} 1 NS .", 1, "OFFSET"),
        ("$GENERATE 1-2 ${2147483647} 1 NS .", 1, "OFFSET"),
        ("$GENERATE 1-2 ${0 1 NS .", 1, "not closed"),
        ("$GENERATE 1-2 $ 1 MX 1 a", 1, "quote data"),
        ("$GENERATE 255-256 $ 1 A 192.0.2.$", 1, "'192.0.2.256'"),
    ] {
        assert_refused(text, line, cause);
    }
}

#[test]
fn names_stop_at_their_wire_limits() {
    let label = "a".repeat(63);
    let longest = format!("{label}.{label}.{label}.{}", "a".repeat(53));
    let records = parse(&format!("{longest} 1 NS .")).unwrap().0;
    assert_eq!(records[0].name.as_wire().len(), 255);
    assert_refused(&format!("{longest}a 1 NS ."), 1, "longer than 255");
    assert_refused(&format!("{label}a 1 NS ."), 1, "longer than 63");
}

#[test]
fn a_line_without_end_is_refused() {
    assert_refused(&format!("\n;{}", "a".repeat(2 * MAX_LINE)), 2, "1 MiB");
    let template = "${0,127}".repeat(MAX_LINE / 100);
    assert_refused(&format!("$GENERATE 1-1 a 1 TXT {template}"), 1, "1 MiB");
}

#[test]
fn likely_mistakes_are_warned_of() {
    for (text, cause) in [
        (
            "www.example 1 NS .",
            "www.example.example.: is its final dot",
        ),
        ("@ 1 MX 1 mail.provider.com", "final dot"),
        ("$ORIGIN example", "final dot"),
        (
            "$GENERATE 1-9 $.2.in-addr.arpa. 1 NS ns.example",
            "final dot",
        ),
        ("@ 1 MX 1 192.0.2.1", "not an address"),
        ("@ 1 TXT v=DMARC1; p=none", "starts a comment"),
        ("@ 1 TXT v=spf1 -all", "SPF loses the spaces"),
        ("@ 1 TXT “a”", "typographic quote"),
        ("bücher 1 NS .", "xn--"),
        ("\x1b[1ma 1 NS .", "control character"),
        ("IN 1 NS .", "read as the owner"),
        ("@ SOA . . 1 2 3 4 5", "no $TTL"),
        ("@ 4294967295 NS .", "counts as 0"),
    ] {
        let warnings = parse(text).unwrap().1;
        assert_eq!(warnings.len(), 1, "{text}: {warnings:?}");
        assert_note(&warnings[0], 1, cause);
    }
}

#[test]
fn an_ordinary_zone_has_no_warnings() {
    let text = "$TTL 1\n@ SOA ns a.b 1 2 3 4 5\n MX 1 mail.eu\n TXT \"café\";c\n\
                $ORIGIN 2.0.192.in-addr.arpa.\n1 CNAME 1.0/25\n2 PTR a.example.";
    assert_eq!(parse(text).unwrap().1, []);
}

#[test]
fn warnings_are_capped() {
    let warnings = parse(&"a.example 1 NS .\n".repeat(500)).unwrap().1;
    assert_eq!(warnings.len(), MAX_WARNINGS + 1);
}

#[test]
fn an_error_of_the_callback_gets_the_place_of_its_record() {
    let result = Parser::new(None).parse_text("z", "\na. 1 NS (\n. )", |_| Err("no".into()));
    assert_eq!(result.unwrap_err().to_string(), "z:2: no");
}

#[test]
fn loose_records_need_no_ttl_and_no_final_dot() {
    let records = parse_records("anchors", "example IN DS 1 8 99 ab").unwrap();
    assert_eq!(records[0].to_string(), "example.\t3600\tIN\tDS\t1 8 99 AB");
    assert!("a NS .\nb NS .".parse::<Record>().is_err());
}
