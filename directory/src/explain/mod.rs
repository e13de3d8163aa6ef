//! Why a name has its verdict, for people and for programs. Times are in seconds since 1970.

mod text;

use serde::{Deserialize, Serialize};
use transport::zonefile::Data;
use transport::{Name, Type};
use trustnet::reputation;

use crate::claim::{Claim, Node};
use crate::standing::Standing;
use crate::time::Span;
use crate::{Mode, ParentView, RootPath, Server, Settings, Verdict, anchor};

/// How a name is resolved, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The name asked about.
    pub name: Name,
    /// The closest zone with a standing claim, or else the closest zone that is known.
    pub zone: Name,
    /// That zone's verdict.
    pub verdict: Verdict,
    /// How this node learns.
    pub mode: Mode,
    /// The zones from the root down to the name.
    pub chain: Vec<Step>,
    /// What the operator can do.
    pub advice: Vec<String>,
}

/// One zone on the way to a name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// Its apex.
    pub zone: Name,
    /// Its verdict.
    pub verdict: Verdict,
    /// What its parent last said, if it answered in time.
    pub parent: Option<ParentSide>,
    /// Its standing claim.
    pub claim: Option<ClaimSide>,
    /// The servers that claim it.
    pub claimants: Vec<Claimant>,
    /// When a claim was last let go, if none has stood since.
    pub released_at: Option<u64>,
}

/// What a parent says.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ParentSide {
    /// `delegated`, `denied` or `unreachable`.
    pub answer: String,
    /// The NS names with their glue.
    pub servers: Vec<Server>,
    /// The DS records, as in a zone file.
    pub ds: Vec<String>,
    /// Why it is unreachable, or what it has against the standing claim.
    pub problem: Option<String>,
    /// When it was asked.
    pub checked_at: u64,
}

/// A standing claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClaimSide {
    /// The NS names, with the addresses of those inside the zone.
    pub servers: Vec<Server>,
    /// The tags of the keys that are its anchor. None: the zone is unsigned.
    pub anchor: Vec<u16>,
    /// Whether plain DNS may be used when no member answers, though the zone is unsigned.
    pub allow_plain: bool,
    /// Whether its members' answers differ on purpose.
    pub answers_differ: bool,
    /// How it came to stand.
    pub root_path: RootPath,
    /// Since when it stands.
    pub since: u64,
    /// When the parent last agreed.
    pub agreed_at: u64,
    /// When it ends unless a member renews it.
    pub expires: u64,
    /// Seconds for which it outlives the parent's agreement.
    pub hold_down: u64,
    /// Seconds left of that, if it is running.
    pub hold_down_left: Option<u64>,
}

/// A server that claims a zone.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Claimant {
    /// Its name.
    pub name: Name,
    /// The fingerprint of its key.
    pub key: String,
    /// Whether it is one of the members that hold the standing claim.
    pub standing: bool,
    /// Whether its own claim is other than the standing one.
    pub differs: bool,
    /// What the parent has against its own claim.
    pub objection: Option<String>,
    /// Its key's flow, paths and penalty. Only active mode knows them.
    pub reputation: Option<Reputation>,
}

/// What the overlay's graph says of a key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reputation {
    /// Verified, likely, contested or rejected.
    pub status: reputation::Status,
    /// How many paths that share no name reach it.
    pub flow: u32,
    /// The worst penalty on its tail.
    pub penalty: u32,
    /// Those paths, as `name#key` from us to the key.
    pub paths: Vec<Vec<String>>,
    /// Unless it is verified, the names that all its paths cross, with their penalties.
    pub tail: Vec<(String, u32)>,
}

impl Reputation {
    pub(crate) fn new(explained: reputation::Explanation) -> Self {
        let tail = explained.tail.into_iter();
        Self {
            status: explained.reputation.status,
            flow: explained.reputation.flow,
            penalty: explained.reputation.penalty,
            paths: explained.paths,
            tail: tail.map(|name| (name.name, name.penalty)).collect(),
        }
    }
}

