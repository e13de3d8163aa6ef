//! Which unverified names may be one party ("Hop chains", section 9).
//!
//! A node can make itself look farther away than it is, but not nearer, as every hop is certified.
//! So the names that one node invents lie at its own distances from each vantage point, plus a
//! constant.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::graph::{Id, ME};
use super::penalty::Tails;
use super::region::Numbering;
use super::{Evaluator, Identity};

/// Each costs a sweep of the graph, and a few that lie far apart tell most nodes apart.
const VANTAGE_POINTS: usize = 6;

/// The most groups, and the most names of each, that an audit lists.
const MAX_PARTIES: usize = 16;
const MAX_NAMES: usize = 16;

/// The most unverified keys whose distances an audit lists.
const MAX_DISTANCES: usize = 256;

const UNREACHED: u32 = u32::MAX;

/// How far an unverified key is from the vantage points.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Distances {
    /// The key, as `name#key`.
    pub node: String,
    /// Certified hops, in the order of the audit's vantage points.
    pub hops: Vec<u32>,
}

/// Unverified names that no vantage point tells apart.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Party {
    /// A name that every path to them crosses, and that could have invented them all.
    pub behind: Option<String>,
    /// The number of names.
    pub size: usize,
    /// The first of them, in order.
    pub names: Vec<String>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Behind(String),
    /// Distances, less the smallest of them.
    Bearing(Vec<u32>),
}

pub(super) struct Survey {
    pub(super) vantage_points: Vec<String>,
    pub(super) distances: Vec<Distances>,
    pub(super) parties: Vec<Party>,
}

impl<V: Identity> Evaluator<V> {
    pub(super) fn survey(&self) -> Survey {
        let (vantage_points, tables) = self.vantage_points();
        let region = self.unproven_region(&mut Numbering::default());
        let tails = Tails::new(&region);
        let mut distances = Vec::new();
        let mut places: BTreeMap<Place, Vec<String>> = BTreeMap::new();
        for (v, tail) in region.members().filter_map(|v| Some((v, tails.of(v)?))) {
            let id = region.id(v);
            let hops: Vec<u32> = tables.iter().map(|table| table[id as usize]).collect();
            let nearest = hops.iter().copied().min().unwrap_or(0);
            let place = match tail.first() {
                Some(&gate) => Place::Behind(self.graph.name_text(region.id(gate))),
                None => Place::Bearing(hops.iter().map(|hop| hop - nearest).collect()),
            };
            places
                .entry(place)
                .or_default()
                .push(self.graph.name_text(id));
            if distances.len() < MAX_DISTANCES {
                let node = self.graph.text(id);
                distances.push(Distances { node, hops });
            }
        }
        let mut parties: Vec<Party> = places.into_iter().filter_map(party).collect();
        parties.sort_by_key(|party| Reverse(party.size));
        parties.truncate(MAX_PARTIES);
        Survey {
            vantage_points: vantage_points
                .iter()
                .map(|&id| self.graph.text(id))
                .collect(),
            distances,
            parties,
        }
    }

    /// Us, then each time the verified node that is farthest from those chosen; and their distances.
    fn vantage_points(&self) -> (Vec<Id>, Vec<Vec<u32>>) {
        let (mut points, mut tables) = (vec![ME], vec![self.hops_from(ME)]);
        while points.len() < VANTAGE_POINTS {
            let gap = |id: Id| tables.iter().map(|table| table[id as usize]).min();
            let farthest = (self.graph.iter())
                .filter(|&(id, _)| self.is_proven(id) && !points.contains(&id))
                .max_by_key(|&(id, node)| (gap(id), node));
            let Some((id, _)) = farthest else { break };
            points.push(id);
            tables.push(self.hops_from(id));
        }
        (points, tables)
    }

    fn hops_from(&self, start: Id) -> Vec<u32> {
        let pins: Vec<Id> = self.pins().collect();
        let mut hops = vec![UNREACHED; self.graph.slots()];
        hops[start as usize] = 0;
        let mut queue = VecDeque::from([start]);
        while let Some(from) = queue.pop_front() {
            let own = match from {
                ME => &pins[..],
                _ if pins.binary_search(&from).is_ok() => &[ME],
                _ => &[],
            };
            for &to in self.graph.links(from).iter().chain(own) {
                if hops[to as usize] == UNREACHED {
                    hops[to as usize] = hops[from as usize] + 1;
                    queue.push_back(to);
                }
            }
        }
        hops
    }
}

fn party((place, mut names): (Place, Vec<String>)) -> Option<Party> {
    names.sort_unstable();
    names.dedup();
    let size = names.len();
    names.truncate(MAX_NAMES);
    let behind = match place {
        Place::Behind(name) => Some(name),
        Place::Bearing(_) => None,
    };
    (size > 1).then_some(Party {
        behind,
        size,
        names,
    })
}
