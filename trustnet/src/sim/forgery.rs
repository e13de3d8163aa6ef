//! What the liars make up together: false keys, false announcements and false paths.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::network::clock;
use super::{Attack, Scenario};
use crate::digest::{Digest, encode};
use crate::identity::{NodeId, NodeName};
use crate::keys::{NodeKey, Scheme};
use crate::limits::LIFETIME;
use crate::wire::{Announcement, Body, Path};

/// The honest nodes whose keys are forged, unless the whole overlay is mirrored.
const VICTIMS: usize = 3;

/// The inventions that each invention lists.
const BROOD: u64 = 16;

/// The inventions in one tree, which has three levels.
const TREE: u64 = 1 + BROOD + BROOD * BROOD;

/// A name with a private key for it.
#[derive(Clone)]
pub(super) struct Persona {
    pub(super) id: NodeId,
    pub(super) key: NodeKey,
}

impl Persona {
    /// The same key for the same scenario, name and variant.
    pub(super) fn new(scenario: &Scenario, name: &NodeName, variant: u64) -> Self {
        let scheme = if scenario.real_signatures {
            Scheme::Real
        } else {
            Scheme::StandIn
        };
        let key = NodeKey::from_seed(
            Digest::of(&encode(&(scenario.seed, name, variant))).0,
            scheme,
        );
        Self {
            id: NodeId::new(name.clone(), key.fingerprint()),
            key,
        }
    }

    /// The key with which `node` faces `neighbour`, which is the one that the neighbour pins.
    pub(super) fn facing(scenario: &Scenario, node: usize, neighbour: usize) -> Self {
        let splits = scenario.has(Attack::Split)
            && scenario.liars.contains(&node)
            && !scenario.liars.contains(&neighbour);
        let variant = if splits { 2 + neighbour as u64 } else { 0 };
        Self::new(scenario, &scenario.topology.names[node], variant)
    }

    pub(super) fn forged(scenario: &Scenario, victim: usize) -> Self {
        Self::new(scenario, &scenario.topology.names[victim], 1)
    }

    pub(super) fn invented(scenario: &Scenario, liar: usize, number: u64) -> Self {
        let name = format!("ns.i{number}.l{liar}.invalid.").parse();
        Self::new(scenario, &name.expect("the name is short and plain"), 0)
    }

    pub(super) fn announce(&self, sequence: u64, links: Vec<NodeId>) -> Announcement {
        let mut body = Body::new(
            &self.id.name,
            &self.key,
            sequence,
            clock(0).unix() + LIFETIME,
            links,
        );
        body.links.truncate(crate::MAX_LINKS);
        body.sign(&self.key)
            .expect("Ed25519 and the stand-in can always sign")
    }

    pub(super) fn pass_on(&self, announcement: &Announcement, path: &Path, next: &NodeId) -> Path {
        let hop = path.next_hop(announcement.digest, &self.id.name, &self.key, next);
        path.with(hop.expect("Ed25519 and the stand-in can always sign"))
    }
}

/// An announcement, and how a liar means to say that it came by it.
#[derive(Clone)]
pub(super) struct Story {
    pub(super) announcement: Announcement,
    /// Hops that honest nodes have signed. They end at the first of `through`.
    pub(super) path: Path,
    /// The liars' own personas, who sign when it is delivered.
    pub(super) through: Vec<Persona>,
}

impl Story {
    fn made_up(announcement: Announcement, through: Vec<Persona>) -> Self {
        Self {
            announcement,
            path: Path::default(),
            through,
        }
    }

    /// The path with which `teller` delivers it to `next`.
    pub(super) fn told(&self, teller: &Persona, next: &NodeId) -> Path {
        let mut signers: Vec<&Persona> = self.through.iter().chain([teller]).collect();
        signers.dedup_by(|a, b| a.id == b.id);
        let receivers = signers
            .iter()
            .skip(1)
            .map(|signer| &signer.id)
            .chain([next]);
        let hops = signers.iter().zip(receivers);
        hops.fold(self.path.clone(), |path, (signer, next)| {
            signer.pass_on(&self.announcement, &path, next)
        })
    }
}

