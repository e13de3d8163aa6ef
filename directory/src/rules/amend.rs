//! Changing the terms of a standing claim, when its members announce others.

use transport::Name;

use super::{Entry, Rules};
use crate::anchor;
use crate::claim::{Claim, Offer};
use crate::parent::Delegation;
use crate::standing::Standing;
use crate::time::Now;

/// One version of the claim, and the members that make it.
struct Side<'a> {
    claim: &'a Claim,
    servers: Vec<&'a Name>,
    offers: Vec<&'a Offer>,
}

/// What the members' claims come to.
pub(super) enum Motion {
    /// The standing claim stays.
    None,
    /// Members are tied, and the parent's last answer does not favour a change.
    Tied,
    /// The majority has keys that neither the standing anchor nor the parent vouches for.
    Unvouched,
    Carried(Box<Claim>, Vec<Vec<u8>>),
}

impl Rules {
    pub(super) fn motion(&self, entry: &Entry, standing: &Standing, now: Now) -> Motion {
        let mut sides = self.sides(standing);
        // Less than half decide nothing, even with the parent: honest members are split for a
        // moment by every change, and one liar must not profit from that.
        let members = standing.members.len();
        sides.retain(|side| 2 * side.servers.len() >= members);
        let parent = entry.delegation();
        let carry = |side: &Side<'_>, by_majority| {
            let anchor = next_anchor(standing, side, parent, by_majority, now)?;
            Some(Motion::Carried(Box::new(side.claim.clone()), anchor))
        };
        match &sides[..] {
            [] => Motion::None,
            [side] if *side.claim == standing.claim => Motion::None,
            [side] if 2 * side.servers.len() > members => {
                carry(side, true).unwrap_or(Motion::Unvouched)
            }
            _ => {
                let Some(parent) = parent else {
                    return Motion::Tied;
                };
                sides.retain(|side| agrees(parent, side));
                // The parent agrees with any claim that includes what it lists, so take the one
                // that adds least, and loosens nothing.
                sides.sort_by_key(|Side { claim, .. }| {
                    let loosens = claim.allow_plain & !standing.claim.allow_plain
                        || claim.answers_differ & !standing.claim.answers_differ;
                    (loosens, parent.distance(claim), **claim != standing.claim)
                });
                let better = sides.iter().take_while(|s| *s.claim != standing.claim);
                let mut carried = better.filter_map(|side| carry(side, false));
                carried.next().unwrap_or(Motion::Tied)
            }
        }
    }

    /// A member whose announcement we do not hold is counted for the standing claim.
    fn sides<'a>(&'a self, standing: &'a Standing) -> Vec<Side<'a>> {
        let mut sides: Vec<Side<'a>> = Vec::new();
        for member in &standing.members {
            let peer = self.peers.get(&member.node);
            let current = peer.filter(|peer| peer.announced.sequence >= member.sequence);
            let offer = current.and_then(|p| p.announced.payload.offer(&standing.claim.zone));
            let claim = offer.map_or(&standing.claim, |offer| &offer.claim);
            match sides.iter_mut().find(|side| side.claim == claim) {
                Some(side) => {
                    side.servers.push(&member.node.name);
                    side.offers.extend(offer);
                }
                None => sides.push(Side {
                    claim,
                    servers: vec![&member.node.name],
                    offers: offer.into_iter().collect(),
                }),
            }
        }
        sides
    }
}

fn agrees(parent: &Delegation, side: &Side<'_>) -> bool {
    let servers = side.servers.iter().copied();
    parent.objection(side.claim, servers).is_none()
}

/// The anchor that goes with the side's claim, if the zone may move to it.
fn next_anchor(
    standing: &Standing,
    side: &Side<'_>,
    parent: Option<&Delegation>,
    by_majority: bool,
    now: Now,
) -> Option<Vec<Vec<u8>>> {
    let Claim { zone, keys, .. } = side.claim;
    if *keys == standing.claim.keys {
        return Some(standing.anchor.clone());
    }
    let parent = parent.filter(|parent| agrees(parent, side));
    side.offers.iter().find_map(|offer| {
        let signers = anchor::signers(offer, now.unix)?;
        let inherited = signers.iter().any(|key| standing.anchor.contains(key));
        // A parent without DS cannot tell two key sets apart, so it breaks no tie between them.
        let vouched = match by_majority {
            true => {
                standing.anchor.is_empty()
                    || parent.is_some_and(|parent| parent.accepts_signers(zone, &signers))
            }
            false => parent.is_some_and(|parent| parent.vouches_for(zone, &signers)),
        };
        (inherited || vouched).then(|| anchor::entry_keys(side.claim, &signers))
    })
}
