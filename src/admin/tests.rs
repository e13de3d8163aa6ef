use std::net::SocketAddr;
use std::sync::Arc;

use directory::Verdict;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use transport::Name;
use trustnet::reputation::{Evaluator, GraphFile, TextId};

use super::graph::Graph;
use super::source::{Link, Overview, Source, Trust, Zone};
use super::{FILES, metrics, serve};
use crate::error::{Error, Result};

fn evaluate(links: Value) -> Evaluator<TextId> {
    let file = json!({ "self": "me.#0", "k": 1, "links": links });
    let file: GraphFile = serde_json::from_value(file).unwrap();
    file.evaluate().unwrap()
}

/// A node that is still starting. `c.` has two paths, and `b.` offers another key for it.
struct Starting;

impl Source for Starting {
    type Id = TextId;

    async fn status(&self) -> Result<Value> {
        Err(Error::new("not yet"))
    }

    async fn explain(&self, name: Name) -> Result<Value> {
        Ok(json!({ "zone": name }))
    }

    async fn overview(&self) -> Overview {
        Overview::default()
    }

    fn zones(&self) -> Vec<Zone> {
        let zone = |number| Zone {
            name: format!("z{number:03}.example").parse().unwrap(),
            verdict: if number == 249 {
                Verdict::Disputed
            } else {
                Verdict::Protected
            },
            servers: vec![format!("ns{number}.")],
        };
        (0..250).map(zone).collect()
    }

    async fn evaluator(&self) -> Option<Evaluator<TextId>> {
        Some(evaluate(json!([
            ["me.#0", "a.#1"],
            ["me.#0", "b.#1"],
            ["a.#1", "c.#1"],
            ["b.#1", "c.#1"],
            ["b.#1", "c.#0"],
        ])))
    }
}

async fn start() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(serve(listener, Vec::new(), Arc::new(Starting)));
    address
}

async fn get(server: SocketAddr, path: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(server).await.unwrap();
    let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).await.unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    (head[9..12].parse().unwrap(), body.to_owned())
}

async fn get_json(server: SocketAddr, path: &str) -> Value {
    serde_json::from_str(&get(server, path).await.1).unwrap()
}

#[tokio::test]
async fn failures_have_a_status_and_a_cause() {
    let server = start().await;
    for (path, status, cause) in [
        ("/healthz", 503, "starting"),
        ("/api/v1/status", 500, "not yet"),
        ("/api/v1/explain", 400, "name"),
        ("/api/v1/explain?name=a..b", 400, "empty label"),
        ("/assets/../mod.rs", 404, "no such path"),
    ] {
        let reply = get(server, path).await;
        assert!(
            reply.0 == status && reply.1.contains(cause),
            "{path}: {reply:?}"
        );
    }
}

#[tokio::test]
async fn zones_come_in_pages_with_the_disputed_first() {
    let server = start().await;
    let first = get_json(server, "/api/v1/zones").await;
    assert_eq!(first["total"], 250);
    assert_eq!(first["zones"].as_array().unwrap().len(), 200);
    for (query, name) in [
        ("", "z249.example."),
        ("offset=200", "z199.example."),
        ("search=NS17.", "z017.example."),
        ("name=Z005.example", "z005.example."),
    ] {
        let page = get_json(server, &format!("/api/v1/zones?{query}")).await;
        assert_eq!(page["zones"][0]["name"], name);
    }
}

#[tokio::test]
async fn the_graph_starts_here_and_a_name_gives_its_best_key_first() {
    let server = start().await;
    let graph = get_json(server, "/api/v1/graph").await;
    assert_eq!(graph["nodes"][0], json!({ "id": "me.#0", "status": null }));
    assert_eq!(
        graph["nodes"][4],
        json!({ "id": "c.#0", "status": "rejected" })
    );
    assert_eq!(
        graph["links"],
        json!([[0, 1], [0, 2], [1, 3], [2, 4], [2, 3]])
    );
    let keys = get_json(server, "/api/v1/keys?name=C").await;
    assert_eq!(keys[0]["status"], "verified");
    assert_eq!(keys[0]["paths"].as_array().unwrap().len(), 2);
    let forged = get_json(server, "/api/v1/keys?name=c.%230").await;
    assert_eq!(forged, json!([keys[1]]));
}

#[test]
fn a_flood_of_keys_is_cut_off_and_counted() {
    let fakes = (0..3100).map(|number| json!(["a.#1", format!("n{number}.#1")]));
    let evaluator = evaluate(fakes.chain([json!(["me.#0", "a.#1"])]).collect());
    let graph = json!(Graph::of(&evaluator));
    assert_eq!(graph["nodes"].as_array().unwrap().len(), 3000);
    assert_eq!(graph["omitted"], 102);
}

fn all_metrics() -> String {
    let link = Link {
        name: "a\"b\\.".into(),
        address: String::new(),
        up: true,
        error: None,
    };
    let zone =
        json!({ "name": "a.", "role": "primary", "state": "stale", "serial": 7, "records": 2 });
    let overview = Overview {
        resolver: Some(Default::default()),
        nameserver: Some(Default::default()),
        served: vec![serde_json::from_value(zone).unwrap()],
        relay: Some(Default::default()),
        trust: Some(Trust {
            links: vec![link],
            ..Trust::default()
        }),
        listeners: vec![super::source::Listener {
            role: "resolver",
            stats: Default::default(),
        }],
        alarms: vec![
            serde_json::from_value(json!({ "kind": "k", "subject": "", "text": "", "since": 0 }))
                .unwrap(),
        ],
        ..Overview::default()
    };
    metrics::render(&overview).unwrap()
}

#[test]
fn metrics_escape_labels_and_name_counters_in_full() {
    let text = all_metrics();
    for line in [
        r#"dsecdns_trust_link_up{peer="a\"b\\."} 1"#,
        r#"dsecdns_zone_stale{zone="a."} 1"#,
        "# TYPE dsecdns_resolver_failures_total counter",
        "dsecdns_resolver_failures_total 0",
    ] {
        assert!(text.lines().any(|ours| ours == line), "no {line} in {text}");
    }
}

#[test]
fn every_metric_is_documented_and_every_alert_names_a_real_one() {
    let text = all_metrics();
    let types = text
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE dsecdns_"));
    let names: Vec<_> = types.filter_map(|rest| rest.split(' ').next()).collect();
    let manual = include_str!("../../docs/monitoring.md");
    for name in &names {
        assert!(
            manual.contains(&format!("`{name}`")),
            "{name} is not documented"
        );
    }
    let rules = include_str!("../../packaging/prometheus/alerts.yml");
    for rest in rules.split("dsecdns_").skip(1) {
        let mut words = rest.split(|c: char| !c.is_ascii_lowercase() && c != '_');
        let name = words.next().unwrap();
        assert!(names.contains(&name), "a rule names {name}");
    }
}

#[test]
fn every_file_that_the_page_names_is_served() {
    for (_, _, content) in FILES {
        let imports = content.split("from \"./").skip(1);
        for rest in imports.chain(content.split("=\"assets/").skip(1)) {
            let path = format!("/assets/{}", rest.split('"').next().unwrap());
            assert!(FILES.iter().any(|file| file.0 == path), "{path}");
        }
    }
}
