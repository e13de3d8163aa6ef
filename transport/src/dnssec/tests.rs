use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use proptest::prelude::*;

use super::*;
use crate::zonefile::parse_records;
use crate::{Ede, Name, Record, Type};

/// In the middle of 2020.
const NOW: u32 = 1_593_561_600;

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn records(text: &str) -> Vec<Record> {
    parse_records("test", text).unwrap()
}

/// The DS, DNSKEY and MX RRsets of each zone that ldns signed.
fn vectors() -> Vec<[Vec<Record>; 3]> {
    let all = records(include_str!("vectors.txt"));
    let sets: Vec<Vec<Record>> = rrsets(&all).map(<[Record]>::to_vec).collect();
    assert_eq!(sets.len(), 7 * 3);
    sets.as_chunks().0.to_vec()
}

fn check(keys: &Keys, rrset: &[Record], now: u32) -> Result<u32, Ede> {
    let verified = keys.verify(rrset, now, &mut Budget::new());
    verified.map(|set| set.ttl()).map_err(|bogus| bogus.code())
}

fn authenticate(anchors: &[Record], dnskeys: &[Record]) -> Result<Keys, Ede> {
    let result = Keys::authenticate(&anchors[0].name, anchors, dnskeys, NOW, &mut Budget::new());
    result.map(|(keys, _)| keys).map_err(|bogus| bogus.code())
}

/// A key of `example.`.
struct Signer(Ed25519KeyPair, Record);

impl Signer {
    fn new(seed: u8, flags: u16) -> Self {
        let pair = Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap();
        let data = [&flags.to_be_bytes(), &[3, 15], pair.public_key().as_ref()].concat();
        Self(pair, Record::new(name("example"), Type::DNSKEY, 300, data))
    }

    fn keys(&self) -> Keys {
        Keys::trusting(&self.1.name, std::slice::from_ref(&self.1))
    }

