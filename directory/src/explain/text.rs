//! An explanation as text.

use std::fmt::{self, Display, Formatter};

use super::{ClaimSide, Claimant, Explanation, ParentSide, Reputation, Step};
use crate::time::Span;
use crate::{RootPath, Server};

impl Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self {
            name,
            zone,
            verdict,
            mode,
            ..
        } = self;
        write!(f, "{name} is {verdict} (zone {zone}, {mode} mode)")?;
        for step in &self.chain {
            write_step(f, step)?;
        }
        if !self.advice.is_empty() {
            f.write_str("\n\nWhat you can do")?;
        }
        self.advice
            .iter()
            .try_for_each(|line| write!(f, "\n  {line}"))
    }
}

fn write_step(f: &mut Formatter<'_>, step: &Step) -> fmt::Result {
    write!(f, "\n\n{}  {}", step.zone, step.verdict)?;
    match &step.parent {
        Some(parent) => write_parent(f, parent)?,
        None => rows(f, "parent", ["no answer in time"])?,
    }
    if let Some(claim) = &step.claim {
        write_claim(f, claim)?;
    }
    if step.released_at.is_some() {
        rows(
            f,
            "released",
            ["a claim was let go, until the parent agrees with it again"],
        )?;
    }
    step.claimants
        .iter()
        .try_for_each(|one| write_claimant(f, one))
}

fn write_parent(f: &mut Formatter<'_>, parent: &ParentSide) -> fmt::Result {
    let lines = parent.servers.iter().map(server);
    let mut lines: Vec<String> = lines
        .chain(parent.ds.iter().map(|ds| format!("DS {ds}")))
        .collect();
    if lines.is_empty() {
        lines.push(parent.answer.clone());
    }
    rows(f, "parent", lines)?;
    rows(f, "problem", &parent.problem)
}

fn write_claim(f: &mut Formatter<'_>, claim: &ClaimSide) -> fmt::Result {
    let keys = claim.anchor.iter().map(|tag| format!("DNSKEY {tag}"));
    let notes = [
        (claim.anchor.is_empty(), "unsigned"),
        (claim.allow_plain, "plain DNS is allowed"),
        (claim.answers_differ, "answers differ on purpose"),
    ];
    let notes = notes
        .iter()
        .filter(|(holds, _)| *holds)
        .map(|(_, note)| note.to_string());
    rows(
        f,
        "claim",
        claim.servers.iter().map(server).chain(keys).chain(notes),
    )?;
    let root_path = match claim.root_path {
        RootPath::Links => "our links reported it as standing",
        RootPath::Proof => "the parent agreed, and the server proved its key",
        RootPath::Introduction => "the parent introduced the server",
    };
    rows(f, "root path", [root_path])?;
    let hold_down = match claim.hold_down_left {
        Some(left) => format!("{} left of {}", Span(left), Span(claim.hold_down)),
        None => format!("{}, not running", Span(claim.hold_down)),
    };
    rows(f, "hold-down", [hold_down])
}

fn write_claimant(f: &mut Formatter<'_>, one: &Claimant) -> fmt::Result {
    let mut lines = vec![format!("{} {}", one.name, one.key)];
    lines.extend(
        one.differs
            .then(|| "its claim is not the standing one".into()),
    );
    lines.extend(
        one.objection
            .clone()
            .filter(|_| one.differs || !one.standing),
    );
    if let Some(Reputation {
        status,
        flow,
        penalty,
        paths,
        tail,
    }) = &one.reputation
    {
        lines.push(format!("{status}, flow {flow}, penalty {penalty}"));
        for path in paths {
            let names = path.iter().filter_map(|hop| hop.split('#').next());
            lines.push(format!("path {}", names.collect::<Vec<_>>().join(" > ")));
        }
        lines.extend(
            tail.iter()
                .map(|(name, penalty)| format!("tail {name} (penalty {penalty})")),
        );
    }
    rows(f, if one.standing { "member" } else { "claimant" }, lines)
}

fn server(server: &Server) -> String {
    let addresses = server.addresses.iter().map(|address| format!(" {address}"));
    format!("NS {}{}", server.name, addresses.collect::<String>())
}

/// Writes the lines in a column, with the label beside the first.
fn rows(
    f: &mut Formatter<'_>,
    mut label: &str,
    lines: impl IntoIterator<Item: Display>,
) -> fmt::Result {
    let mut lines = lines.into_iter();
    lines.try_for_each(|line| write!(f, "\n  {:<11}{line}", std::mem::take(&mut label)))
}
