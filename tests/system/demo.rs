//! `dsecdns demo`, and the commands that look into its resolver.

use std::net::SocketAddr;

use serde_json::{Value, json};
use transport::Type;

use crate::support::*;

const BANK: &str = "192.0.2.11";
const THIEF: &str = "203.0.113.66";

#[test]
fn once_reports_that_only_the_plain_resolver_was_fooled() {
    let output = Folder::new().dsecdns(&["demo", "--once", "--json"]);
    let outcome: Value = serde_json::from_str(&output).unwrap();
    let seen = |scene: &str, resolver: &str| {
        let answer = &outcome[scene][resolver];
        json!([answer["addresses"], answer["authentic"]])
    };
    assert_eq!(seen("before", "plain"), json!([[BANK], true]));
    assert_eq!(seen("hijacked", "plain"), json!([[THIEF], true]));
    assert_eq!(seen("hijacked", "protected"), json!([[BANK], true]));
    assert_eq!(seen("blocked", "protected"), json!([[BANK], true]));
    assert_eq!(outcome["explanation"]["verdict"], "disputed");
    assert!(
        outcome["explanation"]["relay"]["routes"][0]["hops"].is_array(),
        "{output}"
    );
}

#[test]
fn the_world_stays_up_for_the_lines_that_it_prints() {
    let folder = Folder::new();
    let mut demo = Process::spawn(&mut folder.command(BINARY, &["demo"]));
    let word = |start: &str, position| {
        wait_for("the demo prints what to try", || {
            let log = demo.log();
            let line = log.lines().find(|line| line.trim().starts_with(start))?;
            Some(line.split_whitespace().nth(position)?.to_owned())
        })
    };
    let resolver: SocketAddr = format!("{}:{}", &word("dig", 1)[1..], word("dig", 3))
        .parse()
        .unwrap();
    assert_eq!(
        addresses(&ask(resolver, "pay.bank.example", Type::A)),
        ["192.0.2.111"]
    );

    let config = word("dsecdns explain", 4);
    let run = |words: &[&str]| folder.dsecdns(&[words, &["-c", &config]].concat());
    assert!(run(&["status"]).contains("6 verified"));
    assert!(run(&["alarms"]).contains("bank.example."));
    assert!(run(&["trust", "graph", "--dot"]).contains("graph {"));
    assert!(run(&["trust", "audit"]).contains("ns.shop.example."));
    assert!(run(&["trust", "loop", "ns.mail.example"]).contains("ns.mail.example."));

    folder.write("graph.json", run(&["trust", "graph"]));
    let offline = folder.dsecdns(&["trust", "eval", "graph.json", "--json"]);
    let offline: Value = serde_json::from_str(&offline).unwrap();
    let keys = offline["nodes"].as_object().unwrap().iter();
    let of_bank = keys.filter(|(id, _)| id.starts_with("ns.bank.example.#"));
    let mut statuses: Vec<_> = of_bank
        .map(|(_, key)| key["status"].as_str().unwrap())
        .collect();
    statuses.sort_unstable();
    assert_eq!(statuses, ["rejected", "verified"]);

    demo.signal("TERM");
    assert!(demo.wait().success());
    assert!(
        !std::path::Path::new(&config).exists(),
        "the demo's folder is left behind"
    );
}
