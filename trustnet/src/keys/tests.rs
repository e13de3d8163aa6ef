use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::*;

fn name() -> NodeName {
    "ns.a.example.".parse().unwrap()
}

#[test]
fn a_key_file_is_private_reloads_and_is_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    for algorithm in [Algorithm::Ed25519, Algorithm::Rsa] {
        let (path, key) = (
            folder.path().join(algorithm.to_string()),
            NodeKey::generate(algorithm).unwrap(),
        );
        key.create(&path).unwrap();
        assert_eq!(
            fs::metadata(&path).unwrap().permissions().mode() & 0o777,
            0o600
        );
        let other = NodeKey::generate(Algorithm::Ed25519).unwrap();
        assert!(matches!(other.create(&path), Err(KeyError::Exists)));
        let loaded = NodeKey::load(&path).unwrap();
        assert_eq!(
            (loaded.fingerprint(), loaded.algorithm()),
            (key.fingerprint(), algorithm)
        );
        let signature = loaded.sign("test", b"message").unwrap();
        assert!(key.public().verify("test", b"message", &signature));
        assert!(!key.public().verify("test", b"massage", &signature));
        assert!(!other.public().verify("test", b"message", &signature));
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_signature_is_good_for_one_purpose_only() {
    let key = NodeKey::from_seed([1; 32], Scheme::Real);
    let signature = key.sign("ab", b"c").unwrap();
    assert!(!key.public().verify("a", b"bc", &signature));
    let hop = key.sign_for(Purpose::Hop, b"c").unwrap();
    assert!(key.public().signed(Scheme::Real, Purpose::Hop, b"c", &hop));
    assert!(
        !key.public()
            .signed(Scheme::Real, Purpose::Announcement, b"c", &hop)
    );
}

#[test]
fn the_stand_in_for_signatures_is_worthless_outside_the_simulator() {
    let key = NodeKey::from_seed([1; 32], Scheme::StandIn);
    let signature = key.sign_for(Purpose::Hop, b"").unwrap();
    assert!(
        key.public()
            .signed(Scheme::StandIn, Purpose::Hop, b"", &signature)
    );
    assert!(
        !key.public()
            .signed(Scheme::Real, Purpose::Hop, b"", &signature)
    );
    assert!(
        !key.public()
            .signed(Scheme::StandIn, Purpose::Hop, b"changed", &signature)
    );
}

#[test]
fn keys_and_signatures_are_read_up_to_the_size_of_the_largest_rsa_key() {
    let bytes = |length| encode(&vec![0u8; length]);
    let signatures =
        [512, 513].map(|length| borsh::from_slice::<Signature>(&bytes(length)).is_ok());
    let keys = [600, 601].map(|length| borsh::from_slice::<PublicKey>(&bytes(length)).is_ok());
    assert_eq!([signatures, keys], [[true, false]; 2]);
}

#[test]
fn a_short_rsa_key_is_refused_and_verifies_nothing() {
    use rsa::pkcs8::EncodePublicKey;
    let weak = rsa::RsaPrivateKey::new(&mut rand::rng(), 1024).unwrap();
    let loaded = NodeKey::from_pkcs8(weak.to_pkcs8_der().unwrap().as_bytes());
    assert!(matches!(loaded, Err(KeyError::Unsupported)));
    let digest = crate::digest::Digest::of(&Purpose::Application("").statement(b""));
    let signature = weak
        .sign(rsa::Pkcs1v15Sign::new::<sha2::Sha256>(), &digest.0)
        .unwrap();
    let public = weak.to_public_key().to_public_key_der().unwrap();
    assert!(!PublicKey::from_der(public.as_bytes()).verify("", b"", &signature));
}

#[test]
fn rotation_keeps_the_latest_hand_overs_in_the_key_file() {
    let folder = tempfile::tempdir().unwrap();
    let (path, first) = (
        folder.path().join("key"),
        NodeKey::generate(Algorithm::Ed25519).unwrap(),
    );
    first.create(&path).unwrap();
    fs::write(folder.path().join("key.draft"), "left by a crash").unwrap();
    let mut keys = vec![first.fingerprint()];
    for _ in 0..=MAX_HANDOVERS {
        keys.push(
            NodeKey::rotate(&path, &name(), Algorithm::Ed25519)
                .unwrap()
                .fingerprint(),
        );
    }
    let last = NodeKey::load(&path).unwrap();
    assert_eq!(keys.pop(), Some(last.fingerprint()));
    assert_eq!(last.predecessors(), keys[1..]);
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o600
    );
}

#[test]
fn a_hand_over_needs_both_keys_and_holds_for_one_name() {
    let [old, new, other] = [1, 2, 3].map(|seed| NodeKey::from_seed([seed; 32], Scheme::Real));
    let id = NodeId::new(name(), new.fingerprint());
    let step = Handover::new(&name(), &old, &new).unwrap();
    let leads = |step: &Handover, id: &NodeId| {
        Handover::lead_to(std::slice::from_ref(step), id, Scheme::Real)
    };
    assert!(leads(&step, &id));
    assert!(!leads(&step, &id.with_key(other.fingerprint())));
    assert!(!leads(&step, &NodeId::new("b".parse().unwrap(), id.key)));
    let impostor = |of: &NodeKey| NodeKey {
        public: of.public.clone(),
        ..other.clone()
    };
    assert!(!leads(
        &Handover::new(&name(), &impostor(&old), &new).unwrap(),
        &id
    ));
    assert!(!leads(
        &Handover::new(&name(), &old, &impostor(&new)).unwrap(),
        &id
    ));
    assert!(!leads(&Handover::new(&name(), &new, &new).unwrap(), &id));
}

#[test]
fn a_revocation_survives_its_file_unless_it_is_changed() {
    let revocation = NodeKey::from_seed([1; 32], Scheme::Real)
        .revoke(&name())
        .unwrap();
    assert_eq!(
        Revocation::from_pem(&revocation.to_pem()).unwrap(),
        revocation
    );
    let mut bytes = encode(&revocation);
    bytes[4] = b'x';
    let changed = Revocation::from_pem(&pem::write("TRUSTNET REVOCATION V1", &bytes));
    assert!(matches!(changed, Err(KeyError::Damaged(_))));
}

#[test]
fn a_bad_key_file_names_its_fault() {
    let good = NodeKey::from_seed([1; 32], Scheme::Real).to_pem();
    let error = |text: &str| NodeKey::from_pem(text).unwrap_err().to_string();
    assert!(error("").contains("BEGIN PRIVATE KEY"));
    assert!(error(&good[..50]).contains("damaged"));
    assert!(error(&pem::write(KEY_LABEL, b"junk")).contains("neither"));
    assert!(error(&(good.clone() + &pem::write(HANDOVER_LABEL, b"junk"))).contains("HANDOVER"));
    assert!(NodeKey::from_pem(&good.replace('\n', "\r\n")).is_ok());
}
