//! How well the overlay protects us, where it is weakest, and what would help.

use std::collections::HashSet;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::cuts::{Shortfall, Weakness};
use super::evaluator::Pin;
use super::graph::{Id, ME};
use super::region::{Numbering, Region, Role};
use super::{Distances, Evaluator, Identity, MAX_K, Party, Status, Suspect, printable};

/// The work of counting every node's paths: sweeps over the graph, and a floor for small ones.
const WORK_FACTOR: u64 = 256;
const WORK_FLOOR: u64 = 1 << 25;

/// The most cuts that are listed, and the most names behind each.
const MAX_CUTS: usize = 10;
const MAX_NAMES: usize = 8;

/// A report on the overlay as we see it. It counts verified and likely keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Audit {
    /// The number of liars that we are set to tolerate.
    pub k: usize,
    /// The number of liars that cannot keep us from verifying any node: `2k+1` paths to each.
    pub supported_k: usize,
    /// The same, for the nodes that are verified now. Invented nodes cannot lower this one.
    pub supported_k_verified: usize,
    /// Our pins that have passed a handshake.
    pub pins: usize,
    /// Our pins that have not.
    pub untried_pins: Vec<String>,
    /// The number of other nodes.
    pub nodes: usize,
    /// How many of them each `k` covers.
    pub coverage: Vec<Coverage>,
    /// The sets of fewer than `2k+1` names that part us from other nodes, weakest first.
    pub cuts: Vec<Cut>,
    /// Links that would each widen one of the cuts.
    pub suggested_links: Vec<SuggestedLink>,
    /// Who may be lying.
    pub suspects: Vec<Suspect>,
    /// Whether more than `k` names are needed to explain the clashes of keys.
    pub too_many_liars: bool,
    /// The verified nodes that distances are measured from.
    pub vantage_points: Vec<String>,
    /// The distances of unverified keys.
    pub distances: Vec<Distances>,
    /// Groups of unverified names that may each be one party, largest first.
    pub parties: Vec<Party>,
    /// Whether a search ran out of budget, so that counts of paths may be too low.
    pub incomplete: bool,
}

/// The nodes that we verify whatever `k` liars do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The number of liars.
    pub k: usize,
    /// The nodes that we pin, or have `2k+1` disjoint paths to.
    pub nodes: usize,
}

/// Names that together stand between us and other nodes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cut {
    /// The names.
    pub names: Vec<String>,
    /// The number of nodes behind them.
    pub size: usize,
    /// The first of those nodes.
    pub behind: Vec<String>,
}

/// A link that is worth adding.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuggestedLink {
    /// Our name. Any other node on our side of the cut would do too.
    pub from: String,
    /// A node behind the cut.
    pub to: String,
    /// The number of nodes behind the cut.
    pub helps: usize,
}

impl<V: Identity> Evaluator<V> {
    /// Audits the graph. This takes many sweeps over all of it, so run it on a clone.
    pub fn audit(&self) -> Audit {
        let region = self.accepted_region();
        let pins = region.anchors().len();
        let limit = WORK_FLOOR + WORK_FACTOR * region.size();
        let mut work = 0;
        let mut coverage = Vec::new();
        let mut weaknesses = Vec::new();
        let (mut supported_k, mut supported_k_verified) = (0, 0);
        let widest = pins.min(2 * MAX_K + 1);
        for paths in 1..=widest.max(2 * self.k + 1) {
            let k = paths / 2;
            if k > self.k && paths % 2 == 0 {
                continue;
            }
            let short = Shortfall::new(&region, paths, limit, &mut work);
            if k <= self.k && weaknesses.len() < MAX_CUTS {
                weaknesses.extend(short.weaknesses(&region));
            }
            if paths % 2 == 1 {
                let nodes = region.len() - short.nodes.len();
                coverage.push(Coverage { k, nodes });
                if paths <= pins && short.nodes.is_empty() {
                    supported_k = k;
                }
                if paths <= pins && !short.nodes.iter().any(|&id| self.is_proven(id)) {
                    supported_k_verified = k;
                }
            }
        }
        weaknesses.truncate(MAX_CUTS);

        let untried = |&(id, _): &(Id, &V)| self.node(id).pin == Pin::Configured;
        let untried = self.graph.iter().filter(untried);
        let (suspects, too_many_liars) = self.investigate();
        let survey = self.survey();
        Audit {
            k: self.k,
            supported_k,
            supported_k_verified,
            pins,
            untried_pins: untried.map(|(_, node)| node.to_string()).collect(),
            nodes: region.len(),
            coverage,
            cuts: weaknesses.iter().map(|weak| self.describe(weak)).collect(),
            suggested_links: self.suggest(&weaknesses, &suspects),
            suspects,
            too_many_liars,
            vantage_points: survey.vantage_points,
            distances: survey.distances,
            parties: survey.parties,
            incomplete: self.is_incomplete() || work >= limit,
        }
    }

