//! Other resolvers, given `dsecdns export`.

use transport::Flags;

use crate::support::world::*;
use crate::support::{Folder, Process, run_tool, wait_until};

const UNSIGNED: &str = "uni.example.";

/// The signed bank and an unsigned zone are protected. Gives the export.
fn protected(format: &str) -> (World, String) {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.serve(UNI.1, UNSIGNED, &[UNI], TRUE, &[]);
    world.delegate(UNSIGNED, &[UNI], &[]);
    world.apply();
    world.wait_for_members(ACTIVE, UNSIGNED, &[UNI]);
    let export = world
        .server(ACTIVE)
        .folder
        .dsecdns(&["export", format, "-c", "dsecdns.toml"]);
    (world, export)
}

fn unbound(world: &World, host: u8, zones: &str) -> (Process, Folder) {
    let (folder, net) = (Folder::new(), &world.net);
    let at = |host| net.dns(host).to_string().replace(':', "@");
    folder.write("anchor", format!("{}\n", key(".", ROOT_KEY).ds()));
    folder.write("hints", net.root_hints(ROOT.1));
    let config = format!(
        "server:\n interface: {}\n username: \"\"\n chroot: \"\"\n directory: {}\n pidfile: \"\"\n \
         use-syslog: no\n val-log-level: 2\n root-hints: hints\n trust-anchor-file: anchor\n \
         do-not-query-localhost: no\n do-ip6: no\n{zones}",
        at(host),
        folder.path().display(),
    );
    let config = folder.write("unbound.conf", config);
    let process = Process::spawn(folder.command("unbound", &["-d", "-c"]).arg(config));
    wait_until("Unbound listens", || {
        std::net::TcpStream::connect(net.dns(host)).is_ok()
    });
    (process, folder)
}

/// Unbound follows referrals only to port 53, so this needs root.
#[test]
fn unbound_with_our_export_resists_the_ns_and_ds_swap() {
    let (mut world, export) = protected("unbound");
    let thief = ("thief.uni.example.", THIEF.1);
    world.serve(thief.1, UNSIGNED, &[thief], FALSE, &[THIEF_KEY]);
    world.delegate(UNSIGNED, &[thief], &[THIEF_KEY]);
    for (_, host) in [ROOT, TLD, THIEF] {
        let mut restarted = world.remove(host);
        restarted.also_on_port_53 = true;
        world.insert(host, restarted);
    }
    world.hijack(THIEF);
    let (stock, told) = (120, 121);
    let _running = [unbound(&world, stock, ""), unbound(&world, told, &export)];
    let ask = |host, zone| {
        let reply = ask_anew(world.net.dns(host), zone);
        (outcome(&reply), reply.flags.contains(Flags::AD))
    };
    assert_eq!(ask(stock, BANK), (FALSE.into(), true));
    assert_eq!(ask(stock, UNSIGNED), (FALSE.into(), true));
    assert_eq!(ask(told, BANK), (TRUE.into(), true));
    assert_eq!(ask(told, UNSIGNED), (TRUE.into(), false));
}

#[test]
fn bind_accepts_our_export() {
    let (_world, export) = protected("bind");
    let folder = Folder::new();
    folder.write("named.conf", export);
    let understood = run_tool(&mut folder.command("named-checkconf", &["-p", "named.conf"]));
    for part in [
        "zone \"uni.example.\"",
        "static-stub",
        "\"bank.example.\" static-key 257 3 15",
    ] {
        assert!(understood.contains(part), "no {part} in {understood}");
    }
}