pub(super) fn floods(scenario: &Scenario) -> bool {
    scenario.has(Attack::Flood) || scenario.has(Attack::Frame)
}

fn victims(scenario: &Scenario) -> BTreeSet<usize> {
    let count = match () {
        () if scenario.has(Attack::Mirror) => usize::MAX,
        () if scenario.has(Attack::Forge) || scenario.has(Attack::Split) => VICTIMS,
        () => 0,
    };
    let all = scenario
        .topology
        .pick(usize::MAX, scenario.seed.wrapping_add(1))
        .into_iter();
    all.filter(|node| !scenario.liars.contains(node))
        .take(count)
        .collect()
}

/// The announcements of the liars' own keys and of the forged ones, in an order in which each is
/// listed by an earlier one.
pub(super) fn forgeries(scenario: &Scenario) -> Vec<Story> {
    let links = &scenario.topology.links;
    let victims = victims(scenario);
    let mut cast = BTreeMap::<NodeId, (Persona, Vec<NodeId>)>::new();
    let mut list = |by: &Persona, listed: &NodeId| {
        cast.entry(by.id.clone())
            .or_insert_with(|| (by.clone(), Vec::new()))
            .1
            .push(listed.clone());
    };
    let mut faces = Vec::new();
    for &liar in &scenario.liars {
        for (turn, &neighbour) in links[liar].iter().enumerate() {
            let face = Persona::facing(scenario, liar, neighbour);
            list(&face, &Persona::facing(scenario, neighbour, liar).id);
            let is_free = |victim: &&usize| {
                **victim != neighbour
                    && (scenario.has(Attack::Split) || !links[liar].contains(victim))
            };
            // An announcement lists one key for each name, so under `Split` each face gets a go-between.
            let agent = Persona::invented(scenario, liar, u64::MAX - turn as u64);
            let front = if scenario.has(Attack::Split) {
                &agent
            } else {
                &face
            };
            if scenario.has(Attack::Split) {
                list(&face, &agent.id);
                list(&agent, &face.id);
            }
            for &victim in victims.iter().filter(is_free) {
                let forged = Persona::forged(scenario, victim);
                list(front, &forged.id);
                list(&forged, &front.id);
            }
            if floods(scenario) {
                list(&face, &Persona::invented(scenario, liar, 0).id);
            }
            faces.push(face.id);
        }
    }
    for &victim in &victims {
        for &peer in links[victim].iter().filter(|peer| victims.contains(peer)) {
            list(
                &Persona::forged(scenario, victim),
                &Persona::forged(scenario, peer).id,
            );
        }
    }
    let mut queue = VecDeque::from(faces);
    let mut stories = Vec::new();
    while let Some(id) = queue.pop_front() {
        if let Some((persona, listed)) = cast.remove(&id) {
            queue.extend(listed.iter().cloned());
            stories.push(Story::made_up(persona.announce(1, listed), vec![persona]));
        }
    }
    stories
}

/// A liar's inventions form one tree after another, in which each is listed by an earlier one. The
/// trees share a root, which announces again for each, so that no eviction can end the flood.
pub(super) fn invention(scenario: &Scenario, liar: usize, number: u64, face: &NodeId) -> Story {
    let (tree, place) = (number / TREE, number % TREE);
    let invented = |place| {
        Persona::invented(
            scenario,
            liar,
            if place == 0 { 0 } else { tree * TREE + place },
        )
    };
    let parent = place
        .checked_sub(1)
        .map_or_else(|| face.clone(), |rank| invented(rank / BROOD).id);
    let brood = (1..=BROOD)
        .map(|child| place * BROOD + child)
        .filter(|&child| child < TREE);
    let links = brood
        .map(|child| invented(child).id)
        .chain([parent])
        .collect();
    let mut through = vec![invented(place)];
    let announcement = through[0].announce(1 + tree, links);
    if scenario.has(Attack::Frame) {
        // A few names again and again, to make them look like flooders.
        let framed = scenario.topology.pick(VICTIMS, scenario.seed).into_iter();
        through.extend(framed.map(|victim| Persona::forged(scenario, victim)));
    }
    Story::made_up(announcement, through)
}