impl Explanation {
    pub(crate) fn new(name: Name, mode: Mode, chain: Vec<Step>) -> Self {
        let deciding = chain.iter().rfind(|step| step.claim.is_some());
        let deciding = deciding.or(chain.last());
        Self {
            zone: deciding.map_or(&name, |step| &step.zone).clone(),
            verdict: deciding.map_or(Verdict::Unprotected, |step| step.verdict),
            advice: deciding.map(Step::advice).unwrap_or_default(),
            name,
            mode,
            chain,
        }
    }
}

impl Step {
    pub(crate) fn new(
        zone: Name,
        standing: Option<&Standing>,
        parent: Option<&(ParentView, u64)>,
        settings: &Settings,
        unix: u64,
    ) -> Self {
        let claim = |standing: &Standing| ClaimSide {
            servers: standing.claim.servers.clone(),
            anchor: standing.anchor.iter().map(|key| anchor::tag(key)).collect(),
            allow_plain: standing.claim.allow_plain,
            answers_differ: standing.claim.answers_differ,
            root_path: standing.root_path,
            since: standing.since,
            agreed_at: standing.agreed_at,
            expires: standing.members.iter().fold(0, |at, m| m.expires.max(at)),
            hold_down: standing.hold_down(settings),
            hold_down_left: (standing.lapses_at(settings)).map(|at| at.saturating_sub(unix)),
        };
        Self {
            zone,
            verdict: standing.map_or(Verdict::Unprotected, Standing::verdict),
            parent: parent.map(|(view, at)| ParentSide::new(view, *at, standing)),
            claim: standing.map(claim),
            claimants: Vec::new(),
            released_at: None,
        }
    }

    fn advice(&self) -> Vec<String> {
        let zone = &self.zone;
        let left = self.claim.as_ref().and_then(|claim| claim.hold_down_left);
        let left = Span(left.unwrap_or(0));
        match self.verdict {
            Verdict::Protected => Vec::new(),
            Verdict::Disputed => vec![
                format!("Ask the owner of {zone} whether they changed its delegation."),
                format!(
                    "If not, it is hijacked. They have {left} to get it back at the registrar."
                ),
                format!("If the zone has changed hands, run: dsecdns release {zone}"),
            ],
            Verdict::Unprotected if self.claimants.is_empty() => vec![format!(
                "To protect {zone}, one of its own nameservers has to join the overlay."
            )],
            Verdict::Unprotected => vec![
                "A claim stands once its key is verified or likely, the parent agrees with it, \
                 and the overlay port can be reached at the parent's address for the server."
                    .into(),
            ],
        }
    }
}

impl ParentSide {
    fn new(view: &ParentView, checked_at: u64, standing: Option<&Standing>) -> Self {
        let objection = standing.and_then(|s| view.objection(&s.claim, s.names()));
        let (answer, delegation, problem) = match view {
            ParentView::Delegated(delegation) => ("delegated", Some(delegation), objection),
            ParentView::Denied => ("denied", None, objection),
            ParentView::Unreachable(cause) => ("unreachable", None, Some(cause.clone())),
        };
        let ds = delegation.iter().flat_map(|delegation| &delegation.ds);
        Self {
            answer: answer.into(),
            servers: delegation.map_or_else(Vec::new, |d| d.servers.clone()),
            ds: ds.map(|ds| Data(Type::DS, ds).to_string()).collect(),
            problem,
            checked_at,
        }
    }
}

impl Claimant {
    pub(crate) fn new(
        node: &Node,
        claim: &Claim,
        standing: Option<&Standing>,
        parent: Option<&ParentView>,
    ) -> Self {
        Self {
            name: node.name.clone(),
            key: node.key_text(),
            standing: standing.is_some_and(|standing| standing.has(node)),
            differs: standing.is_some_and(|standing| standing.claim != *claim),
            objection: parent.and_then(|parent| parent.objection(claim, [&node.name])),
            reputation: None,
        }
    }
}
