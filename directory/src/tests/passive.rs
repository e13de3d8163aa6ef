//! Going by the links' word.

use super::*;
use crate::effect::Effect;
use crate::passive::Hearsay;
use crate::report::Word;
use crate::{Settings, quorum};

fn truth() -> Standing {
    standing(
        &offer(BANK, &[(NS1, 1), (NS2, 2)]),
        &[&node(NS1, 1), &node(NS2, 2)],
    )
}

fn lie() -> Standing {
    standing(&offer(BANK, &[(NS1, 66)]), &[&node(NS1, 66)])
}

fn says(standing: Option<&Standing>) -> Word<'_> {
    let chain = standing.into_iter().collect();
    Word {
        chain,
        quiet: Some(2),
    }
}

/// Whether there was a quorum, and the new standing claim if it changed.
fn hear(
    core: &mut Hearsay,
    words: &[Option<&Standing>],
    time: u64,
) -> (bool, Option<Option<Claim>>) {
    let words: Vec<Word<'_>> = words.iter().copied().map(says).collect();
    let decided = core.heard(&name("www.bank.example."), &words, 1, at(time));
    let saved = core
        .take_effects()
        .into_iter()
        .find_map(|effect| match effect {
            Effect::Save(_, record) => Some(record.standing.map(|standing| standing.claim)),
            _ => None,
        });
    (decided, saved)
}

fn core() -> Hearsay {
    Hearsay::new(Settings::default(), Vec::new())
}

fn knowing_the_truth() -> Hearsay {
    let (mut core, truth) = (core(), truth());
    let heard = hear(&mut core, &[Some(&lie()), Some(&truth), Some(&truth)], 0);
    assert_eq!(heard, (true, Some(Some(truth.claim))));
    core
}

#[test]
fn one_link_cannot_make_a_claim_stand_or_fall() {
    assert_eq!(
        hear(&mut core(), &[Some(&lie()), None, None], 0),
        (true, None)
    );
    let words = [None, Some(&truth()), Some(&truth())];
    assert_eq!(hear(&mut knowing_the_truth(), &words, 1), (true, None));
}

#[test]
fn without_a_quorum_the_last_result_stays_until_it_expires() {
    let mut core = knowing_the_truth();
    assert_eq!(hear(&mut core, &[Some(&lie()), None], 1), (false, None));
    assert_eq!(hear(&mut core, &[], 7 * DAY - 1), (false, None));
    assert_eq!(hear(&mut core, &[], 7 * DAY), (false, Some(None)));
}

#[test]
fn a_claim_falls_when_a_quorum_lacks_it() {
    let words = [None, None, Some(&truth())];
    assert_eq!(
        hear(&mut knowing_the_truth(), &words, 1),
        (true, Some(None))
    );
}

#[test]
fn a_release_holds_until_the_links_say_that_the_parent_agrees_again() {
    let (mut core, mut report) = (knowing_the_truth(), truth());
    assert!(core.release(&name(BANK), at(10)));
    core.take_effects();
    report.disputed = true;
    assert_eq!(hear(&mut core, &[Some(&report); 3], 20), (true, None));
    (report.disputed, report.agreed_at) = (false, EPOCH + 25);
    assert_eq!(
        hear(&mut core, &[Some(&report); 3], 30).1,
        Some(Some(truth().claim))
    );
}

#[test]
fn a_liar_cannot_widen_what_counts_as_asked() {
    let mut core = core();
    let words = [0, 2, 2].map(|labels| Word {
        chain: Vec::new(),
        quiet: Some(labels),
    });
    core.heard(&name("www.other.example."), &words, 1, at(0));
    assert!(core.is_fresh(&name("mail.other.example."), at(1)));
    assert!(!core.is_fresh(&name(BANK), at(1)));
    assert!(!core.is_fresh(&name("mail.other.example."), at(300)));
}

#[test]
fn the_last_link_is_waited_for_if_a_liar_could_shape_the_result() {
    let (truth, mut fewer, mut old) = (truth(), truth(), truth());
    fewer.members.pop();
    old.members[0].expires = 0;
    let decided = |other| core().is_decided(&[says(Some(&truth)), says(other)], 1, at(0));
    assert!(decided(Some(&truth)));
    assert!(!decided(Some(&fewer)) && !decided(Some(&old)) && !decided(None));
}

#[test]
fn a_liar_can_neither_stretch_nor_shorten_a_quorums_times() {
    let (mut honest, mut late, mut early) = (truth(), truth(), truth());
    honest.agreed_at = EPOCH - HOUR;
    (late.tenure, late.since, late.members[0].expires) = (u64::MAX, 0, u64::MAX);
    (
        early.agreed_at,
        early.tenure,
        early.members[0].expires,
        early.disputed,
    ) = (0, 0, 0, true);
    let times = |s: &Standing| {
        (
            s.agreed_at,
            s.tenure,
            s.since,
            s.members[0].expires,
            s.disputed,
        )
    };
    for liar in [&late, &early] {
        let agreed = quorum::agreed(&[liar, &honest, &honest], 1, EPOCH).unwrap();
        assert_eq!(times(&agreed), times(&honest));
    }
}

#[test]
fn a_member_that_only_a_liar_lists_is_left_out() {
    let (mut honest, mut liar) = (truth(), truth());
    honest.members.pop();
    liar.members[1].node.key = [66; 32];
    let agreed = quorum::agreed(&[&liar, &honest], 1, EPOCH).unwrap();
    assert_eq!(agreed.names().collect::<Vec<_>>(), [&name(NS1)]);
}

/// An honest report of a dispute in its third day, and a liar's of a young and unverified claim.
fn dispute_and_belittlement() -> (Standing, Standing) {
    let mut honest = truth();
    honest.disputed = true;
    let mut liar = honest.clone();
    (liar.agreed_at, liar.tenure) = (EPOCH + 3 * DAY, HOUR);
    liar.members.iter_mut().for_each(|m| m.verified = false);
    (honest, liar)
}

#[test]
fn a_quick_liar_cannot_end_a_hold_down_with_dates_that_pass_by_themselves() {
    let (honest, liar) = dispute_and_belittlement();
    let decided = |words: &[&Standing]| {
        let words: Vec<_> = words.iter().copied().map(Some).map(says).collect();
        core().is_decided(&words, 1, at(3 * DAY))
    };
    assert!(!decided(&[&liar, &honest]));
    assert!(decided(&[&liar, &honest, &honest]));
}

#[test]
fn with_a_link_down_a_liar_cannot_end_a_hold_down() {
    let (honest, liar) = dispute_and_belittlement();
    let (_, saved) = hear(
        &mut knowing_the_truth(),
        &[Some(&liar), Some(&honest)],
        3 * DAY,
    );
    assert_eq!(saved, Some(Some(honest.claim)));
}

#[test]
fn it_takes_a_quorum_to_drop_or_demote_a_member() {
    let (truth, mut less) = (truth(), truth());
    less.members.pop();
    less.members[0].verified = false;
    let members = |reports: &[&Standing]| {
        let mut agreed = quorum::agreed(reports, 1, EPOCH).unwrap();
        quorum::keep_unrefuted(&mut agreed, &truth, reports, 1);
        Vec::from_iter(agreed.members.iter().map(|member| member.verified))
    };
    assert_eq!(members(&[&less, &truth]), [true, true]);
    assert_eq!(members(&[&less, &less, &truth]), [false]);
}