    /// The verified and likely keys, with only our pins as anchors.
    fn accepted_region(&self) -> Region {
        let others = self.graph.iter().skip(1).map(|(id, _)| id);
        let role = |id| match self.node(id).pin {
            Pin::Handshaken => Role::Anchor,
            _ if self.status_of(id) >= Some(Status::Likely) => Role::Member,
            _ => Role::Outside,
        };
        Region::around(&self.graph, &mut Numbering::default(), others, role)
    }

    fn describe(&self, weakness: &Weakness) -> Cut {
        let names = |ids: &[Id], most| {
            let mut names: Vec<_> = ids.iter().map(|&id| self.graph.name_text(id)).collect();
            names.sort_unstable();
            names.truncate(most);
            names
        };
        Cut {
            names: names(&weakness.cut, usize::MAX),
            size: weakness.behind.len(),
            behind: names(&weakness.behind, MAX_NAMES),
        }
    }

    /// For each cut, the farthest of the best-known nodes behind it.
    /// What only suspects vouch for may not exist.
    fn suggest(&self, weaknesses: &[Weakness], suspects: &[Suspect]) -> Vec<SuggestedLink> {
        let is_suspect = |&id: &Id| suspects.iter().any(|s| s.name == self.graph.name_text(id));
        let mut chosen = HashSet::new();
        let mut links = Vec::new();
        for weakness in weaknesses
            .iter()
            .filter(|weak| !weak.cut.iter().all(is_suspect))
        {
            let merit = |&&id: &&Id| self.status_of(id);
            let best = weakness.behind.iter().max_by_key(merit);
            if let Some(&id) = best.filter(|&&id| chosen.insert(id)) {
                links.push(SuggestedLink {
                    from: self.graph.name_text(ME),
                    to: self.graph.name_text(id),
                    helps: weakness.behind.len(),
                });
            }
        }
        links
    }
}

/// Some names, and how many more there are.
fn list(names: &[String], total: usize) -> String {
    let text = printable(&names.join(", "));
    match total - names.len() {
        0 => text,
        more => format!("{text} and {more} more"),
    }
}

impl Display for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "k is {}. The overlay supports k = {} for us",
            self.k, self.supported_k
        )?;
        writeln!(
            f,
            "(k = {} among verified nodes).",
            self.supported_k_verified
        )?;
        writeln!(f, "Pins: {}. Other nodes: {}.", self.pins, self.nodes)?;
        for Coverage { k, nodes } in self.coverage.iter().skip(1) {
            writeln!(f, "  k = {k} covers {nodes} of {}", self.nodes)?;
        }
        if self.too_many_liars {
            writeln!(
                f,
                "Warning: more than k names are needed to explain the rival keys."
            )?;
        }
        if self.incomplete {
            writeln!(
                f,
                "Warning: the search ran out of budget, so counts may be too low."
            )?;
        }
        let mut section = |title: &str, lines: Vec<String>| match lines.is_empty() {
            true => Ok(()),
            false => writeln!(f, "\n{title}:\n  {}", lines.join("\n  ")),
        };
        let untried = self.untried_pins.iter().map(|pin| printable(pin));
        section("Pins that have never passed a handshake", untried.collect())?;
        let cuts = self.cuts.iter().map(|cut| {
            let names = list(&cut.names, cut.names.len());
            format!("behind {names}: {}", list(&cut.behind, cut.size))
        });
        section("Weakest cuts", cuts.collect())?;
        let links = self.suggested_links.iter();
        let links = links.map(|link| format!("{} (helps {})", printable(&link.to), link.helps));
        section("Links to add", links.collect())?;
        let suspects = self.suspects.iter().map(|suspect| {
            let certain = if suspect.certain { ", certain" } else { "" };
            format!(
                "{} (penalty {}{certain})",
                printable(&suspect.name),
                suspect.penalty
            )
        });
        section("Suspects", suspects.collect())?;
        let parties = self.parties.iter().map(|party| {
            let place = party
                .behind
                .as_ref()
                .map(|name| format!("behind {}", printable(name)));
            let place = place.unwrap_or_else(|| "at like distances".to_owned());
            format!("{place}: {}", list(&party.names, party.size))
        });
        section("Unverified names that may be one party", parties.collect())?;
        let points = self
            .vantage_points
            .iter()
            .map(|id| id.split('#').next().unwrap_or(id));
        let title = format!(
            "Hops from {}",
            printable(&points.collect::<Vec<_>>().join(", "))
        );
        let distances = self.distances.iter();
        let distances = distances.map(|d| format!("{:?} {}", d.hops, printable(&d.node)));
        section(&title, distances.collect())
    }
}
