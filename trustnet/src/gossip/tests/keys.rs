//! Hand-overs, revocations and edited pins.

use super::*;

const EVERYONE: [usize; 9] = [0, 1, 2, 3, 4, 5, 6, 7, 8];

/// Node 4's neighbours.
const NEIGHBOURS: [usize; 4] = [2, 3, 5, 6];

fn heir(of: &NodeKey, seed: usize) -> (NodeId, NodeKey) {
    let key = of.hand_over(&name(4), key(seed)).unwrap();
    (id(4).with_key(key.fingerprint()), key)
}

fn use_key(key: &NodeKey) -> impl FnOnce(&mut Settings) {
    |settings| settings.member = Some((name(4), key.clone()))
}

fn repin(net: &mut Net, new: &NodeId) {
    for node in NEIGHBOURS {
        net.configure(node, |settings| {
            settings.pins.retain(|pin| pin.name != new.name);
            settings.pins.push(new.clone());
        });
    }
}

#[test]
fn through_a_hand_over_the_node_is_always_verified_under_one_key() {
    let mut net = Net::new(9);
    let (new, key) = heir(&key(4), 40);
    net.configure(4, use_key(&key));
    for _ in 0..100 {
        net.round(100);
        net.connect_all();
        let mut believers = [net.believers(&id(4)), net.believers(&new)].concat();
        believers.sort_unstable();
        assert_eq!(believers, EVERYONE);
    }
    assert_eq!(net.believers(&new), EVERYONE);
    assert_eq!(net.cores[0].info(&new).unwrap().predecessors, [id(4).key]);
    assert!(net.cores[3].own_announcement().unwrap().lists(&new));
    assert_eq!(
        net.cores[3].standing(&id(4), &[]),
        Standing::WrongKey(new.key)
    );
    assert_eq!(net.cores[4].graph.verified_count(), 8);
}

#[test]
fn hand_overs_made_while_stopped_are_followed_and_survive_restarts() {
    let mut net = Net::new(9);
    let (new, key) = heir(&heir(&key(4), 40).1, 41);
    net.restart(4, 0, use_key(&key));
    net.settle();
    for node in EVERYONE {
        net.restart(node, 0, |_| {});
    }
    assert_eq!(net.believers(&new), EVERYONE);
    assert_eq!(net.cores[3].pinned_key(&name(4)), Some(new.key));
    assert_eq!(*net.cores[0].info(&new).unwrap().payload, *b"first");
}

#[test]
fn a_revocation_from_any_node_removes_the_key_everywhere_for_good() {
    let mut net = Net::new(9);
    assert!(net.cores[0].revoke(key(4).revoke(&name(4)).unwrap()));
    net.settle();
    net.stores[8].clear();
    [3, 8]
        .into_iter()
        .for_each(|node| net.restart(node, 0, |_| {}));
    assert_eq!(net.cores[3].standing(&id(4), &[]), Standing::Revoked);
    net.settle();
    assert_eq!(net.believers(&id(4)), [4]);
    assert!(net.cores[8].is_revoked(&id(4)));
    assert_eq!(net.alarms(3), ["revoked n4"]);
}

#[test]
fn a_revocation_undoes_a_thiefs_hand_over_and_new_pins_restore_the_owner() {
    let mut net = Net::new(9);
    let (thief, thiefs_key) = heir(&key(4), 66);
    net.configure(4, use_key(&thiefs_key));
    net.settle();
    assert_eq!(net.believers(&thief), EVERYONE);
    net.cores[0].revoke(key(4).revoke(&name(4)).unwrap());
    net.settle();
    assert_eq!(net.believers(&thief), [4]);

    let owner = id(4).with_key(key(44).fingerprint());
    net.restart(4, 0, use_key(&key(44)));
    repin(&mut net, &owner);
    net.settle();
    assert_eq!(net.believers(&owner), EVERYONE);
    assert!(net.alarms(3).is_empty());
}

#[test]
fn an_edited_pin_wins_over_a_thiefs_hand_over() {
    let mut net = Net::new(9);
    let ((thief, thiefs_key), (owner, owners_key)) = (heir(&key(4), 66), heir(&key(4), 44));
    net.configure(4, use_key(&thiefs_key));
    net.settle();
    net.restart(4, 0, use_key(&owners_key));
    repin(&mut net, &owner);
    net.settle();
    assert_eq!(net.believers(&owner), EVERYONE);
    assert!(net.believers(&thief).is_empty());
    assert_eq!(net.alarms(0), ["second-handover n4"]);
}

#[test]
fn a_mistyped_pin_displaces_nothing() {
    let mut net = Net::new(9);
    let typo = id(4).with_key(key(77).fingerprint());
    net.configure(0, |settings| settings.pins.push(typo.clone()));
    net.settle();
    assert_eq!(net.believers(&id(4)), EVERYONE);
    assert!(!net.cores[0].graph.is_verified(&typo));
}

#[test]
fn revocations_of_invented_keys_take_bounded_room_and_push_out_no_real_one() {
    let mut net = Net::new(9);
    let now = net.now(0);
    for node in [4].into_iter().chain(100..1500) {
        net.cores[0].receive(
            1,
            Frame::Revocation(key(node).revoke(&name(node)).unwrap()),
            now,
        );
    }
    assert!(net.cores[0].is_revoked(&id(4)));
    assert!(net.cores[0].revocations_to_share().len() < 600);
}
