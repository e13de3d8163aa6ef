//! `dsecdns sim`: the overlay's own code on a simulated network, among liars.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Deserialize;
use serde::de::value::{Error as ValueError, StrDeserializer};
use trustnet::NodeName;
use trustnet::reputation::TextId;
use trustnet::sim::{Attack, RelayAttack, RelayReport, Report, Scenario, Spread, Topology};

use crate::error::{Error, InFile, Result};
use crate::output::{print_json, print_table, say};

/// Far more than the links of the largest topology that can be simulated.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// The lies that are listed without `--json`.
const SHOWN_LIES: usize = 10;

/// The options that mean nothing to `--relay`.
const BROADCAST_ONLY: [&str; 13] = [
    "k",
    "independent",
    "attack",
    "delay",
    "loss",
    "bandwidth",
    "partition",
    "churn",
    "late",
    "payload",
    "unverified_memory",
    "fifo",
    "real_signatures",
];

#[derive(Clone, Copy, clap::ValueEnum)]
enum Shape {
    Random,
    Ring,
    Tree,
    PowerLaw,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The shape of the overlay
    #[arg(long, value_enum, default_value = "random")]
    topology: Shape,
    /// The number of nodes, liars included
    #[arg(long, default_value_t = 60)]
    nodes: usize,
    /// Links for each node; not for a tree [default: 6, or 2 for a ring]
    #[arg(long)]
    degree: Option<usize>,
    /// Take the overlay from a file, such as the output of `trust graph --json`
    #[arg(long, value_name = "GRAPH.json", conflicts_with_all = ["topology", "nodes", "degree"])]
    file: Option<PathBuf>,
    /// The number of liars that the nodes are set to tolerate
    #[arg(short, default_value_t = 1)]
    k: usize,
    /// Have the nodes assume that liars never work together
    #[arg(long)]
    independent: bool,
    /// What the liars do; several may be given, with commas
    #[arg(long, value_delimiter = ',', value_parser = attacks())]
    attack: Vec<Attack>,
    /// Simulate relayed queries instead, among relays that do this; several may be given, with commas
    #[arg(long, value_name = "ATTACK", value_delimiter = ',', value_parser = relay_attacks())]
    #[arg(conflicts_with_all = BROADCAST_ONLY)]
    relay: Vec<RelayAttack>,
    /// The number of liars, placed at random [default: k if there is an attack]
    #[arg(long)]
    liars: Option<usize>,
    /// Make this node a liar; may be repeated
    #[arg(long, value_name = "NAME", conflicts_with = "liars")]
    liar: Vec<String>,
    /// The mean one-way delay of a link
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 20)]
    delay: u64,
    /// The share of packets that are lost, from 0 to 0.9
    #[arg(long, default_value_t = 0.0)]
    loss: f64,
    /// What a link carries each second, each way
    #[arg(long, value_name = "SIZE", default_value = "1250kB", value_parser = size)]
    bandwidth: u64,
    /// Split the overlay in two for this long from the start
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = duration)]
    partition: Duration,
    /// Crash and restart honest nodes this many times
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    churn: usize,
    /// Start this many honest nodes 3 s late
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    late: usize,
    /// The size of each node's payload
    #[arg(long, value_name = "SIZE", default_value = "128B", value_parser = size)]
    payload: u64,
    /// Each node's cap on unverified announcements
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = size)]
    unverified_memory: u64,
    /// Replace the scheduler with first in, first out
    #[arg(long)]
    fifo: bool,
    /// Use Ed25519, and not a cheap stand-in of the same size
    #[arg(long)]
    real_signatures: bool,
    /// Give up after this much simulated time
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = duration)]
    time_limit: Duration,
    /// The same seed gives the same run
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

fn attacks() -> impl TypedValueParser<Value = Attack> {
    let names = Attack::ALL.iter().map(|attack| attack.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Attack>())
}

fn relay_attacks() -> impl TypedValueParser<Value = RelayAttack> {
    let all = || RelayAttack::ALL.iter().copied();
    PossibleValuesParser::new(all().map(RelayAttack::name)).try_map(move |name| {
        all()
            .find(|attack| attack.name() == name)
            .ok_or("no such attack")
    })
}

fn size(text: &str) -> std::result::Result<u64, ValueError> {
    transport::units::size(StrDeserializer::new(text))
}

fn duration(text: &str) -> std::result::Result<Duration, ValueError> {
    transport::units::duration(StrDeserializer::new(text))
}

/// Exits with 1 if anyone was fooled, the overlay did not converge, or relaying broke a promise.
pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    let relay = args.relay.clone();
    let scenario = scenario(args)?;
    if !relay.is_empty() {
        let report = trustnet::sim::run_relay(&scenario, &relay)?;
        if json {
            print_json(&report)?;
        } else {
            print_relay(&report)?;
        }
        return report.held.then_some(()).ok_or_else(Error::reported);
    }
    let style = ProgressStyle::with_template("{wide_bar} {percent}% of pairs verified, {msg}")?;
    let (bar, started) = (ProgressBar::new(1).with_style(style), Instant::now());
    let report = trustnet::sim::run(&scenario, |progress| {
        bar.set_length(progress.expected);
        bar.set_position(progress.done);
        bar.set_message(format!("{:.2} s simulated", progress.time.as_secs_f64()));
    });
    bar.finish_and_clear();
    let report = report?;
    if json {
        print_json(&report)?;
    } else {
        print(&report, started.elapsed())?;
    }
    let has_held = report.fooled.is_empty() && report.missing == 0;
    has_held.then_some(()).ok_or_else(Error::reported)
}

