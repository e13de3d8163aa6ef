use transport::{Flags, Message, Rcode, Record, Type};

use super::*;

#[track_caller]
fn assert_negative(reply: &Message, rcode: Rcode) {
    assert_eq!(
        (reply.rcode, reply.flags.contains(Flags::AA)),
        (rcode, true)
    );
    assert_eq!(outline(&reply.authority), ["example. SOA"]);
    assert_eq!(reply.authority[0].ttl, 60);
    assert_eq!(reply.authority[0].target(), Some(name("ns.example")));
}

#[tokio::test]
async fn data_is_found_in_any_letter_case_and_the_question_keeps_its_own() {
    let reply = Lab::with_zone("WWW A 192.0.2.1\nwww A 192.0.2.1").ask("wWw.ExamplE A");
    assert_eq!(reply.question.unwrap().name.to_string(), "wWw.ExamplE.");
    assert_eq!(outline(&reply.answer), ["wWw.ExamplE. A"]);
    assert!(reply.flags.contains(Flags::AA) && !reply.flags.contains(Flags::RA));
}

#[tokio::test]
async fn an_empty_non_terminal_has_no_data_and_a_missing_name_does_not_exist() {
    let lab = Lab::with_zone("a.b.c A 192.0.2.1");
    assert_negative(&lab.ask("b.c.example A"), Rcode::NOERROR);
    assert_negative(&lab.ask("a.b.c.example TXT"), Rcode::NOERROR);
    assert_negative(&lab.ask("x.b.c.example A"), Rcode::NXDOMAIN);
    assert_eq!(lab.ask("example.org A").rcode, Rcode::REFUSED);
}

#[tokio::test]
async fn a_wildcard_that_is_an_empty_non_terminal_matches_with_no_data() {
    let reply = Lab::with_zone("f.*.e.z A 192.0.2.1").ask("x.e.z.example A");
    assert_negative(&reply, Rcode::NOERROR);
    assert_eq!(reply.answer, []);
}

#[tokio::test]
async fn a_wildcard_applies_only_at_the_closest_encloser() {
    let lab = Lab::with_zone("* A 192.0.2.1\nhost.sub TXT here");
    assert_eq!(
        outline(&lab.ask("a.b.example A").answer),
        ["a.b.example. A"]
    );
    assert_negative(&lab.ask("sub.example A"), Rcode::NOERROR);
    assert_negative(&lab.ask("other.sub.example A"), Rcode::NXDOMAIN);
    assert_negative(&lab.ask("a.*.example A"), Rcode::NXDOMAIN);
}

#[tokio::test]
async fn a_chain_of_aliases_ends_with_the_code_of_its_last_name() {
    let lab = Lab::with_zone(
        "a CNAME B\nb CNAME x.w\n*.w A 192.0.2.1\nlost CNAME gone\nout CNAME example.org.",
    );
    let chain = ["a.example. CNAME", "B.example. CNAME", "x.w.example. A"];
    assert_eq!(outline(&lab.ask("a.example A").answer), chain);
    assert_eq!(outline(&lab.ask("a.example CNAME").answer), chain[..1]);
    assert_negative(&lab.ask("a.example MX"), Rcode::NOERROR);
    assert_negative(&lab.ask("lost.example A"), Rcode::NXDOMAIN);
    let outside = lab.ask("out.example A");
    assert_eq!(
        (outside.rcode, outside.answer.len(), outside.authority.len()),
        (Rcode::NOERROR, 1, 0)
    );
}

#[tokio::test]
async fn loops_and_endless_chains_of_aliases_stop() {
    let long: String = (0..50)
        .map(|link| format!("c{link} CNAME c{}\n", link + 1))
        .collect();
    let lab = Lab::with_zone(&format!(
        "{long}a CNAME b\nb CNAME c\nc CNAME b\nd DNAME x.d\nup DNAME @"
    ));
    assert_eq!(lab.ask("a.example A").answer.len(), 3);
    assert_eq!(lab.ask("a.d.example A").answer.len(), 2);
    assert_eq!(lab.ask("c0.example A").answer.len(), 13);
    let twice = [
        "up.example. DNAME",
        "ns.up.up.example. CNAME",
        "ns.up.example. CNAME",
        "ns.example. A",
    ];
    assert_eq!(outline(&lab.ask("ns.up.up.example A").answer), twice);
}

