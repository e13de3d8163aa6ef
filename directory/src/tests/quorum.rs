use super::*;
use crate::quorum::{agreed, keep_unrefuted};

fn report(key: u8) -> Standing {
    standing(&offer(BANK, &[(NS1, 1)]), &[&node(NS1, key)])
}

#[test]
fn k_reports_alone_agree_on_nothing() {
    let report = report(1);
    for k in 0..3 {
        assert_eq!(agreed(&vec![&report; k], k, EPOCH), None);
        assert!(agreed(&vec![&report; k + 1], k, EPOCH).is_some());
    }
}

#[test]
fn a_key_counts_as_proved_only_on_the_word_of_more_than_k_links() {
    let proved = report(1);
    let unproved = Standing {
        unproved: true,
        ..report(1)
    };
    let is_unproved = |reports: &[&Standing]| agreed(reports, 1, EPOCH).unwrap().unproved;
    assert!(!is_unproved(&[&proved, &proved, &unproved]));
    assert!(is_unproved(&[&proved, &unproved, &unproved]));
}

#[test]
fn a_members_new_key_inherits_nothing_from_the_old_one() {
    let other = node("ns2.bank.example.", 2);
    let offer = offer(BANK, &[(NS1, 1), ("ns2.bank.example.", 2)]);
    let last = standing(&offer, &[&node(NS1, 1), &other]);
    let mut report = standing(&offer, &[&node(NS1, 9), &other]);
    (report.members[0].verified, report.members[0].expires) = (false, EPOCH + DAY);
    let mut now = agreed(&[&report, &report], 1, EPOCH).unwrap();
    let before = now.clone();
    keep_unrefuted(&mut now, &last, &[&report, &report], 1);
    assert_eq!(now, before);
}

#[test]
fn one_link_can_neither_verify_a_member_nor_set_its_sequence() {
    let (mut liar, mut honest) = (report(1), report(1));
    liar.members[0].sequence = u64::MAX;
    honest.members[0].verified = false;
    let member = &agreed(&[&liar, &honest], 1, EPOCH).unwrap().members[0];
    assert_eq!((member.verified, member.sequence), (false, 0));
}
