//! `init`, `link` and `check`.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::{Output, Stdio};

use crate::support::world::{ACTIVE, BANK, BANK_KEY, NS1, NS2, THIEF, TRUE, UNI, World};
use crate::support::{BINARY, Folder, TRUST_PORT, text};

const ZONE: &str = "$ORIGIN bank.example.\n$TTL 60\n@ SOA ns root 1 60 60 600 60\n\
                    @ NS ns\nns A 127.0.0.11\n";

/// A member that is never started, and is checked only offline.
fn member() -> Folder {
    let folder = Folder::new();
    folder.write("bank.zone", ZONE);
    folder.dsecdns(&["init", "bank.zone"]);
    folder
}

fn fingerprint(digit: char) -> String {
    format!("sha256:{}", digit.to_string().repeat(64))
}

fn invitation(name: &str, digit: char) -> String {
    format!("dsecdns1 {name} 127.0.0.12:8530 {}", fingerprint(digit))
}

fn edit(folder: &Folder, file: &str, from: &str, to: &str) {
    let old = folder.read(file);
    assert!(old.contains(from), "{old}");
    folder.write(file, old.replace(from, to));
}

#[track_caller]
fn assert_says(output: Output, status: i32, words: &str) {
    let stderr = text(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{stderr}");
    assert!(stderr.contains(words), "{words:?} is not in: {stderr}");
}

fn check(folder: &Folder) -> Output {
    folder.try_dsecdns(&["check", "--offline"])
}

#[test]
fn init_overwrites_neither_a_config_nor_a_key() {
    let folder = member();
    let (config, key) = (folder.read("dsecdns.toml"), folder.read("node.key"));
    assert!(config.contains(r#"listen = "127.0.0.11:8530""#), "{config}");
    assert_says(folder.try_dsecdns(&["init"]), 1, "exists already");
    folder.dsecdns(&["init", "bank.zone", "-c", "other.toml"]);
    assert_eq!(folder.read("dsecdns.toml"), config);
    assert_eq!(folder.read("node.key"), key);
}

#[test]
fn init_writes_nothing_for_a_zone_without_a_server_inside() {
    let folder = Folder::new();
    folder.write("bank.zone", ZONE.replace("NS ns", "NS ns.host.example."));
    assert_says(
        folder.try_dsecdns(&["init", "bank.zone"]),
        1,
        "inside its zone",
    );
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn adding_and_removing_a_link_keeps_the_comments() {
    let folder = member();
    edit(&folder, "dsecdns.toml", "k = 1", "k = 1  # ours");
    let before = folder.read("dsecdns.toml");
    folder.dsecdns(&["link", "add", &invitation("ns.uni.example", 'a')]);
    let after = folder.read("dsecdns.toml");
    assert!(
        after.starts_with(&before) && after.contains(&fingerprint('a')),
        "{after}"
    );
    folder.dsecdns(&["link", "remove", "NS.uni.example."]);
    assert_eq!(folder.read("dsecdns.toml"), before);
    assert_says(
        folder.try_dsecdns(&["link", "remove", "ns.uni.example"]),
        1,
        "no link",
    );
}

#[test]
fn a_pin_changes_only_when_that_is_asked_for() {
    let folder = member();
    let add = |line: &str| folder.try_dsecdns(&["link", "add", line]);
    let (old, new) = (
        invitation("ns.uni.example", 'a'),
        invitation("ns.uni.example", 'b'),
    );
    folder.dsecdns(&["link", "add", &old]);
    assert_says(add(&new), 1, "--replace");
    assert_says(add(&new[..new.len() - 1]), 1, "the invitation's key");
    assert_says(add(&folder.dsecdns(&["link", "invite"])), 1, "is this node");
    folder.dsecdns(&["link", "add", &new, "--replace"]);
    let config = folder.read("dsecdns.toml");
    assert!(config.contains(&fingerprint('b')) && !config.contains(&fingerprint('a')));
}

#[test]
fn a_peer_found_by_name_is_pinned_only_once_its_key_is_confirmed() {
    let mut world = World::with_bank(&[NS1], &[]);
    let key = world.host(NS1.1).member.clone().unwrap().1;
    world.hijack(THIEF);
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    let (folder, port) = (&world.server(ACTIVE).folder, TRUST_PORT.to_string());
    let add = ["link", "add", NS1.0, "--port", &port];

    assert_says(folder.try_dsecdns(&add), 1, &key);
    assert_says(folder.try_dsecdns(&add), 1, "bank.example. is disputed");
    let wrong = fingerprint('a');
    let output = folder.try_dsecdns(&[&add[..], &["--fingerprint", &wrong]].concat());
    assert_says(output, 1, &format!("{key}, not {wrong}"));
    assert!(!folder.read("dsecdns.toml").contains(&key));

    let mut child = folder
        .command(BINARY, &add)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"y\n").unwrap();
    assert!(child.wait().unwrap().success());
    assert!(folder.read("dsecdns.toml").contains(&key));
}

#[test]
fn finding_a_peer_warns_if_the_overlay_knows_another_key() {
    let mut world = World::with_bank(&[NS1], &[]);
    let known = world.remove(NS1.1).member.unwrap().1;
    world.join(NS1, &[]);
    world.serve(NS1.1, BANK, &[NS1], TRUE, &[]);
    world.apply();
    // The zone's member is gone, so the address comes from the resolver's own records.
    let server = world.server(ACTIVE);
    let local = format!(
        "[resolver]\nlocal_records = [\"{} A {}\"]\n",
        NS1.0,
        world.net.ip(NS1.1)
    );
    edit(&server.folder, "dsecdns.toml", "[resolver]\n", &local);
    server.reload();
    let add = ["link", "add", NS1.0, "--port", &TRUST_PORT.to_string()];
    let warning = format!("another key for {}: {known}", NS1.0);
    assert_says(server.folder.try_dsecdns(&add), 1, &warning);
}

#[test]
fn a_peering_group_links_to_everyone_else_in_it() {
    let folder = member();
    let entry = |(name, digit)| {
        let key = fingerprint(digit);
        format!("[[member]]\nname = \"{name}\"\naddress = \"127.0.0.12:8530\"\nkey = \"{key}\"\n")
    };
    let members = [
        ("ns.bank.example", 'a'),
        ("ns.uni.example", 'b'),
        ("ns.shop.example", 'c'),
    ];
    folder.write("group.toml", members.map(entry).concat());
    edit(
        &folder,
        "dsecdns.toml",
        "k = 1",
        "groups = [\"group.toml\"]",
    );
    assert!(
        folder
            .dsecdns(&["check", "--offline"])
            .contains("2 links, 0 warnings")
    );
    assert_says(
        folder.try_dsecdns(&["link", "remove", "ns.uni.example"]),
        1,
        "peering group",
    );
    edit(&folder, "group.toml", &fingerprint('c'), "sha256:short");
    assert_says(check(&folder), 1, "group.toml:12: ");
}

#[test]
fn check_warns_of_too_few_links_until_there_are_enough() {
    let folder = member();
    folder.dsecdns(&["link", "add", &invitation("ns.uni.example", 'a')]);
    assert_says(check(&folder), 0, "too few links: 1");
    assert_says(
        folder.try_dsecdns(&["check", "--offline", "--strict"]),
        1,
        "too few",
    );
    folder.dsecdns(&["link", "add", &invitation("ns.shop.example", 'b')]);
    folder.dsecdns(&["check", "--offline", "--strict"]);
}

#[test]
fn check_warns_of_a_zone_that_this_node_cannot_claim() {
    for (servers, warning) in [
        ("NS ns.host.example.", "no server inside the zone"),
        ("NS ns2\nns2 A 127.0.0.12", "do not name ns.bank.example."),
    ] {
        let folder = member();
        edit(&folder, "bank.zone", "NS ns", servers);
        assert_says(check(&folder), 0, warning);
    }
}

#[test]
fn check_warns_of_a_key_that_others_can_read() {
    let folder = member();
    fs::set_permissions(
        folder.path().join("node.key"),
        Permissions::from_mode(0o644),
    )
    .unwrap();
    assert_says(
        check(&folder),
        0,
        "node.key holds a key, and others can read",
    );
}

#[test]
fn check_warns_of_a_parent_that_lists_what_the_zone_does_not() {
    let mut world = World::empty();
    world.join(NS1, &[]);
    world.serve(NS1.1, BANK, &[NS1], TRUE, &[]);
    for (servers, keys, warning) in [
        (
            &[NS1, NS2][..],
            &[][..],
            "the parent lists ns2.bank.example.",
        ),
        (
            &[(NS1.0, UNI.1)],
            &[],
            "the parent gives ns1.bank.example. the address",
        ),
        (&[NS1], &[BANK_KEY], "the parent has a DS"),
        (&[], &[], "the parent denies"),
    ] {
        world.delegate(BANK, servers, keys);
        world.apply();
        let folder = &world.server(NS1.1).folder;
        assert_says(folder.try_dsecdns(&["check"]), 0, warning);
        assert!(!text(&check(folder).stderr).contains("parent"));
    }
}

#[test]
fn a_bad_config_zone_file_or_key_gives_one_line_that_names_the_place() {
    for (file, from, to, place) in [
        ("dsecdns.toml", "data_dir", "data_dri", "dsecdns.toml:2: "),
        ("bank.zone", "127.0.0.11", "127.0.0.256", "bank.zone:5: "),
        ("node.key", "BEGIN", "BEGUN", "node.key: "),
    ] {
        let folder = member();
        edit(&folder, file, from, to);
        let output = check(&folder);
        let stderr = text(&output.stderr);
        let errors = stderr.lines().filter(|line| !line.starts_with("warning: "));
        assert_eq!(errors.count(), 1, "{stderr}");
        assert_says(output, 1, place);
    }
}
