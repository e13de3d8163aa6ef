use proptest::prelude::*;
use transport::Ede;

use super::*;
use crate::proof::{NoDs, Proven, keep_own_side};

const KINDS: [Kind; 3] = [Kind::Nsec, Kind::Nsec3(2), Kind::OptOut];

fn whole(kind: Kind) -> Vec<Record> {
    Model::new(NAMES).chain(kind).concat()
}

/// Whether NXDOMAIN and NODATA are each proven secure.
fn secure(proofs: &Proofs<'_>, name: &Name, qtype: Type) -> [bool; 2] {
    let nxdomain = proofs.nxdomain(name, &mut Budget::new());
    let nodata = proofs.nodata(name, qtype, &mut Budget::new());
    [nxdomain, nodata].map(|result| result == Ok(Proven::Secure))
}

#[test]
fn a_whole_chain_proves_each_true_denial_and_no_other() {
    let model = Model::new(NAMES);
    for kind in [Kind::Nsec, Kind::Nsec3(0), Kind::Nsec3(7)] {
        let authority = whole(kind);
        let proofs = verify(&authority);
        for (name, qtype) in questions() {
            let truth = [true, false].map(|nx| model.denial(&name, qtype) == Some(nx));
            assert_eq!(
                secure(&proofs, &name, qtype),
                truth,
                "{kind:?} {name} {qtype}"
            );
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]
    #[test]
    fn no_choice_of_links_proves_a_lie(kind in 0..3usize, chosen: u16) {
        let model = Model::new(NAMES);
        let links = model.chain(KINDS[kind]).into_iter().enumerate();
        let links = links.filter(|(index, _)| chosen >> index & 1 == 1);
        let authority: Vec<Record> = links.flat_map(|(_, link)| link).collect();
        let proofs = verify(&authority);
        for (name, qtype) in questions() {
            let ([nxdomain, nodata], truth) = (secure(&proofs, &name, qtype), model.denial(&name, qtype));
            prop_assert!(!nxdomain || truth == Some(true), "{name}");
            prop_assert!(!nodata || truth == Some(false), "{name} {qtype}");
            if name.is_within(&super::name("signed")) {
                prop_assert!(proofs.no_ds(&name, &mut Budget::new()).is_err(), "{name}");
            }
        }
    }
}

#[test]
fn only_a_delegation_without_ds_or_an_opt_out_span_starts_an_unsigned_zone() {
    for kind in KINDS {
        let authority = whole(kind);
        let proofs = verify(&authority);
        let no_ds = |relative| proofs.no_ds(&name(relative), &mut Budget::new()).ok();
        for relative in ["unsigned", "cut.hollow"] {
            assert_eq!(no_ds(relative), Some(NoDs::Unsigned), "{kind:?}");
        }
        for relative in ["host", "alias", "b.empty"] {
            assert_eq!(no_ds(relative), Some(NoDs::NoCut), "{kind:?}");
        }
        for relative in ["", "signed", "x.signed", "x.old"] {
            assert_eq!(no_ds(relative), None, "{kind:?} {relative}");
        }
        assert_eq!(
            no_ds("absent") == Some(NoDs::Unsigned),
            kind == Kind::OptOut
        );
    }
}

#[test]
fn what_rests_on_an_opt_out_span_is_insecure() {
    let authority = whole(Kind::OptOut);
    let (proofs, budget) = (verify(&authority), &mut Budget::new());
    for result in [
        proofs.nxdomain(&name("absent"), budget),
        proofs.nodata(&name("hollow"), Type::A, budget),
        proofs.nodata(&name("unsigned"), Type::DS, budget),
        proofs.nodata(&name("x.wild"), Type::MX, budget),
        proofs.wildcard(&name("x.wild"), &name("wild"), budget),
    ] {
        assert_eq!(result, Ok(Proven::Insecure));
    }
    assert_eq!(secure(&proofs, &name("host"), Type::MX), [false, true]);
    assert!(proofs.nxdomain(&name("host"), budget).is_err());
    assert!(proofs.nodata(&name("x.wild"), Type::A, budget) != Ok(Proven::Secure));
}

#[test]
fn a_wildcard_answers_only_where_no_closer_name_exists() {
    for kind in [Kind::Nsec, Kind::Nsec3(1)] {
        let authority = whole(kind);
        let proofs = verify(&authority);
        for (asked, encloser, holds) in [
            ("x.wild", "wild", true),
            ("y.x.wild", "wild", true),
            ("real.wild", "wild", false),
            ("x.real.wild", "wild", false),
            ("x.b.empty", "", false),
            ("absent", "wild", false),
        ] {
            let result = proofs.wildcard(&name(asked), &name(encloser), &mut Budget::new());
            assert_eq!(
                result.ok(),
                holds.then_some(Proven::Secure),
                "{kind:?} {asked}"
            );
        }
    }
}

#[test]
fn a_wildcards_link_replayed_under_another_name_proves_nothing_there() {
    let mut link = signed("*.z. NSEC host.z. A".parse().unwrap());
    link.iter_mut().for_each(|r| r.name = name("host"));
    assert_eq!(secure(&verify(&link), &name("host"), Type::MX), [false; 2]);
    assert_eq!(
        secure(&verify(&link), &name("abc"), Type::MX),
        [false, true]
    );
}

#[test]
fn more_than_100_iterations_are_insecure_and_cost_no_hashing() {
    for (iterations, expected) in [(100, Proven::Secure), (101, Proven::Insecure)] {
        let authority = whole(Kind::Nsec3(iterations));
        let (proofs, mut budget) = (verify(&authority), Budget::new());
        assert_eq!(proofs.nxdomain(&name("absent"), &mut budget), Ok(expected));
        let passed = (0..99).filter(|_| proofs.nxdomain(&name("absent"), &mut budget).is_ok());
        assert_eq!(passed.count() == 99, iterations == 101);
    }
}

#[test]
fn a_long_name_costs_no_more_hashing_than_a_short_one() {
    let authority = whole(Kind::Nsec3(100));
    let (proofs, mut budget) = (verify(&authority), Budget::new());
    let long = name(&["a"; 120].join("."));
    assert!((0..10).all(|_| proofs.nxdomain(&long, &mut budget).is_ok()));
}

#[test]
fn links_count_only_with_a_good_signature_of_their_own_zone() {
    let mut authority = [soa(), signed("z. NSEC zz.z. SOA NS".parse().unwrap())].concat();
    let foreign: Record = "other. NSEC zzz. A".parse().unwrap();
    authority.push(foreign);
    let proofs = verify(&authority);
    assert_eq!(
        (proofs.records(), proofs.ttl()),
        (authority[..4].to_vec(), 600)
    );
    assert_eq!(secure(&proofs, &name("a"), Type::A), [true, false]);
    assert_eq!(secure(&proofs, &"p".parse().unwrap(), Type::A), [false; 2]);

    let stripped = verify(&authority[..3]).nxdomain(&name("a"), &mut Budget::new());
    assert_eq!(stripped.unwrap_err().code(), Ede::NSEC_MISSING);
    authority[2].data[1] ^= 1;
    let keys = Keys::trusting(&name(""), std::slice::from_ref(key().dnskey()));
    assert!(Proofs::verify(&keys, &authority, NOW, &mut Budget::new()).is_err());
}

#[test]
fn a_chain_of_one_link_denies_every_other_name() {
    for kind in [Kind::Nsec, Kind::Nsec3(0)] {
        let authority = Model::new(&NAMES[..1]).chain(kind).concat();
        assert_eq!(
            secure(&verify(&authority), &name("a.b"), Type::A),
            [true, false]
        );
    }
}

#[test]
fn any_is_denied_only_at_a_name_without_data() {
    let denied =
        |authority: &[Record], relative| secure(&verify(authority), &name(relative), Type::ANY)[1];
    for kind in [Kind::Nsec, Kind::Nsec3(0)] {
        let authority = whole(kind);
        let found = ["host", "x.wild", "b.empty"].map(|relative| denied(&authority, relative));
        assert_eq!(found, [false, false, true], "{kind:?}");
    }
    let compact = "gone.z. NSEC \\000.gone.z. RRSIG NSEC TYPE128";
    assert!(denied(&signed(compact.parse().unwrap()), "gone"));
}

#[test]
fn an_old_link_that_shows_a_name_empty_does_not_outweigh_its_own() {
    let links = ["a.z. NSEC x.host.z. A", "host.z. NSEC x.host.z. A"];
    let [old, own] = links.map(|link| signed(link.parse().unwrap()));
    assert_eq!(secure(&verify(&old), &name("host"), Type::A), [false, true]);
    for authority in [[&old[..], &own].concat(), [&own[..], &old].concat()] {
        assert_eq!(
            secure(&verify(&authority), &name("host"), Type::A),
            [false; 2]
        );
    }
}

#[test]
fn a_reply_with_both_kinds_of_link_may_prove_by_either() {
    let stray = signed("host.z. NSEC hostel.z. A".parse().unwrap());
    let authority = [stray, whole(Kind::Nsec3(0))].concat();
    assert_eq!(
        secure(&verify(&authority), &name("absent"), Type::A),
        [true, false]
    );
    let stray = Model::new(NAMES).chain(Kind::Nsec3(0)).remove(0);
    let authority = [stray, whole(Kind::Nsec)].concat();
    assert_eq!(
        secure(&verify(&authority), &name("absent"), Type::A),
        [true, false]
    );
}

#[test]
fn a_zones_hashes_vouch_for_no_wildcard_outside_it() {
    let authority = whole(Kind::Nsec3(0));
    let (asked, encloser) = ("x.other".parse().unwrap(), "other".parse().unwrap());
    let proven = verify(&authority).wildcard(&asked, &encloser, &mut Budget::new());
    assert!(proven.is_err());
}

#[test]
fn a_link_never_denies_itself_or_its_signature() {
    let link = signed("host.z. NSEC z. A".parse().unwrap());
    let denied = |qtype| secure(&verify(&link), &name("host"), qtype)[1];
    assert_eq!(
        [Type::NSEC, Type::RRSIG, Type::MX].map(denied),
        [false, false, true]
    );
}

#[test]
fn the_bits_of_types_that_hold_no_data_are_ignored() {
    let link = signed("host.z. NSEC z. RRSIG NSEC TYPE41 TYPE255".parse().unwrap());
    assert!(secure(&verify(&link), &name("host"), Type::ANY)[1]);
}

#[test]
fn of_two_nsec_records_at_a_cut_only_the_asked_zones_is_kept() {
    let signed = |owner: &str, data: &str, signer: &str| {
        let text = format!("{owner} NSEC {data}\n{owner} RRSIG NSEC 15 2 60 2 1 7 {signer} AA==\n");
        let records = transport::zonefile::parse_records("proof", &text).unwrap();
        <[Record; 2]>::try_from(records).unwrap()
    };
    let parents = signed("z.p.", "p. NS RRSIG NSEC", "p.");
    let childs = signed("z.p.", "a.z.p. SOA NS RRSIG NSEC", "z.p.");
    let other = signed("a.z.p.", "z.p. A RRSIG NSEC", "z.p.");
    for (zone, own) in [("p.", &parents), ("z.p.", &childs)] {
        let at_cut = [&parents[0], &childs[0], &parents[1], &childs[1]];
        let mut authority: Vec<Record> = at_cut.into_iter().chain(&other).cloned().collect();
        keep_own_side(&mut authority, &zone.parse().unwrap());
        assert_eq!(authority, [&own[..], &other].concat(), "{zone}");
    }
}
