use std::fs;

use tempfile::TempDir;

use super::*;
use crate::signer::{KEY_SIGNING, Key};

const DAY: u32 = 86_400;
const REVOKED: u16 = KEY_SIGNING | 128;

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn key(seed: u8, flags: u16) -> Key {
    Key::new(&Name::root(), &[seed; 32], flags).unwrap()
}

fn ksk(seed: u8) -> Key {
    key(seed, KEY_SIGNING)
}

/// A resolver's anchors and its folder.
struct Node(Anchors, TempDir);

impl Node {
    fn new(seeds: &[u8]) -> Self {
        let folder = TempDir::new().unwrap();
        let text: String = seeds
            .iter()
            .map(|s| format!("{}\n", ksk(*s).ds()))
            .collect();
        fs::write(folder.path().join("keys"), text).unwrap();
        Self(Self::start(&folder).unwrap(), folder)
    }

    fn start(folder: &TempDir) -> Result<Anchors, zonefile::Error> {
        let anchors = Anchors::load(Some(&folder.path().join("keys")), &[])?;
        anchors.restore(folder.path()).map(|()| anchors)
    }

    /// Shows the root's keys on a day, and restarts, so that every test tries the state file too.
    fn see(&mut self, day: u32, signing: &[Key], silent: &[Key]) -> bool {
        let lost = (self.0).observe(&Name::root(), &key_set(signing, silent), day * DAY);
        self.0.save();
        self.0 = Self::start(&self.1).unwrap();
        lost
    }

    /// The seeds of the keys that can vouch for the root.
    fn trusted(&self) -> Vec<u8> {
        let Some(Anchor { zone, records }) = self.0.closest(&name("example")) else {
            return Vec::new();
        };
        let vouches = |seed: &u8| {
            let (set, budget) = (key_set(&[ksk(*seed)], &[]), &mut Default::default());
            transport::dnssec::Keys::authenticate(&zone, &records, &set, 0, budget).is_ok()
        };
        (1..=4).filter(vouches).collect()
    }

    fn state_file(&self) -> PathBuf {
        self.1.path().join(state_file::NAME)
    }
}

fn key_set(signing: &[Key], silent: &[Key]) -> Vec<Record> {
    let keys = signing.iter().chain(silent).map(|key| key.dnskey().clone());
    let set: Vec<Record> = keys
        .map(|key| Record {
            ttl: 2 * DAY,
            ..key
        })
        .collect();
    let signatures = signing.iter().map(|key| key.sign(&set, &(0..2000 * DAY)));
    set.iter().cloned().chain(signatures).collect()
}

#[test]
fn a_rollover_is_followed_from_start_to_end() {
    let mut node = Node::new(&[1]);
    for (day, trusted) in [(1, &[1][..]), (30, &[1]), (31, &[1, 2])] {
        assert!(!node.see(day, &[ksk(1)], &[ksk(2), key(3, 256)]));
        assert_eq!(node.trusted(), trusted, "day {day}");
    }
    assert!(node.see(40, &[key(1, REVOKED), ksk(2)], &[]));
    for day in [50, 100] {
        node.see(day, &[ksk(2)], &[]);
    }
    for day in [101, 200] {
        node.see(day, &[ksk(2)], &[ksk(1)]);
    }
    assert_eq!(node.trusted(), [2], "a revoked key never comes back");
}

#[test]
fn the_hold_down_starts_again_if_the_key_goes_away() {
    let mut node = Node::new(&[1]);
    node.see(1, &[ksk(1)], &[ksk(2)]);
    node.see(20, &[ksk(1)], &[]);
    for (day, trusted) in [(21, &[1][..]), (50, &[1]), (51, &[1, 2])] {
        node.see(day, &[ksk(1)], &[ksk(2)]);
        assert_eq!(node.trusted(), trusted, "day {day}");
    }
}

#[test]
fn a_set_that_no_trusted_key_signs_teaches_nothing() {
    let mut node = Node::new(&[1]);
    node.see(1, &[ksk(1)], &[ksk(2)]);
    for day in [2, 40, 80] {
        assert!(!node.see(day, &[ksk(2), ksk(3)], &[ksk(1), key(1, REVOKED)]));
    }
    assert_eq!(node.trusted(), [1]);
}

#[test]
fn only_a_key_itself_can_revoke_it() {
    let mut node = Node::new(&[1, 2]);
    assert!(!node.see(1, &[ksk(2)], &[key(1, REVOKED)]));
    assert!(node.see(2, &[key(1, REVOKED)], &[ksk(3)]));
    node.see(40, &[key(1, REVOKED)], &[ksk(3)]);
    assert_eq!(
        node.trusted(),
        [2],
        "a revoked key vouches for nothing else"
    );
    node.see(41, &[key(2, REVOKED)], &[]);
    assert!(node.0.closest(&Name::root()).is_none() && node.0.next_refresh(0).is_none());
}

#[test]
fn a_revocation_restarts_the_hold_down_of_what_that_key_alone_brought_in() {
    let mut node = Node::new(&[1, 2]);
    node.see(1, &[ksk(1), ksk(2)], &[ksk(3)]);
    node.see(2, &[ksk(1)], &[ksk(2), ksk(3), ksk(4)]);
    node.see(35, &[key(1, REVOKED), ksk(2)], &[ksk(3), ksk(4)]);
    assert_eq!(node.trusted(), [2, 3]);
}

