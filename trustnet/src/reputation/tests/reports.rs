//! What is shown to people and to other programs.

use serde_json::json;

use super::*;
use crate::reputation::GraphError;

#[test]
fn the_graph_file_has_its_fixed_form() {
    let file = serde_json::to_value(drawn(1, "me-a-b").graph_file()).unwrap();
    let links = [["me#1", "a#1"], ["a#1", "b#1"]];
    assert_eq!(file, json!({"self": "me#1", "k": 1, "links": links}));
}

#[test]
fn bad_graph_files_name_the_cause() {
    let error = |me: &str, k| {
        let (me, links) = (me.to_owned(), Vec::new());
        GraphFile { me, k, links }.evaluate().err()
    };
    for bad in ["me", "#1", "me#"] {
        assert_eq!(error(bad, 1), Some(GraphError::BadVertex(bad.to_owned())));
    }
    assert_eq!(error("me#1", 17), Some(GraphError::KTooLarge(17)));
}

#[test]
fn case_and_a_final_dot_do_not_make_a_second_name() {
    let graph = drawn(1, "me-a-liar#x-forged me-b-LIAR.#y-forged");
    assert!(!graph.is_verified(&key("forged")));
    assert_eq!(id("Bank.#a#b"), id("bank#a#b"));
    assert_ne!(id("bank#A"), id("bank#a"));
}

#[test]
fn names_from_peers_stay_text() {
    let hostile = "x\"];evil[label=\\\n\u{1b}&lt;#1";
    let graph = evaluate("me#1", 1, vec![("me#1".to_owned(), hostile.to_owned())]);
    let dot = graph.to_dot();
    let label = r#"label = "x\"];evil[label=\\\\n\\u{1b}&amp;lt;\l1\lverified\l" shape"#;
    assert!(dot.contains(label) && dot.contains("0 -- 1"), "{dot}");
    let shown = format!("{}{}", graph.explain(&id(hostile)).unwrap(), graph.audit());
    assert!(!shown.contains('\u{1b}'));
}

#[test]
fn an_explanation_gives_paths_tail_and_rivals() {
    let graph = drawn(1, "me-a-x me-b-y me-liar-p-x#2 liar-y#2");
    let expected = "x#2 is rejected (flow 1, penalty 2)
  path   me > liar > p > x
  tail   liar. (penalty 2)
  tail   p. (penalty 1)
  rival  x#1 is likely (flow 1, penalty 1)
";
    assert_eq!(graph.explain(&key("x#2")).unwrap().to_string(), expected);
}

#[test]
fn suspects_are_the_names_that_explain_every_clash() {
    let suspects = |chains| {
        let found = drawn(1, chains).suspects().into_iter();
        found.map(|s| (s.name, s.certain)).collect::<Vec<_>>()
    };
    assert_eq!(suspects("me-a-x me-b-x"), []);
    let either = ["a.", "liar.", "x."].map(|name| (name.to_owned(), false));
    assert_eq!(suspects("me-a-x me-liar-x#2"), either);
    assert_eq!(
        suspects("me-a-x me-b-y me-liar-x#2 liar-y#2"),
        [("liar.".to_owned(), true)]
    );
    assert_eq!(suspects("me-liar-me#2"), [("liar.".to_owned(), true)]);
}

#[test]
fn following_the_audit_raises_the_supported_k() {
    let mut graph = drawn(1, "me-a-b-c-me a-c b-me a-x-y-z-x b-y a-z b-w x-w-z");
    let audit = graph.audit();
    assert_eq!((audit.supported_k, audit.cuts.len()), (0, 1));
    assert_eq!(audit.cuts[0].names, ["a.", "b."]);
    assert_eq!(audit.cuts[0].behind, ["w.", "x.", "y.", "z."]);
    graph.set_pin(&key(&audit.suggested_links[0].to), true);
    graph.settle();
    assert_eq!(graph.audit().supported_k, 1);
}

#[test]
fn the_weakest_cut_of_a_ring_is_our_two_pins() {
    let audit = honest(1, &ring(12, 1)).audit();
    assert_eq!(audit.cuts[0].names, ["n1.", "n11."]);
    assert_eq!((audit.cuts.len(), audit.cuts[0].size), (1, 9));
    assert_eq!(audit.suggested_links[0].to, "n6.");
}

#[test]
fn invented_names_are_grouped_and_cannot_lower_the_k_of_verified_nodes() {
    let audit = drawn(1, "me-a-far me-b-far me-liar-far liar-s1-s2-s3-liar a-leaf").audit();
    assert_eq!((audit.supported_k, audit.supported_k_verified), (0, 1));
    let [party] = &audit.parties[..] else {
        panic!("{:?}", audit.parties)
    };
    assert_eq!(party.behind.as_deref(), Some("liar."));
    assert_eq!(party.names, ["s1.", "s2.", "s3."]);
    let s2 = audit.distances.iter().find(|d| d.node == "s2#1").unwrap();
    for (point, &hops) in audit.vantage_points.iter().zip(&s2.hops) {
        let expected = match point.as_str() {
            "liar#1" => 2,
            "me#1" | "far#1" => 3,
            _ => 4,
        };
        assert_eq!(hops, expected, "from {point}");
    }
}

#[test]
fn names_behind_two_liars_are_grouped_by_their_distances() {
    let audit = drawn(
        2,
        "me-a-honest me-b-honest me-l1-s1-l2-me l1-s2-l2 s1-s3-s2",
    )
    .audit();
    let [party] = &audit.parties[..] else {
        panic!("{:?}", audit.parties)
    };
    assert_eq!((&party.behind, party.size), (&None, 3));
}
