use super::*;
use crate::cache::{Answer, Outcome};
use crate::proof::{Denials, Proven};

fn filled(kind: Kind, bytes: u64) -> Denials {
    let denials = Denials::new(bytes);
    add(&denials, kind);
    denials
}

fn add(denials: &Denials, kind: Kind) {
    let authority = [soa(), Model::new(NAMES).chain(kind).concat()].concat();
    denials.insert(&verify(&authority), 100, 3600);
}

fn ask(denials: &Denials, name: &Name, qtype: Type, now: u32) -> Option<Answer> {
    denials.synthesise(name, qtype, &Name::root(), now, &mut Budget::new())
}

fn denies_absent(denials: &Denials) -> bool {
    ask(denials, &name("absent"), Type::A, 100).is_some()
}

#[test]
fn each_true_denial_is_made_with_a_proof_that_a_client_can_check() {
    let model = Model::new(NAMES);
    for kind in [Kind::Nsec, Kind::Nsec3(2)] {
        let denials = filled(kind, 1 << 20);
        for (name, qtype) in questions() {
            let answer = ask(&denials, &name, qtype, 100);
            let made = answer.as_ref().map(|a| a.outcome == Outcome::NxDomain);
            assert_eq!(made, model.denial(&name, qtype), "{kind:?} {name} {qtype}");
            let Some(answer) = answer else { continue };
            assert!(answer.is_secure() && answer.authority.len() <= 8);
            let (proofs, budget) = (verify(&answer.authority), &mut Budget::new());
            let proven = match answer.outcome {
                Outcome::NxDomain => proofs.nxdomain(&name, budget),
                _ => proofs.nodata(&name, qtype, budget),
            };
            assert_eq!(proven, Ok(Proven::Secure), "{kind:?} {name} {qtype}");
        }
    }
}

#[test]
fn nothing_is_made_from_opt_out_spans_costly_hashes_or_for_any() {
    assert!(!denies_absent(&filled(Kind::OptOut, 1 << 20)));
    assert_eq!(filled(Kind::Nsec3(13), 1 << 20).bytes(), 0);
    let denials = filled(Kind::Nsec, 1 << 20);
    assert!(ask(&denials, &name("host"), Type::ANY, 100).is_none());
}

#[test]
fn a_denial_counts_down_from_the_soa_minimum() {
    let denials = filled(Kind::Nsec, 1 << 20);
    let ttl = |now| ask(&denials, &name("absent"), Type::A, now).map(|answer| answer.ttl());
    assert_eq!([100, 699, 700].map(ttl), [Some(600), Some(1), None]);
}

#[test]
fn a_zone_above_the_floor_denies_nothing() {
    let (denials, asked) = (filled(Kind::Nsec, 1 << 20), name("www.corp"));
    for (floor, denied) in [("", true), ("corp", false)] {
        let answer = denials.synthesise(&asked, Type::A, &name(floor), 100, &mut Budget::new());
        assert_eq!(answer.is_some(), denied);
    }
}

#[test]
fn a_flush_drops_whatever_could_deny_the_name() {
    for kind in [Kind::Nsec, Kind::Nsec3(0)] {
        for (flushed, kept) in [
            (Name::root(), false),
            (name(""), false),
            (name("x.absent"), false),
            (name("unsigned"), false),
            (name("www.unsigned"), true),
            ("other".parse().unwrap(), true),
        ] {
            let denials = filled(kind, 1 << 20);
            denials.flush(&flushed);
            assert_eq!(
                [denies_absent(&denials), denials.bytes() > 0],
                [kept; 2],
                "{flushed}"
            );
        }
    }
}

#[test]
fn the_store_keeps_within_its_size_and_to_the_newest_chain() {
    let denials = filled(Kind::Nsec3(0), 1 << 20);
    let full = denials.bytes();
    for kind in [Kind::Nsec3(0), Kind::Nsec, Kind::Nsec3(1)] {
        add(&denials, kind);
        assert!(denies_absent(&denials));
    }
    assert_eq!(denials.bytes(), full);
    denials.resize(full / 2);
    add(&denials, Kind::Nsec3(1));
    assert!((full / 4..=full / 2).contains(&denials.bytes()));
    denials.resize(0);
    assert_eq!(denials.bytes(), 0);
}

#[test]
fn links_that_came_without_an_soa_prove_a_wildcard_but_deny_nothing() {
    for kind in [Kind::Nsec, Kind::Nsec3(0), Kind::OptOut] {
        let (denials, links) = (
            Denials::new(1 << 20),
            Model::new(NAMES).chain(kind).concat(),
        );
        denials.insert(&verify(&links), 100, 3600);
        assert!(!denies_absent(&denials));
        for (asked, matches) in [("y.x.wild", kind != Kind::OptOut), ("x.real.wild", false)] {
            let (asked, wild, budget) = (name(asked), name("wild"), &mut Budget::new());
            let proof = denials.wildcard(&asked, &wild, &name(""), 100, budget);
            let proven = proof.map(|proof| verify(&proof).wildcard(&asked, &wild, budget));
            assert_eq!(
                proven,
                matches.then_some(Ok(Proven::Secure)),
                "{kind:?} {asked}"
            );
        }
    }
}

#[test]
fn a_compact_denial_takes_no_room() {
    let room = |link: &str| {
        let denials = Denials::new(1 << 20);
        let authority = [soa(), signed(link.parse().unwrap())].concat();
        denials.insert(&verify(&authority), 100, 3600);
        denials.bytes()
    };
    assert!(room("a.z. NSEC \\000.a.z. A") < room("a.z. NSEC b.z. A"));
}
