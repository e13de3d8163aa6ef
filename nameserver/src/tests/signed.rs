//! Which proofs are chosen. The signatures are placeholders, since a nameserver checks none.

use transport::Rcode;

use super::*;

fn signed(owner: &str, rtype: &str, data: &str) -> String {
    format!(
        "{owner} {rtype} {data}\n{owner} RRSIG {rtype} 13 2 300 20660101000000 20200101000000 1 example. AAAA\n"
    )
}

fn soa() -> String {
    signed("@", "SOA", "ns hostmaster 1 3600 600 86400 60")
}

fn nsec_zone() -> Lab {
    let chain = [
        "@", "alias", "a.ent", "insecure", "ns", "secure", "*.w", "m.w", "@",
    ];
    let links = chain
        .windows(2)
        .map(|pair| signed(pair[0], "NSEC", &format!("{} RRSIG NSEC", pair[1])));
    let data = [
        soa(),
        signed("alias", "CNAME", "x.w"),
        signed("a.ent", "A", "192.0.2.1"),
        signed("*.w", "A", "192.0.2.1"),
        signed("secure", "DS", &format!("1 13 2 {}", "ab".repeat(32))),
        "secure NS ns.secure\nns.secure A 192.0.2.1\ninsecure NS ns\n".into(),
    ];
    Lab::with_zone(&links.chain(data).collect::<String>())
}

/// The first label of the owner of each proof, all of which must be signed.
#[track_caller]
fn proofs(reply: &Message) -> Vec<String> {
    let is_proof = |rtype| matches!(rtype, Type::NSEC | Type::NSEC3);
    let proofs = reply
        .authority
        .iter()
        .filter(|record| is_proof(record.rtype));
    let label = |record: &Record| {
        record
            .name
            .to_string()
            .split('.')
            .next()
            .unwrap()
            .chars()
            .take(8)
            .collect()
    };
    let mut labels: Vec<String> = proofs.map(label).collect();
    let signatures = reply.authority.iter().filter_map(Record::covers);
    assert_eq!(
        signatures.filter(|rtype| is_proof(*rtype)).count(),
        labels.len()
    );
    labels.sort();
    labels
}

#[tokio::test]
async fn signatures_and_proofs_are_sent_only_with_the_do_bit() {
    let lab = nsec_zone();
    assert_eq!(
        outline(&lab.ask("a.ent.example A +do").answer),
        ["a.ent.example. A", "a.ent.example. +A"]
    );
    assert_eq!(
        outline(&lab.ask("a.ent.example A").answer),
        ["a.ent.example. A"]
    );
    assert_eq!(outline(&lab.ask("x.example A").authority), ["example. SOA"]);
    assert_eq!(
        outline(&lab.ask("secure.example A").authority),
        ["secure.example. NS"]
    );
    assert_eq!(
        outline(&lab.ask("alias.example RRSIG").answer),
        ["alias.example. +CNAME", "alias.example. +NSEC"]
    );
}

#[tokio::test]
async fn nsec_denies_the_name_and_the_wildcard_each_once() {
    let lab = nsec_zone();
    let reply = lab.ask("t.example A +do");
    assert_eq!(proofs(&reply), ["example", "secure"]);
    assert_eq!(
        outline(&reply.authority[..2]),
        ["example. SOA", "example. +SOA"]
    );
    assert_eq!(reply.authority[1].ttl, 60);
    assert_eq!(proofs(&lab.ask("a.example A +do")), ["example"]);
    assert_eq!(proofs(&lab.ask("a.ent.example MX +do")), ["a"]);
    assert_eq!(proofs(&lab.ask("ent.example A +do")), ["alias"]);
}

#[tokio::test]
async fn a_wildcard_answer_proves_that_the_name_is_missing() {
    let lab = nsec_zone();
    assert_eq!(proofs(&lab.ask("x.w.example A +do")), ["m"]);
    assert_eq!(proofs(&lab.ask("alias.example A +do")), ["m"]);
    assert_eq!(proofs(&lab.ask("x.w.example MX +do")), ["*", "m"]);
}

#[tokio::test]
async fn a_referral_has_the_ds_set_or_proves_that_there_is_none() {
    let lab = nsec_zone();
    let reply = lab.ask("www.secure.example A +do");
    assert_eq!(
        outline(&reply.authority),
        [
            "secure.example. NS",
            "secure.example. DS",
            "secure.example. +DS"
        ]
    );
    assert_eq!(outline(&reply.additional), ["ns.secure.example. A"]);
    assert_eq!(proofs(&lab.ask("www.insecure.example A +do")), ["insecure"]);
}

/// The names and hashes of RFC 5155, appendix A. `c` is opted out.
fn nsec3_zone() -> Lab {
    let hashes = [
        "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom",
        "2t7b4g4vsa5smi47k61mv5bv1a22bojr",
        "2vptu5timamqttgl4luu9kg21e0aor3s",
        "35mthgpgcu1qg68fab165klnsnk3dpvl",
        "b4um86eghhds6nea196smvmlo4ors995",
        "gjeqe526plbf1g8mklp59enfd789njgi",
        "ji6neoaepv8b5o6k4ev33abha8ht9fgc",
        "k8udemvp1j2f7eg6jebps17vp3n8i58h",
        "kohar7mbb8dc2ce8a9qvl8hon4k53uhi",
        "q04jkcevqvmu85r014c7dkba38o0ji5r",
        "r53bq7cc2uvmubfu5ocmm6pers9tk9en",
        "t644ebqk9bibcna874givr6joj62mlhv",
    ];
    let next = hashes.iter().cycle().skip(1);
    let links = hashes
        .iter()
        .zip(next)
        .map(|(hash, next)| signed(hash, "NSEC3", &format!("1 1 12 aabbccdd {next}")));
    let data = "@ NSEC3PARAM 1 0 12 aabbccdd\nc NS ns\nns1 A 192.0.2.1\n*.w MX 1 ai\nx.w MX 1 xx\nx.y.w MX 1 xx\n";
    let other_chain = signed(
        &format!("1{}", "0".repeat(31)),
        "NSEC3",
        &format!("1 1 0 - {}", hashes[0]),
    );
    Lab::with_zone(
        &links
            .chain([soa(), data.into(), other_chain])
            .collect::<String>(),
    )
}

#[tokio::test]
async fn nsec3_proofs_are_those_of_rfc_5155_appendix_b() {
    let lab = nsec3_zone();
    for (question, expected) in [
        (
            "a.c.x.w.example A",
            &["0p9mhave", "35mthgpg", "b4um86eg"][..],
        ),
        ("ns1.example MX", &["2t7b4g4v"]),
        ("y.w.example A", &["ji6neoae"]),
        ("mc.c.example MX", &["0p9mhave", "35mthgpg"]),
        ("c.example DS", &["0p9mhave", "35mthgpg"]),
        ("a.z.w.example MX", &["q04jkcev"]),
        ("a.z.w.example AAAA", &["k8udemvp", "q04jkcev", "r53bq7cc"]),
        ("example DS", &["0p9mhave"]),
    ] {
        assert_eq!(
            proofs(&lab.ask(&format!("{question} +do"))),
            expected,
            "{question}"
        );
    }
}

#[tokio::test]
async fn the_owner_of_an_nsec3_record_does_not_exist() {
    let reply = nsec3_zone().ask("0p9mhaveqvm6t7vbl5lop2u3t2rp3tom.example NSEC3 +do");
    assert_eq!(reply.rcode, Rcode::NXDOMAIN);
}