#[tokio::test]
async fn a_dname_redirects_the_names_below_it_and_hides_their_data() {
    let long = ["x".repeat(60).as_str(); 3].join(".");
    let lab = Lab::with_zone(&format!(
        "old 77 DNAME new\nwww.old TXT hidden\nwww.new TXT found\nbig DNAME {long}"
    ));
    let reply = lab.ask("www.old.example TXT");
    let expected = [
        "old.example. DNAME",
        "www.old.example. CNAME",
        "www.new.example. TXT",
    ];
    assert_eq!(outline(&reply.answer), expected);
    assert_eq!(reply.answer[1].ttl, 77);
    assert_negative(&lab.ask("old.example TXT"), Rcode::NOERROR);
    let overflow = lab.ask(&format!("{}.big.example A", "y".repeat(63)));
    assert_eq!(
        (overflow.rcode, overflow.answer.len()),
        (Rcode::YXDOMAIN, 1)
    );
}

const DELEGATION: &str = "sub NS a.other\nsub NS ns.sub\nsub NS sub\nsub NS ns.example.org.\n\
    sub A 192.0.2.3\nns.sub A 192.0.2.1\nns.sub AAAA 2001:db8::1\na.other A 192.0.2.2\n\
    deep.sub NS ns.sub\nwww.sub TXT hidden\nalias CNAME www.sub";

#[tokio::test]
async fn everything_at_or_below_a_delegation_is_referred_with_glue() {
    let lab = Lab::with_zone(DELEGATION);
    for question in [
        "sub.example NS",
        "www.sub.example TXT",
        "ns.sub.example A",
        "a.b.deep.sub.example DS",
        "alias.example A",
    ] {
        let reply = lab.ask(question);
        assert_eq!(
            reply.flags.contains(Flags::AA),
            question.starts_with("alias")
        );
        assert_eq!(
            outline(&reply.authority),
            ["sub.example. NS"; 4],
            "{question}"
        );
        let servers: Vec<_> = reply.authority.iter().filter_map(Record::target).collect();
        assert_eq!(
            servers,
            [
                "a.other.example",
                "ns.sub.example",
                "ns.example.org",
                "sub.example"
            ]
            .map(name)
        );
        let glue = [
            "ns.sub.example. A",
            "ns.sub.example. AAAA",
            "sub.example. A",
            "a.other.example. A",
        ];
        assert_eq!(outline(&reply.additional), glue, "{question}");
    }
    assert_negative(&lab.ask("sub.example DS"), Rcode::NOERROR);
}

#[tokio::test]
async fn a_referral_is_truncated_only_if_glue_from_inside_it_does_not_fit() {
    let line =
        |index| format!("in NS n{index}.in\nout NS n{index}.in\nn{index}.in AAAA 2001:db8::1\n");
    let lab = Lab::with_zone(&(0..13).map(line).collect::<String>());
    assert!(lab.ask_udp("in.example A").flags.contains(Flags::TC));
    assert_eq!(lab.ask("in.example A").additional.len(), 13);
    let sibling = lab.ask_udp("out.example A");
    assert!(!sibling.flags.contains(Flags::TC));
    assert!((1..13).contains(&sibling.additional.len()));
}

#[tokio::test]
async fn a_referral_larger_than_a_datagram_is_whole_over_tcp() {
    let line = |index| format!("big NS server-{index}.big\nserver-{index}.big A 192.0.2.1\n");
    let reply = Lab::with_zone(&(0..100).map(line).collect::<String>()).ask("www.big.example A");
    assert_eq!((reply.authority.len(), reply.additional.len()), (100, 100));
}

#[tokio::test]
async fn an_rrset_that_does_not_fit_is_left_out_whole() {
    let lab = Lab::with_zone(
        &(0..40)
            .map(|host| format!("many A 192.0.2.{host}\n"))
            .collect::<String>(),
    );
    let reply = lab.ask_udp("many.example A");
    assert!(reply.flags.contains(Flags::TC) && reply.answer.is_empty());
    assert_eq!(lab.ask_udp("many.example A +do").answer.len(), 40);
    assert_eq!(lab.server.stats().truncated, 1);
}

#[tokio::test]
async fn any_gets_one_rrset() {
    let lab = Lab::with_zone("www A 192.0.2.1\nwww TXT text\nalias CNAME www");
    assert_eq!(
        outline(&lab.ask("www.example ANY").answer),
        ["www.example. A"]
    );
    assert_eq!(
        outline(&lab.ask("alias.example ANY").answer),
        ["alias.example. CNAME"]
    );
}

