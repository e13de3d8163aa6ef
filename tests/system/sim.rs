//! `dsecdns sim`, for broadcast and for relaying.

use serde_json::Value;

use crate::support::{Folder, text};

#[test]
fn both_simulations_report_and_exit_by_their_promises() {
    let folder = Folder::new();
    let run = |options: &str| {
        let line = format!("sim --nodes 11 {options}");
        let output = folder.try_dsecdns(&line.split(' ').collect::<Vec<_>>());
        (output.status.code(), text(&output.stdout))
    };
    let (status, said) = run("--attack forge");
    assert!(
        status == Some(0) && said.contains("fooled: no one"),
        "{said}"
    );

    let relay = "--topology ring --relay alter --json";
    let (status, said) = run(relay);
    let report: Value = serde_json::from_str(&said).unwrap();
    assert_eq!(status, Some(0), "{said}");
    assert_eq!(report["delivered"], 50);
    assert_eq!(report["false_answers"], 0);
    assert_eq!(report["honest_links_listed"], 0);
    assert!((1..=4).contains(&report["faults_until_found"].as_u64().unwrap()));
    assert_eq!(run(relay).1, said, "the same seed gives the same run");

    let (status, said) = run("--topology ring --relay drop --time-limit 1s");
    assert!(
        status == Some(1) && said.contains("promises: broken"),
        "{said}"
    );
    assert_eq!(run("--relay drop --fifo").0, Some(2));
}