#[test]
fn a_learnt_key_that_vanishes_is_trusted_for_a_year() {
    let mut node = Node::new(&[1]);
    for day in [1, 31] {
        node.see(day, &[ksk(1)], &[ksk(2)]);
    }
    for (day, trusted) in [(40, &[1, 2][..]), (405, &[1, 2]), (406, &[1])] {
        node.see(day, &[ksk(1)], &[]);
        assert_eq!(node.trusted(), trusted, "day {day}");
    }
}

#[test]
fn refreshes_follow_the_ttl_and_survive_a_clock_set_back() {
    let (Node(anchors, _folder), now) = (Node::new(&[1]), 100 * DAY);
    let due = |now| anchors.next_refresh(now).unwrap().1 - now;
    assert_eq!(due(now), 3600);
    anchors.observe(&Name::root(), &key_set(&[ksk(1)], &[]), now);
    assert_eq!(due(now), DAY);
    anchors.observe(&Name::root(), &[], now + DAY);
    assert_eq!(due(now + DAY), DAY / 5);
    assert_eq!(due(DAY), 3600);
}

#[test]
fn a_reload_keeps_what_was_learnt_unless_the_anchors_were_edited() {
    let mut node = Node::new(&[1]);
    for day in [1, 31] {
        node.see(day, &[ksk(1)], &[ksk(2)]);
    }
    for (seed, changed, trusted) in [(1, 0, &[1, 2][..]), (3, 1, &[3])] {
        let path = node.1.path().join("keys");
        fs::write(&path, ksk(seed).ds().to_string()).unwrap();
        let anchors = Anchors::load(Some(&path), &[]).unwrap();
        assert_eq!(anchors.inherit(&node.0).len(), changed);
        node.0 = anchors;
        assert_eq!(node.trusted(), trusted);
    }
    node.see(32, &[ksk(3)], &[ksk(4)]);
    node.see(62, &[ksk(3)], &[ksk(4)]);
    assert_eq!(node.trusted(), [3, 4]);
}

#[test]
fn a_damaged_state_file_is_set_aside_and_a_newer_one_refused_untouched() {
    let mut node = Node::new(&[1]);
    node.see(1, &[ksk(1)], &[ksk(2)]);
    let (path, newer) = (node.state_file(), r#"{"version": 2, "other": []}"#);
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, &text[..text.len() / 2]).unwrap();
    node.0 = Node::start(&node.1).unwrap();
    assert!(node.trusted() == [1] && path.with_extension("damaged").exists());
    fs::write(&path, newer).unwrap();
    let refusal = Node::start(&node.1).err().unwrap();
    assert!(refusal.text.contains("newer"), "{refusal}");
    assert_eq!(fs::read_to_string(&path).unwrap(), newer);
}

#[test]
fn a_state_file_of_version_1_is_read() {
    let mut node = Node::new(&[1]);
    let (ds, key) = (
        Record {
            ttl: 0,
            ..ksk(1).ds()
        },
        ksk(2).dnskey().to_string(),
    );
    let key = serde_json::json!({"key": key, "state": "pending", "until": DAY, "vouchers": [1], "absent_since": null});
    let zone = serde_json::json!({"configured": [ds.to_string()], "keys": [key]});
    let text = format!(r#"{{"version": 1, "zones": {{".": {zone}}}}}"#);
    fs::write(node.state_file(), text).unwrap();
    node.0 = Node::start(&node.1).unwrap();
    node.see(1, &[ksk(1)], &[ksk(2)]);
    assert_eq!(node.trusted(), [1, 2]);
}

#[test]
fn the_closest_anchor_counts_whether_positive_or_negative() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = ". DS 1 8 200 00\nin.corp. DNSKEY 257 3 15 AAAA\noff. DS 1 8 200 00";
    fs::write(&file, text).unwrap();
    let anchors = Anchors::load(Some(file.path()), &[name("corp"), name("off")]).unwrap();
    for (asked, zone) in [
        ("a.b", Some(".")),
        ("a.CORP", None),
        ("a.in.corp", Some("in.corp")),
        ("off", None),
    ] {
        let anchor = anchors.closest(&name(asked)).map(|anchor| anchor.zone);
        assert_eq!(anchor, zone.map(name), "{asked}");
        assert_eq!(anchors.is_excepted(&name(asked)), zone.is_none());
    }
}

#[test]
fn a_file_that_is_not_of_anchors_is_refused_with_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (text, line, cause) in [
        ("; none\n", 0, "no DS or DNSKEY"),
        ("\n. NS a.", 2, "not NS"),
    ] {
        fs::write(&file, text).unwrap();
        let note = Anchors::load(Some(file.path()), &[]).err().unwrap();
        assert!(note.line == line && note.text.contains(cause), "{note}");
    }
}

#[test]
fn the_sentinel_tells_which_root_keys_are_built_in() {
    let anchors = Anchors::load(None, &[]).unwrap();
    let fails = |label, qtype| {
        let asked = name(&format!("root-key-sentinel-{label}.example"));
        anchors.sentinel_fails(asked.as_wire(), qtype)
    };
    for label in ["not-ta-20326", "not-ta-38696", "is-ta-19036", "is-ta-99999"] {
        assert!(
            fails(label, Type::AAAA) && !fails(label, Type::TXT),
            "{label}"
        );
    }
    for label in [
        "is-ta-20326",
        "not-ta-19036",
        "is-ta-1234",
        "is-ta-123456",
        "is-ta-1234x",
    ] {
        assert!(!fails(label, Type::A), "{label}");
    }
}
