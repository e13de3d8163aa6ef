//! `dsecdns trust eval`: the reputation of every key in a graph file, without a running server.

use std::fs::File;
use std::io::{self, Read};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};
use trustnet::reputation::{Evaluator, GraphFile, Reputation, Status, Suspect, TextId};

use crate::error::{Error, InFile, Result};
use crate::output::{print_json, print_table, printable, say};

/// Room for a million nodes of degree six, with full fingerprints.
const MAX_FILE_BYTES: u64 = 1 << 30;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The output of `trust graph --json`, or - for standard input
    #[arg(value_name = "GRAPH.json")]
    file: PathBuf,
    /// Tolerate this many liars instead of the file's k
    #[arg(short)]
    k: Option<usize>,
    /// Show the paths, tail and rivals of the keys for one name
    #[arg(long, value_name = "NAME", group = "report")]
    explain: Option<String>,
    /// Show the supported k, the weakest cuts and which links to add
    #[arg(long, group = "report")]
    audit: bool,
    /// Write the graph for Graphviz
    #[arg(long, group = "report")]
    dot: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    /// In the file's order.
    #[serde(serialize_with = "as_object")]
    nodes: Vec<(&'a str, Reputation)>,
    suspects: Vec<Suspect>,
    incomplete: bool,
}

fn as_object<S: Serializer>(
    nodes: &[(&str, Reputation)],
    to: S,
) -> std::result::Result<S::Ok, S::Error> {
    to.collect_map(nodes.iter().copied())
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    let bytes = read(&args.file).in_file(&args.file)?;
    // The process ends next, and freeing a large graph piece by piece takes a tenth of its time.
    let graph = ManuallyDrop::new(evaluate(&bytes, args.k).in_file(&args.file)?);
    if let Some(name) = &args.explain {
        return explain(&graph, name, json);
    }
    if args.audit && json {
        return print_json(&graph.audit());
    }
    if args.audit {
        say!("{}", graph.audit().to_string().trim_end());
    } else if args.dot {
        say!("{}", graph.to_dot().trim_end());
    } else {
        report(&graph, json)?;
    }
    Ok(())
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path)?)
    };
    let mut bytes = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(Error::new("a graph file may hold at most 1 GiB"));
    }
    Ok(bytes)
}

fn evaluate(json: &[u8], k: Option<usize>) -> Result<Evaluator<TextId>> {
    fn with_k(mut file: GraphFile<impl AsRef<str>>, k: Option<usize>) -> Result<Evaluator<TextId>> {
        file.k = k.unwrap_or(file.k);
        Ok(file.evaluate()?)
    }
    // Text without escapes can be used where it lies, which saves an allocation for each link's end.
    if json.contains(&b'\\') {
        with_k(serde_json::from_slice::<GraphFile>(json)?, k)
    } else {
        with_k(serde_json::from_slice::<GraphFile<&str>>(json)?, k)
    }
}

fn explain(graph: &Evaluator<TextId>, name: &str, json: bool) -> Result<()> {
    let found = graph.explain_name(&TextId::canonical_name(name));
    if found.is_empty() {
        let name = printable(name);
        return Err(Error::new(format_args!("no path reaches a key for {name}")));
    }
    if json {
        return print_json(&found);
    }
    for explanation in found {
        say!("{}", explanation.to_string().trim_end());
    }
    Ok(())
}

fn report(graph: &Evaluator<TextId>, json: bool) -> Result<()> {
    let nodes = graph.reputations();
    let mut report = Report {
        nodes: nodes.map(|(node, rep)| (node.as_str(), rep)).collect(),
        suspects: graph.suspects(),
        incomplete: graph.is_incomplete(),
    };
    if json {
        return print_json(&report);
    }
    report.nodes.sort_unstable_by_key(|(node, _)| *node);
    let count = |status| {
        report
            .nodes
            .iter()
            .filter(|(_, r)| r.status == status)
            .count()
    };
    say!(
        "With k = {}: {} other keys verified, {} likely, {} contested, {} rejected.",
        graph.k(),
        graph.verified_count(),
        count(Status::Likely),
        count(Status::Contested),
        count(Status::Rejected),
    );
    if report.incomplete {
        say!("The search ran out of budget, so more keys may have enough paths.");
    }
    let keys = report.nodes.iter().map(|(node, r)| {
        let columns: [&dyn ToString; 4] = [node, &r.status, &r.flow, &r.penalty];
        columns.map(ToString::to_string)
    });
    print_table(["KEY", "STATUS", "FLOW", "PENALTY"], keys)?;
    let suspects = report.suspects.into_iter().map(|suspect| {
        let certain = if suspect.certain { "yes" } else { "no" };
        [suspect.name, suspect.penalty.to_string(), certain.into()]
    });
    print_table(["SUSPECT", "PENALTY", "CERTAIN"], suspects)
}
