use super::*;
use crate::{ZoneReport, check_zone, infer_origin};

fn check_text(text: &str) -> ZoneReport {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("zone"), text).unwrap();
    std::fs::write(folder.path().join("part"), "; included\nns CNAME other\n").unwrap();
    check_zone(&folder.path().join("zone"), Some(&name("example")))
}

#[track_caller]
fn assert_one(notes: &[impl ToString], parts: [&str; 2]) {
    let notes: Vec<_> = notes.iter().map(ToString::to_string).collect();
    assert!(
        notes.len() == 1 && parts.iter().all(|part| notes[0].contains(part)),
        "{notes:?} lacks {parts:?}"
    );
}

#[test]
fn a_clean_zone_has_no_findings() {
    let report = check_text(&zone_text(
        7,
        "@ MX 1 a.w\n*.w A 192.0.2.1\nsub NS ns.sub\nns.sub A 192.0.2.1\nns A 192.0.2.53\nnull MX 0 .",
    ));
    assert_eq!((report.serial, report.records), (Some(7), 8));
    assert!(
        report.errors.is_empty() && report.warnings.is_empty(),
        "{report:?}"
    );
}

#[test]
fn records_that_make_no_zone_are_errors_with_their_line() {
    let huge: String = (0..300)
        .map(|index| format!("big TXT {index:0>250}\n"))
        .collect();
    for (body, place, cause) in [
        ("ns CNAME www", "zone:5:", "both a CNAME and A"),
        ("a CNAME b\na CNAME c", "zone:6:", "more than one CNAME"),
        ("a DNAME b\na DNAME c", "zone:6:", "more than one DNAME"),
        ("@ SOA ns hostmaster 2 1 1 1 1", "zone:5:", "SOA"),
        ("sub SOA ns hostmaster 2 1 1 1 1", "zone:5:", "SOA"),
        ("$INCLUDE part", "part:2:", "both a CNAME and A"),
        (&huge, "zone:304:", "take more than"),
    ] {
        let report = check_text(&zone_text(1, body));
        assert_one(&report.errors, [place, cause]);
        assert_eq!(report.serial, None);
    }
    assert_one(
        &check_text("www 300 A 192.0.2.1").errors,
        ["zone", "no SOA"],
    );
    assert_one(&check_text("").errors, ["zone", ""]);
}

#[test]
fn the_usual_mistakes_are_warnings_with_their_line() {
    for (body, cause) in [
        ("www CNAME ns.example", "final dot"),
        ("@ MX 1 mail.example.de", "final dot"),
        ("sub NS ns.sub", "no glue"),
        ("@ MX 1 mail\nmail CNAME ns", "is an alias"),
        ("@ NS text\ntext TXT only", "no A or AAAA"),
        ("www CNAME gone", "does not exist"),
        ("www.sub TXT lost\nsub NS ns", "hidden"),
        ("www.example.org. A 192.0.2.1", "outside the zone"),
        (
            "a 5 A 192.0.2.1\nb A 192.0.2.1\na 6 A 192.0.2.2",
            "all get 6",
        ),
        ("@ NSEC3PARAM 1 0 10 -", "0 iterations"),
    ] {
        let report = check_text(&zone_text(1, body));
        assert_one(&report.warnings, ["zone:5:", cause]);
        assert_eq!(report.serial, Some(1));
    }
    assert_one(
        &check_text("@ 1 SOA a. b. 1 1 1 9 1").warnings,
        ["zone:1:", "no NS"],
    );
    let old = zone_text(
        1,
        "@ RRSIG SOA 13 1 300 20200102000000 20200101000000 1 example. AAAA",
    );
    assert_one(&check_text(&old).warnings, ["zone:2:", "expired"]);
}

#[test]
fn the_origin_comes_from_the_file_or_else_from_its_name() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("db.example.org");
    assert!(infer_origin(&file).is_err());
    for (head, origin) in [("", "example.org"), ("$ORIGIN Other.\n", "other")] {
        std::fs::write(&file, format!("{head}{}", zone_text(1, ""))).unwrap();
        assert_eq!(infer_origin(&file).unwrap(), name(origin));
    }
}

#[test]
fn a_bad_value_in_the_config_names_its_line() {
    for (line, cause) in [
        (
            "primaries = ['ns.example']",
            "does not start with an address",
        ),
        ("notify = ['192.0.2.1 k']", "ADDRESS key NAME"),
        ("allow_transfer = ['192.0.2.0/33']", "is not an address"),
        (
            "allow_transfer = ['192.0.2.1/2']",
            "192.0.0.0/2 or 192.0.2.1",
        ),
        ("masters = []", "unknown field"),
    ] {
        let error = toml::from_str::<Config>(&format!("[[zone]]\nname = 'a'\n{line}")).unwrap_err();
        assert_one(&[error], ["line 3", cause]);
    }
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    let secondary = "[[zone]]\nname = 'a'\nprimaries = ['192.0.2.1']\n";
    for (text, subject, cause) in [
        ("[[zone]]\nname = 'a'".to_owned(), "zone a.", "either"),
        (
            format!("{secondary}{}", secondary.replace("'a'", "'A.'")),
            "zone a.",
            "twice",
        ),
        (
            format!("{secondary}allow_transfer = ['key other']"),
            "zone a.",
            "key other.",
        ),
        (format!("{KEY}{KEY}"), "key k.", "twice"),
        (
            "source_addresses = ['::1', '::2']".into(),
            "source_addresses",
            "one family",
        ),
        (
            "max_transfer_size = '4GiB'".into(),
            "max_transfer_size",
            "3 GiB",
        ),
    ] {
        assert_one(
            &Nameserver::check(&toml::from_str(&text).unwrap()),
            [subject, cause],
        );
    }
}
