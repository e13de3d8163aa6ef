//! What `k+1` links agree on.

use crate::standing::{Member, RootPath, Standing};

/// The standing claim that `k+1` of the reports on one zone have in common, one report a link.
///
/// Each number in it is one that an honest link gave or exceeded, so liars cannot stretch the
/// hold-down, the expiry or the age.
pub(crate) fn agreed(reports: &[&Standing], k: usize, unix: u64) -> Option<Standing> {
    let like = |one: &&Standing| -> Vec<&Standing> {
        let all = reports.iter().copied();
        all.filter(|other| other.has_same_terms(one)).collect()
    };
    let groups = reports.iter().map(like).filter(|group| group.len() > k);
    let group = groups.max_by_key(Vec::len)?;
    let mut members: Vec<Member> = Vec::new();
    for member in group.iter().flat_map(|report| &report.members) {
        if members.iter().all(|m| m.node.name != member.node.name) {
            members.extend(agreed_member(&group, member, k));
        }
    }
    members.sort_by(|a, b| a.node.cmp(&b.node));
    members.first()?;
    let count = |holds: fn(&Standing) -> bool| group.iter().filter(|r| holds(r)).count();
    let mut starts: Vec<u64> = group.iter().map(|report| report.since).collect();
    starts.sort_unstable();
    Some(Standing {
        claim: group[0].claim.clone(),
        anchor: group[0].anchor.clone(),
        members,
        root_path: RootPath::Links,
        since: starts[k].min(unix),
        agreed_at: reached(group.iter().map(|r| r.agreed_at), k)?.min(unix),
        tenure: reached(group.iter().map(|r| r.tenure), k)?,
        // Without k+1 links that see no trouble, the hold-down runs.
        disputed: count(|r| !r.disputed) <= k,
        unproved: count(|r| !r.unproved) <= k,
    })
}

/// Puts back what the `last` result had, and fewer than `k+1` reports take away. With a link down,
/// a liar is part of every quorum, and could else drop honest members or end the hold-down.
pub(crate) fn keep_unrefuted(
    agreed: &mut Standing,
    last: &Standing,
    reports: &[&Standing],
    k: usize,
) {
    if !last.members.iter().any(|old| agreed.has(&old.node)) {
        return;
    }
    agreed.agreed_at = agreed.agreed_at.max(last.agreed_at);
    agreed.tenure = agreed.tenure.max(last.tenure);
    for old in &last.members {
        let listed = reports.iter().flat_map(|report| &report.members);
        let copies = listed.filter(|copy| copy.node == old.node);
        let mut members = agreed.members.iter_mut();
        match members.find(|member| member.node.name == old.node.name) {
            Some(member) if member.node == old.node => {
                member.expires = member.expires.max(old.expires);
                member.verified |= old.verified && copies.filter(|c| !c.verified).count() <= k;
            }
            None if reports.len() - copies.count() <= k => agreed.members.push(old.clone()),
            _ => {}
        }
    }
    agreed.members.sort_by(|a, b| a.node.cmp(&b.node));
}

fn agreed_member(group: &[&Standing], member: &Member, k: usize) -> Option<Member> {
    let listed = group.iter().flat_map(|report| &report.members);
    let copies = listed.filter(|other| other.is_same_server(member));
    Some(Member {
        expires: reached(copies.clone().map(|copy| copy.expires), k)?,
        verified: copies.filter(|copy| copy.verified).count() > k,
        sequence: 0,
        ..member.clone()
    })
}

/// The largest value that `k+1` of these reach.
pub(crate) fn reached(values: impl Iterator<Item = u64>, k: usize) -> Option<u64> {
    let mut values: Vec<u64> = values.collect();
    values.sort_unstable();
    values.into_iter().nth_back(k)
}