#[tokio::test]
async fn a_mail_exchanger_comes_with_its_address_once_and_never_with_glue() {
    let lab = Lab::with_zone(&format!(
        "{DELEGATION}\n@ MX 1 ns\n@ MX 2 ns\n@ MX 3 ns.sub"
    ));
    assert_eq!(
        outline(&lab.ask("example MX").additional),
        ["ns.example. A"]
    );
}

#[tokio::test]
async fn the_deepest_zone_answers_but_the_parent_has_the_ds_set() {
    let config = format!(
        "{ONE_ZONE}[[zone]]\nname = 'sub.example'\nfile = 'child'\n[[zone]]\nname = 'lone.example'\nfile = 'child'"
    );
    let parent = zone_text(
        1,
        &format!(
            "{DELEGATION}\nsub DS 1 13 2 {}\nto CNAME ns.lone",
            "ab".repeat(32)
        ),
    );
    let lab = Lab::start(&config, &[("zone", &parent), ("child", &zone_text(1, ""))]);
    assert!(lab.ask("ns.sub.example A").flags.contains(Flags::AA));
    assert_eq!(
        outline(&lab.ask("sub.example DS").answer),
        ["sub.example. DS"]
    );
    assert_eq!(
        outline(&lab.ask("lone.example DS").authority),
        ["lone.example. SOA"]
    );
    assert_eq!(lab.ask("to.example A").rcode, Rcode::NOERROR);
    assert!(lab.server.serves(b"\x01x\x07example\0") && !lab.server.serves(b"\x03org\0"));
    let glue = lab
        .server
        .records(&name("Example"), &name("NS.sub.example"), Type::A);
    assert_eq!(glue[0].data, [192, 0, 2, 1]);
}

#[tokio::test]
async fn the_root_zone_refers_and_denies() {
    let root = zone_text(1, "com NS a.com.\na.com A 192.0.2.1");
    let lab = Lab::start("[[zone]]\nname = '.'\nfile = 'zone'", &[("zone", &root)]);
    assert_eq!(
        outline(&lab.ask("www.example.com A").additional),
        ["a.com. A"]
    );
    assert_eq!(outline(&lab.ask("www.invalid A").authority), [". SOA"]);
    assert_eq!(outline(&lab.ask(". DS").authority), [". SOA"]);
    assert_eq!(outline(&lab.ask(". NS").additional), ["ns. A"]);
}

#[tokio::test]
async fn a_dname_that_leads_to_itself_is_sent_once() {
    let reply = Lab::with_zone("up DNAME @").ask("up.up.example DNAME");
    assert_eq!(
        outline(&reply.answer),
        ["up.example. DNAME", "up.up.example. CNAME"]
    );
}

#[tokio::test]
async fn a_service_binding_comes_with_what_the_zone_has_for_its_target() {
    let lab = Lab::with_zone(&format!(
        "{DELEGATION}\n@ HTTPS 0 svc\nsvc HTTPS 1 .\nsvc HTTPS 2 SVC\nsvc A 192.0.2.1\n\
        two SVCB 1 ns\ntwo SVCB 2 svc\n*.w HTTPS 1 .\n*.w AAAA ::1\nloop HTTPS 0 loop\n\
        none HTTPS 0 .\nnone A 192.0.2.1\nglue HTTPS 1 ns.sub\nfar HTTPS 0 example.org."
    ));
    for (question, expected) in [
        (
            "example HTTPS",
            &["svc.example. HTTPS", "svc.example. HTTPS", "svc.example. A"][..],
        ),
        ("svc.example HTTPS", &["svc.example. A"]),
        ("two.example SVCB", &["ns.example. A", "svc.example. A"]),
        ("x.w.example HTTPS", &["x.w.example. AAAA"]),
        ("loop.example HTTPS", &[]),
        ("none.example HTTPS", &[]),
        ("glue.example HTTPS", &[]),
        ("far.example HTTPS", &[]),
    ] {
        assert_eq!(
            outline(&lab.ask(question).additional),
            expected,
            "{question}"
        );
    }
}

#[tokio::test]
async fn addresses_of_a_service_that_do_not_fit_are_left_out_without_truncation() {
    let many: String = (0..40)
        .map(|host| format!("@ A 192.0.2.{host}\n"))
        .collect();
    let lab = Lab::with_zone(&format!("{many}@ HTTPS 1 ."));
    let reply = lab.ask_udp("example HTTPS");
    assert!(!reply.flags.contains(Flags::TC) && reply.additional.is_empty());
    assert_eq!(lab.ask("example HTTPS").additional.len(), 40);
}
