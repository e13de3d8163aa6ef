//! What the operator can ask of a running directory.

use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::timeout;
use transport::Name;

use super::{Directory, Engine, overlay};
use crate::claim::{Claim, Node};
use crate::explain::{Claimant, Explanation, Reputation, Step};
use crate::export::{self, Format};
use crate::rules::Rules;
use crate::{ParentView, Stats, ZoneSummary};

/// How long `explain` waits for a parent that the rules have no answer from.
const PARENT_WAIT: Duration = Duration::from_millis(1500);
/// Ancestors, from the root down, whose parents `explain` asks.
const MAX_STEPS_ASKED: usize = 8;
/// Claimants shown for one zone.
const MAX_CLAIMANTS: usize = 32;

/// What the rules know of one zone beside its standing claim.
#[derive(Default)]
struct Facts {
    parent: Option<(ParentView, u64)>,
    claimants: Vec<(Node, Claim)>,
    released: Option<u64>,
}

impl Directory {
    /// The zones with a standing claim, in canonical order.
    pub fn zones(&self) -> Vec<ZoneSummary> {
        let standings = self.shared.published.standings.read();
        standings.values().map(ZoneSummary::of).collect()
    }

    /// The zones with a standing claim, as configuration for another resolver.
    pub fn export(&self, format: Format) -> String {
        let shared = &self.shared;
        let port = shared.settings.load().upstream_port;
        let standings = shared.published.standings.read();
        export::export(&standings, format, port, |to| shared.parents.may_ask(to))
    }

    /// The directory's figures.
    pub fn stats(&self) -> Stats {
        let published = &self.shared.published;
        let (table, figures) = (published.table.load(), &published.figures);
        Stats {
            protected: (table.len() - table.disputed) as u64,
            disputed: table.disputed as u64,
            pending: figures.pending.get(),
            claimed: figures.claimed.get(),
            parent_checks: figures.parent_checks.get(),
            key_probes: self.shared.handshakes.count.get(),
            link_requests: figures.link_requests.get(),
            cache_drops: figures.cache_drops.get(),
            split_answers: self.shared.members.splits.load(Ordering::Relaxed),
            ignored_claims: figures.ignored_claims.get(),
            referrals: figures.referrals.get(),
        }
    }

    /// Why the name has its verdict. Parents that have not been heard from are asked.
    pub async fn explain(&self, name: &Name) -> Explanation {
        let name = name.to_lowercase();
        let mut zones: Vec<Name> = name.ancestors().collect();
        zones.reverse();
        let facts = match &self.engine {
            Engine::Active(inbox) => {
                let zones = zones.clone();
                let gather =
                    move |rules: &mut Rules, _| zones.iter().map(|z| facts(rules, z)).collect();
                inbox.call(gather).await.unwrap_or_default()
            }
            Engine::Passive(passive) => {
                passive.ask_afresh(&name).await;
                Vec::new()
            }
        };
        let facts = facts
            .into_iter()
            .chain(std::iter::repeat_with(Facts::default));
        let steps = zones.into_iter().zip(facts);
        let steps = join_all(steps.map(|(zone, facts)| self.step(zone, facts))).await;
        let mode = self.shared.settings.load().mode;
        Explanation::new(name, mode, steps.into_iter().flatten().collect())
    }

    /// `None` if the name is no zone, and nobody says that it is.
    async fn step(&self, zone: Name, mut facts: Facts) -> Option<Step> {
        let shared = &self.shared;
        let standing = shared.published.standings.read().get(&zone).cloned();
        let claimed = standing.is_some() || !facts.claimants.is_empty();
        if facts.parent.is_none() && (claimed || zone.label_count() < MAX_STEPS_ASKED) {
            let view = timeout(PARENT_WAIT, shared.parents.delegation(&zone)).await;
            facts.parent = view.ok().map(|view| (view, shared.now().unix));
        }
        if !claimed && !matches!(facts.parent, Some((ParentView::Delegated(_), _))) {
            return None;
        }
        for standing in standing.iter() {
            for member in &standing.members {
                if facts.claimants.iter().all(|(node, _)| *node != member.node) {
                    facts
                        .claimants
                        .push((member.node.clone(), standing.claim.clone()));
                }
            }
        }
        let (settings, unix) = (shared.settings.load_full(), shared.now().unix);
        let parent = facts.parent.as_ref();
        let mut step = Step::new(zone, standing.as_ref(), parent, &settings, unix);
        step.released_at = facts.released;
        for (node, claim) in &facts.claimants {
            let view = parent.map(|(view, _)| view);
            let mut claimant = Claimant::new(node, claim, standing.as_ref(), view);
            if let (Engine::Active(_), Some(id)) = (&self.engine, overlay::node_id(node)) {
                let mut all = shared.overlay.explain(&id.name).await.into_iter();
                claimant.reputation = all
                    .find(|one| one.node == id.to_string())
                    .map(Reputation::new);
            }
            step.claimants.push(claimant);
        }
        Some(step)
    }
}

fn facts(rules: &Rules, zone: &Name) -> Facts {
    let Some(entry) = rules.entry(zone) else {
        return Facts::default();
    };
    let mut nodes: Vec<&Node> = entry.claimants.iter().collect();
    nodes.sort_by_key(|node| std::cmp::Reverse(rules.status(node)));
    let with_claim = |node: &Node| Some((node.clone(), rules.offer(node, zone)?.claim.clone()));
    let shown = nodes.into_iter().take(MAX_CLAIMANTS);
    Facts {
        parent: entry.parent.clone(),
        claimants: shown.filter_map(with_claim).collect(),
        released: entry.record.release.as_ref().map(|release| release.at),
    }
}