fn scenario(args: Args) -> Result<Scenario> {
    let degree = args.degree.unwrap_or(6.min(args.nodes.saturating_sub(1)));
    let topology = match (&args.file, args.topology) {
        (Some(path), _) => read_topology(path).in_file(path)?,
        (None, Shape::Random) => Topology::random(args.nodes, degree, args.seed)?,
        (None, Shape::Ring) => Topology::ring(args.nodes, args.degree.unwrap_or(degree.min(2)))?,
        (None, Shape::Tree) => Topology::tree(args.nodes, args.seed)?,
        (None, Shape::PowerLaw) => Topology::power_law(args.nodes, degree, args.seed)?,
    };
    let usual = if (args.attack.is_empty() && args.relay.is_empty()) || !args.liar.is_empty() {
        0
    } else {
        args.k
    };
    let mut liars = topology.pick(args.liars.unwrap_or(usual), args.seed);
    for text in &args.liar {
        let name = name(text)?;
        let position = topology.position(&name);
        liars.push(
            position.ok_or_else(|| Error::new(format_args!("the overlay has no node {name}")))?,
        );
    }
    liars.sort_unstable();
    liars.dedup();
    let mut scenario = Scenario::new(topology);
    scenario.seed = args.seed;
    scenario.k = args.k;
    scenario.independent = args.independent;
    scenario.liars = liars;
    scenario.attacks = args.attack;
    scenario.delay = Duration::from_millis(args.delay);
    scenario.loss = args.loss;
    scenario.bandwidth = args.bandwidth;
    scenario.partition = args.partition;
    scenario.churn = args.churn;
    scenario.late = args.late;
    scenario.payload = args.payload.try_into()?;
    scenario.unverified_memory = args.unverified_memory.try_into()?;
    scenario.fifo = args.fifo;
    scenario.real_signatures = args.real_signatures;
    scenario.time_limit = args.time_limit;
    Ok(scenario)
}

/// The name in `name` or `name#key`. The simulator makes its own keys.
fn name(vertex: &str) -> Result<NodeName> {
    let name = vertex.split('#').next().unwrap_or(vertex);
    let parsed = TextId::canonical_name(name).parse();
    parsed.map_err(|cause| Error::new(format_args!("{name:?}: {cause}")))
}

fn read_topology(path: &Path) -> Result<Topology> {
    #[derive(Deserialize)]
    struct Links {
        links: Vec<(String, String)>,
    }
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
        return Err(Error::new(format_args!(
            "not a file of at most {} MiB",
            MAX_FILE_BYTES >> 20
        )));
    }
    let Links { links } = serde_json::from_slice(&fs::read(path)?)?;
    let links = links.iter().map(|(a, b)| Ok((name(a)?, name(b)?)));
    Ok(Topology::from_links(&links.collect::<Result<Vec<_>>>()?)?)
}

fn print_relay(report: &RelayReport) -> Result<()> {
    let route = if report.honest_route { "an" } else { "no" };
    say!(
        "from {} to {}, with {route} honest route",
        report.source,
        report.target
    );
    if !report.liars.is_empty() {
        say!("liars: {}", report.liars.join(" "));
    }
    say!(
        "delivered: {} of {} queries",
        report.delivered,
        report.queries
    );
    say!("faults: {}", report.faults);
    let allowed = report
        .faults_allowed
        .map(|most| format!(" (at most {most})"))
        .unwrap_or_default();
    match report.faults_until_found {
        Some(faults) => say!("faults until a link was found: {faults}{allowed}"),
        None => say!("faults until a link was found: none was found"),
    }
    say!("false answers: {}", report.false_answers);
    say!("honest links listed: {}", report.honest_links_listed);
    say!("promises: {}", if report.held { "kept" } else { "broken" });
    Ok(())
}

fn print(report: &Report, took: Duration) -> Result<()> {
    say!(
        "{} nodes, {} links, simulated in {:.1} s",
        report.nodes,
        report.links,
        took.as_secs_f64()
    );
    if !report.liars.is_empty() {
        say!("liars: {}", report.liars.join(" "));
    }
    let verified = report.expected - report.missing;
    say!(
        "verified: {verified} of the {} pairs that have enough honest paths",
        report.expected
    );
    match report.converged_ms {
        Some(time) => say!("converged: after {time} ms"),
        None => say!("converged: not within the time limit"),
    }
    match report.fooled.len() {
        0 => say!("fooled: no one"),
        count => say!("fooled: {count} times"),
    }
    for lie in report.fooled.iter().take(SHOWN_LIES) {
        say!("  {} about {}", lie.node, lie.about);
    }
    let row = |(label, spread): (&str, Spread)| {
        [
            label.to_owned(),
            spread.mean.to_string(),
            spread.max.to_string(),
        ]
    };
    let rows = [
        ("messages", report.messages),
        ("bytes", report.bytes),
        ("unverified memory", report.unverified_memory),
        ("evicted", report.evicted),
        ("invalid", report.invalid),
        ("rerouted", report.rerouted),
    ];
    print_table(["Per honest node", "Mean", "Most"], rows.map(row))
}
