//! The graph as JSON and as DOT.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt::{self, Display};
use std::str::FromStr;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use petgraph::dot::{Config, Dot};
use petgraph::graph::{NodeIndex, UnGraph};
use serde::{Deserialize, Serialize};

use super::graph::{Id, ME};
use super::{Evaluator, Identity, MAX_K, Status, printable};

/// The certified links between `name#key` vertices, as one node sees them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GraphFile<Text = String> {
    /// The node whose view this is. Its links are its pins.
    #[serde(rename = "self")]
    pub me: Text,
    /// The number of liars to tolerate.
    pub k: usize,
    /// Each link once, in either direction.
    pub links: Vec<(Text, Text)>,
}

/// What is wrong with a [`GraphFile`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GraphError {
    /// A vertex lacks its name or its key.
    #[error("vertex {0:?} is not of the form name#key")]
    BadVertex(String),
    /// `k` is above [`MAX_K`].
    #[error("k is {0}, but may be at most {MAX_K}")]
    KTooLarge(usize),
}

/// An identity read from `name#key`, where the key is any text.
///
/// Names are the same if they differ only in ASCII case or a final dot.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct TextId {
    /// As it was written.
    text: Arc<str>,
    name: Arc<str>,
}

impl TextId {
    /// The text that this was read from.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// A name in the form that [`Identity::name`] gives: lower case, with a final dot.
    pub fn canonical_name(name: &str) -> Arc<str> {
        let mut name = name.to_ascii_lowercase();
        if !name.ends_with('.') {
            name.push('.');
        }
        name.into()
    }

    fn parts(&self) -> (&str, &str) {
        let key = self.text.split_once('#').map_or("", |(_, key)| key);
        (&self.name, key)
    }
}

impl FromStr for TextId {
    type Err = GraphError;

    fn from_str(text: &str) -> Result<Self, GraphError> {
        let parts = text.split_once('#');
        let Some((name, _)) = parts.filter(|(name, key)| !name.is_empty() && !key.is_empty())
        else {
            return Err(GraphError::BadVertex(text.to_owned()));
        };
        Ok(Self {
            text: text.into(),
            name: Self::canonical_name(name),
        })
    }
}

impl PartialEq for TextId {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text || self.parts() == other.parts()
    }
}

impl Eq for TextId {}

impl std::hash::Hash for TextId {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.parts().hash(state);
    }
}

impl Ord for TextId {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.parts().cmp(&other.parts())
    }
}

impl PartialOrd for TextId {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Display for TextId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl Identity for TextId {
    type Name = Arc<str>;

    fn name(&self) -> &Arc<str> {
        &self.name
    }
}

impl<Text: AsRef<str>> GraphFile<Text> {
    /// Loads the graph and settles it.
    pub fn evaluate(&self) -> Result<Evaluator<TextId>, GraphError> {
        if self.k > MAX_K {
            return Err(GraphError::KTooLarge(self.k));
        }
        let mut graph = Evaluator::new(self.me.as_ref().parse()?, self.k);
        // Most vertices are named many times, and are parsed only once.
        let mut ids = HashMap::new();
        for (a, b) in &self.links {
            let [a, b] = [a, b].map(|text| match ids.entry(text.as_ref()) {
                Entry::Occupied(known) => Ok(*known.get()),
                Entry::Vacant(new) => Ok(*new.insert(graph.intern(&text.as_ref().parse()?))),
            });
            match (a?, b?) {
                (ME, pin) | (pin, ME) => graph.pin(pin, true),
                (a, b) => graph.link(a, b),
            }
        }
        graph.settle();
        Ok(graph)
    }
}

impl<V: Identity> Evaluator<V> {
    /// The graph in the form that [`GraphFile::evaluate`] reads.
    pub fn graph_file(&self) -> GraphFile {
        let text = |(a, b)| (self.graph.text(a), self.graph.text(b));
        GraphFile {
            me: self.graph.text(ME),
            k: self.k,
            links: self.edges().map(text).collect(),
        }
    }

    /// The graph for Graphviz, coloured by status.
    pub fn to_dot(&self) -> String {
        let mut drawing = UnGraph::<(Id, String), &str>::default();
        let mut places = vec![NodeIndex::end(); self.graph.slots()];
        for (id, node) in self.graph.iter() {
            // petgraph escapes quotes and backslashes, but Graphviz also reads entities.
            let text = printable(&node.to_string()).replace('&', "&amp;");
            let label = format!("{}\n{}\n", text.replacen('#', "\n", 1), self.look(id).0);
            places[id as usize] = drawing.add_node((id, label));
        }
        for (a, b) in self.edges() {
            drawing.add_edge(places[a as usize], places[b as usize], "");
        }
        let labels = drawing.map(|_, (_, label)| label, |_, label| label);
        let style = |_, (place, _): (NodeIndex, _)| {
            let (id, _) = drawing[place];
            format!("shape=box style=filled fillcolor={} ", self.look(id).1)
        };
        let no_style = |_, _| String::new();
        Dot::with_attr_getters(&labels, &[Config::EdgeNoLabel], &no_style, &style).to_string()
    }

    /// A vertex's caption and colour.
    fn look(&self, id: Id) -> (&'static str, &'static str) {
        match self.status_of(id) {
            _ if id == ME => ("self", "lightblue"),
            Some(Status::Verified) => ("verified", "palegreen"),
            Some(Status::Likely) => ("likely", "lightyellow"),
            Some(Status::Contested) => ("contested", "orange"),
            Some(Status::Rejected) => ("rejected", "lightcoral"),
            None => ("unreachable", "lightgrey"),
        }
    }

    fn edges(&self) -> impl Iterator<Item = (Id, Id)> {
        let links = self.graph.iter().flat_map(|(a, _)| {
            let later = self.graph.links(a).iter().filter(move |&&b| a < b);
            later.map(move |&b| (a, b))
        });
        self.pins().map(|pin| (ME, pin)).chain(links)
    }
}
