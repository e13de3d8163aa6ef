//! The admin page in headless Chromium, and the metrics in `promtool`.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

/// Chromium's debugging protocol runs over descriptors 3 and 4. It can resolve no host name.
const LAUNCH: &str = "exec chromium --headless --no-sandbox --disable-gpu --remote-debugging-pipe \
    --disable-background-networking --disable-component-update --no-proxy-server \
    --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.*' --user-data-dir=profile 3<&0 4<&0";

struct Browser {
    pipe: BufReader<UnixStream>,
    session: Option<Value>,
    _process: Process,
    _profile: Folder,
}

impl Browser {
    fn start() -> Self {
        let (profile, (ours, theirs)) = (Folder::new(), UnixStream::pair().unwrap());
        ours.set_read_timeout(Some(PATIENCE)).unwrap();
        let process = Process::spawn(
            profile
                .command("sh", &["-c", LAUNCH])
                .stdin(OwnedFd::from(theirs)),
        );
        let mut browser = Self {
            pipe: BufReader::new(ours),
            session: None,
            _process: process,
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        browser
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        let mut request = json!({ "id": 1, "method": method, "params": parameters });
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        write!(self.pipe.get_mut(), "{request}\0").unwrap();
        loop {
            let mut message = Vec::new();
            self.pipe.read_until(0, &mut message).unwrap();
            assert_eq!(message.pop(), Some(0), "Chromium is missing, or has ended");
            let mut message: Value = serde_json::from_slice(&message).unwrap();
            if message["id"] == 1 {
                return message["result"].take();
            }
        }
    }

    fn open(&mut self, url: &str) {
        self.call("Page.navigate", json!({ "url": url }));
    }

    fn evaluate(&mut self, script: &str) -> Value {
        let request = json!({ "expression": script, "returnByValue": true });
        self.call("Runtime.evaluate", request)["result"]["value"].take()
    }

    fn count(&mut self, selector: &str) -> u64 {
        let script = format!("document.querySelectorAll({}).length", json!(selector));
        self.evaluate(&script).as_u64().unwrap_or(0)
    }

    #[track_caller]
    fn wait_for_text(&mut self, selector: &str, wanted: &str) {
        let script = format!("document.querySelector({})?.textContent", json!(selector));
        wait_until(&format!("{selector} shows {wanted}"), || {
            let text = self.evaluate(&script);
            text.as_str().is_some_and(|text| text.contains(wanted))
        });
    }

    fn click(&mut self, selector: &str) {
        self.evaluate(&format!(
            "document.querySelector({}).click()",
            json!(selector)
        ));
    }
}

fn start_demo(folder: &Folder) -> (Process, String) {
    let demo = Process::spawn(&mut folder.command(BINARY, &["demo"]));
    let url = wait_for("the demo prints the page's address", || {
        let log = demo.log();
        let (url, _) = log[log.find("http://127.")?..].split_once(char::is_whitespace)?;
        Some(url.trim_end_matches(['/', '.', ',']).to_owned())
    });
    (demo, url)
}

#[test]
fn the_demos_dispute_appears_without_a_reload_and_its_paths_light_up() {
    const BANK: &str = "#zones a[href='#zone=bank.example.']";
    let (mut browser, folder) = (Browser::start(), Folder::new());
    let (_demo, url) = start_demo(&folder);
    browser.open(&url);
    browser.wait_for_text(BANK, "protected");
    browser.wait_for_text(BANK, "disputed");
    browser.wait_for_text("#alarms", "bank.example.");
    wait_until("the thief's key is drawn as rejected", || {
        browser.count("#graph .mark[data-word=rejected]") == 1
    });
    assert_eq!(browser.count("#graph .path"), 0);
    browser.click(BANK);
    browser.wait_for_text("#detail", "ns.bank.example. is verified: 2 paths");
    assert_eq!(browser.count("#graph .path"), 2);
}

#[test]
fn markup_in_a_peers_name_is_shown_and_not_run() {
    const NAME: &str = "<img/src=x/onerror=ran=1><b>x.example.";
    let (net, peer, watcher) = (Net::new(), Folder::new(), Folder::new());
    let key = peer.generate_key("node.key");
    for folder in [&peer, &watcher] {
        folder.write("root.hints", net.root_hints(9));
    }
    let resolver = format!("[resolver]\ndnssec = false\n{}", net.resolver_keys());
    let (address, admin) = (net.trust(1), format!("{}:18053", net.ip(2)));
    let member =
        format!("[trust]\nname = \"{NAME}\"\nkey = \"node.key\"\nlisten = \"{address}\"\n");
    let _peer = Server::start(peer, &format!("{resolver}{member}"));
    let link =
        format!("[[trust.link]]\nname = \"{NAME}\"\naddress = \"{address}\"\nkey = \"{key}\"\n");
    let _watcher = Server::start(
        watcher,
        &format!("{resolver}[admin]\nlisten = \"{admin}\"\n{link}"),
    );

    let mut browser = Browser::start();
    browser.open(&format!("http://{admin}/"));
    browser.wait_for_text("#graph", &format!("{NAME} (verified)"));
    browser.wait_for_text("#tables", NAME);
    browser.evaluate(
        "location.hash = [...document.querySelectorAll('.node')].at(-1).getAttribute('href')",
    );
    browser.wait_for_text("#detail", &format!("{NAME} is verified"));
    assert_eq!(browser.count("main img, main b"), 0);
    assert_eq!(browser.evaluate("typeof ran"), "undefined");
    let slip = "try { document.body.innerHTML = '<b>'; 'done' } catch (error) { error.name }";
    assert_eq!(browser.evaluate(slip), "TypeError");
}

#[test]
fn promtool_accepts_the_metrics_and_the_example_rules() {
    let folder = Folder::new();
    let (_demo, url) = start_demo(&folder);
    let metrics = wait_for("the metrics are served", || {
        let mut reply = ureq::get(format!("{url}/metrics")).call().ok()?;
        reply.body_mut().read_to_string().ok()
    });
    assert!(metrics.contains("dsecdns_trust_keys{status=\"verified\"}"));
    let metrics = File::open(folder.write("metrics", metrics)).unwrap();
    run_tool(
        Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(metrics),
    );
    let rules = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/packaging/prometheus/alerts.yml"
    );
    run_tool(Command::new("promtool").args(["check", "rules", rules]));
}
