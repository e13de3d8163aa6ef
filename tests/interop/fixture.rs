//! Configs and data folders of past versions, in `tests/fixtures/`, must open whole.
//!
//! Each is opened alone in a network namespace, with the clock set back to when it was written.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use serde_json::{Value, json};
use transport::Type;

use crate::faults::*;
use crate::relay::in_namespace;
use crate::support::world::*;
use crate::support::{Folder, Server, ask, run_tool, text, wait_until};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const KEEPER: Ns = ("ns.keeper.example.", 30);
/// What precedes an Ed25519 seed in PKCS#8 (RFC 8410, section 7).
const PKCS8_HEAD: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

fn now() -> i64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs() as i64
}

/// The key is made from a fixed seed, so that no fixture holds one.
fn write_key(folder: &Folder) -> String {
    let body = data_encoding::BASE64.encode(&[PKCS8_HEAD, &[30; 32]].concat());
    let label = "PRIVATE KEY";
    let pem = format!("-----BEGIN {label}-----\n{body}\n-----END {label}-----\n");
    fs::set_permissions(folder.write("node.key", pem), Permissions::from_mode(0o600)).unwrap();
    folder.dsecdns(&["key", "show", "node.key"]).trim().into()
}

fn copy_of(fixture: &Path) -> Folder {
    let folder = Folder::new();
    let mut copy = folder.command("cp", &["-R"]);
    run_tool(copy.arg(fixture.join(".")).arg("."));
    write_key(&folder);
    folder
}

/// What must last of a protected zone, a disputed one and a released one.
fn kept(server: &Server) -> Value {
    let zones = ["uni.example.", BANK, "shop.example."].map(|zone| {
        let explained = server.control(&["explain", zone]);
        let chain = explained["chain"].as_array().unwrap();
        let step = chain.iter().find(|step| step["zone"] == zone).unwrap();
        let claim = &step["claim"];
        json!({
            "zone": zone,
            "verdict": step["verdict"],
            "released_at": step["released_at"],
            "since": claim["since"],
            "anchor": claim["anchor"],
            "hold_down": claim["hold_down"],
            "disputed_since": claim["agreed_at"].as_u64().filter(|_| zone == BANK),
        })
    });
    let reply = server.control(&["alarms"]);
    let alarms = reply.get("alarms").unwrap_or(&reply).as_array().unwrap();
    let lasting = |alarm: &&Value| {
        let kind = alarm["kind"].as_str().unwrap();
        kind == "disputed" || kind.contains("stor")
    };
    let alarms = alarms.iter().filter(lasting);
    let alarms = alarms.map(|alarm| json!([alarm["kind"], alarm["subject"], alarm["since"]]));
    json!({ "zones": zones, "alarms": Vec::from_iter(alarms) })
}

fn opens_whole(fixture: &Path) {
    let mut server = Server::stopped(copy_of(fixture));
    let expected: Value = serde_json::from_str(&server.folder.read("expected.json")).unwrap();
    let last = sequence(&server.folder);
    let offset = expected["written_at"].as_i64().unwrap() + 60 - now();
    server.restart_with(serve_with_clock(&server.folder, &format!("{offset:+}")));
    assert_eq!(kept(&server), expected["kept"], "{}", fixture.display());
    let listen = expected["listen"].as_str().unwrap().parse().unwrap();
    let copied = ask(listen, &format!("h0.{COPIED}"), Type::A);
    assert_eq!(outcome(&copied), "0.0.0.1");
    assert!(sequence(&server.folder) >= last);
}

#[test]
fn every_kept_folder_opens_whole() {
    in_namespace(|| {
        let entries = fs::read_dir(FIXTURES).unwrap();
        let fixtures: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
        assert!(!fixtures.is_empty());
        fixtures.iter().for_each(|fixture| opens_whole(fixture));
    });
}

/// With `DSECDNS_NEW_FIXTURE=NAME`, the folder is kept as a further fixture.
#[test]
fn a_folder_written_now_opens_whole() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    let (primary, zone) = (start_primary(&world.net, 1), secondary_zone(&world.net));
    let host = world.host(KEEPER.1);
    host.member = Some((KEEPER.0, write_key(&host.server.folder)));
    host.trust = zone;
    for hub in HUBS {
        world.pin(KEEPER.1, hub.1);
        world.pin(hub.1, KEEPER.1);
    }
    let [protected, released] = [UNI, SHOP].map(|hub| add_zone(&mut world, hub));
    world.apply();
    for zone in [protected, released, BANK] {
        world.wait_for_verdict(KEEPER.1, zone, "protected");
    }
    world.delegate(released, &[NEWS], &[]);
    world.hijack(THIEF);
    world.wait_for_verdict(KEEPER.1, released, "disputed");
    world.server(KEEPER.1).control(&["release", released]);
    wait_until("only the bank is disputed", || {
        world.alarms(KEEPER.1) == [DISPUTE]
    });
    let (kept, listen) = (kept(world.server(KEEPER.1)), world.net.dns(KEEPER.1));
    assert!(kept["zones"][2]["released_at"].is_u64(), "{kept}");
    let expected = json!({ "written_at": now(), "listen": listen, "kept": kept });
    let server = &mut world.host(KEEPER.1).server;
    server.process().signal("TERM");
    assert!(server.process().wait().success());
    let folder = world.remove(KEEPER.1).server.folder;
    drop((world, primary));

    // It is opened without a parent, and three silent checks in a row would end the dispute.
    let config = folder.read("dsecdns.toml").replace("\"1s\"", "\"1h\"");
    folder.write("dsecdns.toml", config);
    folder.write("expected.json", format!("{expected:#}\n"));
    run_tool(&mut folder.command("rm", &["-f", "node.key", "state/control.sock"]));
    opens_whole(folder.path());
    if let Some(name) = std::env::var_os("DSECDNS_NEW_FIXTURE") {
        let fixture = Path::new(FIXTURES).join(name);
        fs::create_dir(&fixture).unwrap();
        run_tool(folder.command("cp", &["-R", "."]).arg(fixture));
    }
}

#[test]
fn a_folder_from_a_newer_version_is_refused_untouched() {
    in_namespace(|| {
        let folder = copy_of(&Path::new(FIXTURES).join("0.1.0"));
        folder.write("state/store/format", "4000000000\n");
        let list = "find state -printf '%p %T@\\n' -type f -exec sha256sum {} ';'";
        let contents = || run_tool(&mut folder.command("sh", &["-c", list]));
        let before = contents();
        let output = folder.try_dsecdns(&SERVE);
        assert_eq!(output.status.code(), Some(1));
        let message = text(&output.stderr);
        assert!(message.contains("written by a newer dsecdns"), "{message}");
        assert_eq!(contents(), before);
    });
}