    fn sign(&self, set: &[Record], change: impl FnOnce(&mut Rrsig<'_>)) -> Vec<Record> {
        let mut rrsig = Rrsig {
            covered: set[0].rtype,
            algorithm: Algorithm::ED25519,
            labels: set[0].name.label_count() as u8,
            original_ttl: 300,
            expiration: NOW + 1000,
            inception: NOW - 1000,
            key_tag: Dnskey::of(&self.1).unwrap().key_tag(),
            signer: name("example"),
            signature: &[],
        };
        change(&mut rrsig);
        let data = [&rrsig.head(), self.0.sign(&rrsig.signed_data(set)).as_ref()].concat();
        let signature = Record::new(set[0].name.clone(), Type::RRSIG, 3600, data);
        [set, &[signature]].concat()
    }

    /// Another key with the same tag, which is a sum of 16-bit words.
    fn collision(&self, number: usize) -> Record {
        let mut other = self.1.clone();
        other.data.swap(4, 6 + 2 * number);
        other
    }
}

fn www() -> Vec<Record> {
    records("www.example. 3600 A 192.0.2.1")
}

#[test]
fn every_algorithm_and_digest_validates_what_ldns_signed() {
    for [digests, dnskeys, mx] in vectors() {
        for ds in digests.chunks(1) {
            let keys = authenticate(ds, &dnskeys).unwrap();
            assert_eq!(check(&keys, &mx, NOW), Ok(300));
            let kind = Ds::of(&ds[0]).unwrap().digest_type;
            let made = Dnskey::of(&dnskeys[0]).unwrap().to_ds(keys.zone(), kind);
            assert_eq!(made.as_ref(), Some(&ds[0].data));
        }
        assert!(authenticate(&dnskeys[..1], &dnskeys).is_ok());
    }
}

#[test]
fn order_case_repeats_and_ttls_do_not_matter_but_the_data_does() {
    for [_, dnskeys, mut mx] in vectors() {
        let keys = Keys::trusting(&dnskeys[0].name, &dnskeys);
        mx.swap(0, 1);
        mx.insert(0, mx[1].clone());
        mx[0].data[2..].make_ascii_uppercase();
        mx[1].name = name(&mx[1].name.to_string().to_uppercase());
        mx[2].ttl = 7;
        assert_eq!(check(&keys, &mx, NOW), Ok(7));
        mx[0].data[1] ^= 1;
        assert_eq!(check(&keys, &mx, NOW), Err(Ede::DNSSEC_BOGUS));
    }
}

#[test]
fn a_signature_holds_only_for_its_time_even_across_the_year_2106() {
    let signer = Signer::new(1, 256);
    for start in [NOW, u32::MAX - 100] {
        let at = |seconds| start.wrapping_add_signed(seconds);
        let signed = signer.sign(&www(), |s| (s.inception, s.expiration) = (start, at(1000)));
        let outcome = |seconds| check(&signer.keys(), &signed, at(seconds));
        assert_eq!(outcome(-301), Err(Ede::SIGNATURE_NOT_YET_VALID));
        assert_eq!(outcome(-300), Ok(300), "capped by the original TTL");
        assert_eq!(outcome(990), Ok(10), "capped by the expiry");
        assert_eq!(outcome(1000), Ok(0));
        assert_eq!(outcome(1001), Err(Ede::SIGNATURE_EXPIRED));
    }
}

#[test]
fn a_good_signature_with_a_wrong_field_is_refused() {
    let signer = Signer::new(1, 256);
    let with =
        |change: fn(&mut Rrsig<'_>)| check(&signer.keys(), &signer.sign(&www(), change), NOW);
    assert_eq!(with(|s| s.signer = Name::root()), Err(Ede::DNSSEC_BOGUS));
    assert_eq!(with(|s| s.labels = 3), Err(Ede::DNSSEC_BOGUS));
    assert_eq!(with(|s| s.labels = 0), Err(Ede::DNSSEC_BOGUS));
    assert_eq!(with(|s| s.covered = Type::MX), Err(Ede::RRSIGS_MISSING));
    assert_eq!(with(|s| s.key_tag ^= 1), Err(Ede::DNSKEY_MISSING));
    assert_eq!(with(|s| s.algorithm.0 = 13), Err(Ede::DNSKEY_MISSING));
    let backwards = with(|s| (s.inception, s.expiration) = (NOW + 9, NOW + 8));
    assert_eq!(backwards, Err(Ede::SIGNATURE_NOT_YET_VALID));
}

#[test]
fn a_zone_signs_only_what_is_its_own() {
    let signer = Signer::new(1, 256);
    for text in [
        "www.other. A 192.0.2.1",
        "example. DS 1 15 200 00",
        "child.example. SOA a. b. 1 2 3 4 5",
        "a.example. A 192.0.2.1\nb.example. A 192.0.2.1",
    ] {
        let signed = signer.sign(&records(text), |_| ());
        assert_eq!(check(&signer.keys(), &signed, NOW), Err(Ede::DNSSEC_BOGUS));
    }
    let smuggled = [signer.sign(&www(), |_| ()), www()].concat();
    assert!(check(&signer.keys(), &smuggled, NOW).is_err());
    assert!(check(&signer.keys(), &[], NOW).is_err());
}

#[test]
fn records_from_a_wildcard_name_its_encloser() {
    let signer = Signer::new(1, 256);
    let mut signed = signer.sign(&records("*.w.example. A 192.0.2.1"), |s| s.labels = 2);
    for (owner, encloser) in [("*.w", None), ("a.b.w", Some("w")), ("*.b.w", Some("w"))] {
        let full = |label| name(&format!("{label}.example"));
        signed.iter_mut().for_each(|r| r.name = full(owner));
        let verified = signer.keys().verify(&signed, NOW, &mut Budget::new());
        assert_eq!(verified.unwrap().wildcard(), encloser.map(full));
    }
}

#[test]
fn a_key_set_must_be_signed_by_a_usable_key_that_the_anchor_names() {
    let [anchored, other] = [1, 2].map(|seed| Signer::new(seed, 257));
    let both = [anchored.1.clone(), other.1.clone()];
    let keys = authenticate(&both[..1], &anchored.sign(&both, |_| ())).unwrap();
    assert!(check(&keys, &other.sign(&www(), |_| ()), NOW).is_ok());
    for set in [&both[..], &both[1..]] {
        let refusal = authenticate(&both[..1], &other.sign(set, |_| ())).err();
        assert_eq!(refusal, Some(Ede::DNSKEY_MISSING));
    }
    for (flags, code) in [(1, Ede::NO_ZONE_KEY_BIT), (385, Ede::DNSKEY_MISSING)] {
        let signer = Signer::new(1, flags);
        let set = signer.sign(std::slice::from_ref(&signer.1), |_| ());
        assert_eq!(authenticate(&set[..1], &set).err(), Some(code));
        assert!(check(&signer.keys(), &set, NOW).is_err());
    }
}

#[test]
fn a_sha1_digest_counts_only_where_there_is_no_better_one() {
    let [mut digests, dnskeys, _] = vectors().remove(0);
    digests.truncate(2);
    digests[1].data[9] ^= 1;
    assert!(authenticate(&digests, &dnskeys).is_err());
    digests[1].data[3] = 200;
    assert!(authenticate(&digests, &dnskeys).is_ok());
}

#[test]
fn anchors_of_unknown_kinds_leave_a_zone_unsigned() {
    let why = |text| unsupported(&records(text));
    assert_eq!(why("a. DS 1 8 200 00"), Some(Ede::UNSUPPORTED_DS_DIGEST));
    for text in ["a. DS 1 16 200 00", "a. DNSKEY 257 3 16 AAAA"] {
        assert_eq!(why(text), Some(Ede::UNSUPPORTED_DNSKEY_ALGORITHM));
    }
    assert_eq!(why("a. DS 1 16 200 00\na. DNSKEY 257 3 15 AAAA"), None);
}

#[test]
fn keys_that_share_a_tag_are_tried_but_not_without_end() {
    let signer = Signer::new(1, 256);
    for (rivals, expected) in [(3, Ok(300)), (4, Err(Ede::DNSSEC_BOGUS))] {
        let rivals = (0..rivals).map(|number| signer.collision(number));
        let all: Vec<Record> = rivals.chain([signer.1.clone()]).collect();
        let keys = Keys::trusting(&name("example"), &all);
        assert_eq!(check(&keys, &signer.sign(&www(), |_| ()), NOW), expected);
    }
}

#[test]
fn bad_signatures_use_up_first_the_set_and_then_the_query() {
    let signer = Signer::new(1, 256);
    let good = signer.sign(&www(), |_| ());
    let mut bad = good[1].clone();
    *bad.data.last_mut().unwrap() ^= 1;
    let after = |count| [www(), vec![bad.clone(); count], good[1..].to_vec()].concat();
    assert!(check(&signer.keys(), &after(7), NOW).is_ok());
    let mut budget = Budget::new();
    for spent in [false, false, true] {
        assert!(signer.keys().verify(&after(300), NOW, &mut budget).is_err());
        assert_eq!(budget.is_spent(), spent);
    }
}

#[test]
fn good_signatures_and_digests_are_counted_too() {
    let (signer, mut budget) = (Signer::new(1, 257), Budget::new());
    let (keys, signed) = (signer.keys(), signer.sign(&www(), |_| ()));
    let passed = (0..99).take_while(|_| keys.verify(&signed, NOW, &mut budget).is_ok());
    assert_eq!(passed.count(), 64);

    let (zone, mut budget) = (name("example"), Budget::new());
    let ds = Dnskey::of(&signer.1)
        .unwrap()
        .to_ds(&zone, DigestType::SHA256);
    let digests = vec![Record::new(zone.clone(), Type::DS, 0, ds.unwrap()); 20];
    let rivals = vec![signer.collision(0); 20];
    assert!(Keys::authenticate(&zone, &digests, &rivals, NOW, &mut budget).is_err());
    assert!(budget.is_spent());
}

#[test]
fn nsec3_hashes_are_those_of_ldns() {
    let owner = |text| Nsec3::owner_hash(&name(text)).unwrap();
    let salted = nsec3_hash(b"\x01a\x07example\0", &[0xaa, 0xbb, 0xcc, 0xdd], 12);
    assert_eq!(salted, owner("35mthgpgcu1qg68fab165klnsnk3dpvl"));
    let plain = nsec3_hash(b"\x07example\0", &[], 0);
    assert_eq!(plain, owner("3MSEV9USMD4BR9S97V51R2TDVMR9IQO1"));
}

#[test]
fn nsec3_records_with_an_unknown_hash_or_flag_are_not_read() {
    for (head, known) in [("1 0", true), ("1 1", true), ("1 2", false), ("2 0", false)] {
        let text = format!("a. NSEC3 {head} 0 - 35mthgpgcu1qg68fab165klnsnk3dpvl A");
        assert_eq!(Nsec3::parse(&records(&text)[0].data).is_some(), known);
    }
}

#[test]
fn a_bitmap_that_is_cut_short_or_out_of_order_is_refused() {
    let too_long = [&[0, 33], &[0; 33][..]].concat();
    for bytes in [
        &[0][..],
        &[0, 2, 1],
        &[1, 1, 1, 0, 1, 1],
        &[0, 1, 1, 0, 1, 1],
        &too_long,
    ] {
        assert_eq!(TypeBitmap::parse(bytes), None, "{bytes:?}");
    }
}

proptest! {
    #[test]
    fn a_bitmap_holds_just_the_types_put_in(types in prop::collection::vec(0..700u16, 0..20)) {
        let bytes = TypeBitmap::encode(types.iter().copied().map(Type));
        let bitmap = TypeBitmap::parse(&bytes).unwrap();
        prop_assert_eq!(bitmap.is_empty(), types.is_empty());
        prop_assert!((0..800).all(|n| bitmap.contains(Type(n)) == types.contains(&n)));
    }

    #[test]
    fn no_changed_bit_in_a_signature_passes(at in 0..91usize, bit in 0..8u8) {
        let signer = Signer::new(1, 256);
        let mut signed = signer.sign(&www(), |_| ());
        signed[1].data[at] ^= 1 << bit;
        let only_the_signers_case = bit == 5 && (19..26).contains(&at);
        prop_assert_eq!(check(&signer.keys(), &signed, NOW).is_ok(), only_the_signers_case);
    }
}

#[test]
fn links_give_their_next_name_types_and_opt_out_flag() {
    let plain = records("a.example. NSEC b.example. A");
    let link = Nsec::parse(&plain[0].data).unwrap();
    assert!(link.next == name("b.example") && link.types.contains(Type::A));
    let opt_out = |flags| {
        let data = [&[1, flags, 0, 0, 0, 20][..], &[7; 20]].concat();
        Nsec3::parse(&data).unwrap().opt_out
    };
    assert_eq!([0, 1].map(opt_out), [false, true]);
}

#[test]
fn only_the_keys_at_the_apex_become_the_zones() {
    let signer = Signer::new(1, 257);
    let below = Record {
        name: name("www.example"),
        ..signer.1.clone()
    };
    let refusal = authenticate(
        std::slice::from_ref(&signer.1),
        &signer.sign(&[below], |_| ()),
    );
    assert_eq!(refusal.err(), Some(Ede::DNSKEY_MISSING));
}

#[test]
fn a_key_is_revoked_only_by_its_own_signature_over_its_own_mark() {
    let [revoked, plain] = [(1, 385), (2, 257)].map(|(seed, flags)| Signer::new(seed, flags));
    let both = [revoked.1.clone(), plain.1.clone()];
    let proves = |key: &Signer, set: &[Record], by: &Signer| {
        let (key, signed) = (Dnskey::of(&key.1).unwrap(), by.sign(set, |_| ()));
        Keys::proves_revocation(key, &signed, NOW, &mut Budget::new())
    };
    assert!(proves(&revoked, &both, &revoked));
    assert!(!proves(&revoked, &both, &plain));
    assert!(!proves(&revoked, &both[1..], &revoked));
    assert!(!proves(&plain, &both, &plain));
}

#[test]
fn a_key_is_found_among_the_ds_records_of_others() {
    let signers = [1, 2, 3, 4].map(|seed| Signer::new(seed, 257));
    let digests = signers.each_ref().map(|signer| {
        let (zone, key) = (name("example"), Dnskey::of(&signer.1).unwrap());
        let data = key.to_ds(&zone, DigestType::SHA256).unwrap();
        Record::new(zone, Type::DS, 0, data)
    });
    for signer in &signers {
        let set = signer.sign(std::slice::from_ref(&signer.1), |_| ());
        assert!(authenticate(&digests, &set).is_ok());
    }
}

#[test]
fn a_zone_signs_no_wildcard_above_its_apex() {
    let (signer, zone) = (Signer::new(1, 256), name("a.example"));
    let keys = Keys::trusting(&zone, std::slice::from_ref(&signer.1));
    let holds = [1, 2].map(|labels| {
        let set = records("www.a.example. A 192.0.2.1");
        let signed = signer.sign(&set, |s| (s.signer, s.labels) = (zone.clone(), labels));
        check(&keys, &signed, NOW).is_ok()
    });
    assert_eq!(holds, [false, true]);
}

#[test]
fn a_signature_of_another_class_counts_as_none() {
    let signer = Signer::new(1, 256);
    let mut signed = signer.sign(&www(), |_| ());
    signed[1].class = crate::Class::CH;
    assert_eq!(
        check(&signer.keys(), &signed, NOW),
        Err(Ede::RRSIGS_MISSING)
    );
}
