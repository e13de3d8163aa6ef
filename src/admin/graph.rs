//! The overlay in the form that the page draws.

use std::collections::HashMap;

use serde::Serialize;
use trustnet::reputation::{Evaluator, Explanation, Identity, Status};

/// More would not be readable, and a liar can make up keys by the thousand.
const MAX_NODES: usize = 3000;
const MAX_LINKS: usize = 30_000;

/// Keys explained for one name. Each explanation visits the whole graph.
const MAX_KEYS: usize = 8;

#[derive(Default, Serialize)]
pub(super) struct Graph {
    /// This node first, then the others by their distance from it.
    nodes: Vec<Node>,
    /// Pairs of indexes into `nodes`.
    links: Vec<(usize, usize)>,
    /// Keys that are known, but beyond the limit.
    omitted: usize,
}

#[derive(Serialize)]
struct Node {
    id: String,
    /// `None` for this node, and for a pin that has not yet passed a handshake.
    status: Option<Status>,
}

impl Graph {
    pub(super) fn of<V: Identity>(evaluator: &Evaluator<V>) -> Self {
        let file = evaluator.graph_file();
        let statuses: HashMap<_, _> = (evaluator.reputations())
            .map(|(node, reputation)| (node.to_string(), reputation.status))
            .collect();
        let mut neighbours: HashMap<&str, Vec<&str>> = HashMap::new();
        for (a, b) in &file.links {
            neighbours.entry(a).or_default().push(b);
            neighbours.entry(b).or_default().push(a);
        }

        let mut order = vec![file.me.as_str()];
        let mut places = HashMap::from([(order[0], 0)]);
        let (mut links, mut from) = (Vec::new(), 0);
        while let Some(&id) = order.get(from) {
            // Sorted, so that the picture does not change while the graph does not.
            let mut others = neighbours.remove(id).unwrap_or_default();
            others.sort_unstable();
            for other in others {
                if !places.contains_key(other) && order.len() < MAX_NODES {
                    places.insert(other, order.len());
                    links.push((from, order.len()));
                    order.push(other);
                } else if let Some(&to) = places.get(other)
                    && to > from
                    && links.len() < MAX_LINKS - MAX_NODES
                {
                    links.push((from, to));
                }
            }
            from += 1;
        }

        let omitted = statuses
            .keys()
            .filter(|id| !places.contains_key(id.as_str()));
        let nodes = order.iter().map(|&id| Node {
            id: id.to_owned(),
            status: statuses.get(id).copied().filter(|_| id != file.me),
        });
        Self {
            nodes: nodes.collect(),
            links,
            omitted: omitted.count(),
        }
    }
}

/// The keys that `wanted` names, best first. It is a server's name, or one `name#key`.
pub(super) fn explain<V: Identity>(evaluator: &Evaluator<V>, wanted: &str) -> Vec<Explanation> {
    let is_wanted = |node: &V| {
        let name = node.name().to_string();
        let (ours, theirs) = (name.trim_end_matches('.'), wanted.trim_end_matches('.'));
        ours.eq_ignore_ascii_case(theirs) || node.to_string() == wanted
    };
    let mut keys = Vec::from_iter(evaluator.reputations().filter(|(node, _)| is_wanted(node)));
    keys.sort_by(|(a, ours), (b, theirs)| theirs.status.cmp(&ours.status).then(a.cmp(b)));
    let best = keys.into_iter().take(MAX_KEYS);
    best.filter_map(|(node, _)| evaluator.explain(node))
        .collect()
}
