//! Two resolvers behind dnsdist, configured as docs/operations.md shows.

use std::net::SocketAddr;
use std::time::Duration;

use transport::Type;

use crate::support::world::{BANK, NS1, PLAIN, TRUE, World, ask_anew, outcome};
use crate::support::{Folder, Process, exchange_udp, query, wait_until};

const SECOND: u8 = PLAIN + 10;
const FRONT: u8 = 200;

#[test]
fn two_resolvers_behind_dnsdist_keep_answering_when_one_is_killed() {
    let mut world = World::empty();
    world.delegate(BANK, &[NS1], &[]);
    world.serve(NS1.1, BANK, &[NS1], TRUE, &[]);
    world.host(PLAIN);
    world.host(SECOND);
    world.apply();

    let (page, front) = (
        include_str!("../../docs/operations.md"),
        world.net.dns(FRONT),
    );
    let example = page
        .split("```lua\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let config = example
        .replace("192.0.2.1:53", &front.to_string())
        .replace("192.0.2.21:53", &world.net.dns(PLAIN).to_string())
        .replace("192.0.2.22:53", &world.net.dns(SECOND).to_string())
        .replace("192.0.2.0/24", "127.0.0.0/8");
    assert!(
        !config.contains("192.0.2."),
        "an address would leave loopback:\n{config}"
    );
    assert!(
        config.contains(r#"setSecurityPollSuffix("")"#),
        "dnsdist would call home"
    );
    let folder = Folder::new();
    folder.write("dnsdist.conf", config + "setServerPolicy(roundrobin)\n");
    let arguments = ["--supervised", "--disable-syslog", "-C", "dnsdist.conf"];
    let dnsdist = Process::spawn(&mut folder.command("dnsdist", &arguments));
    let (first, second) = (world.net.dns(PLAIN), world.net.dns(SECOND));
    let marked = |address: SocketAddr, state: &str| {
        let (log, address) = (dnsdist.log(), address.to_string());
        log.lines()
            .any(|line| line.contains(&address) && line.contains(state))
    };
    let all_true = || (0..20).for_each(|_| assert_eq!(outcome(&ask_anew(front, BANK)), TRUE));

    let probe = query("localhost.", Type::A).encode();
    wait_until("dnsdist has both resolvers up", || {
        let answers = exchange_udp(front, &probe, Duration::from_secs(1)).is_some();
        answers && marked(first, "'up'") && marked(second, "'up'")
    });
    all_true();
    for host in [PLAIN, SECOND] {
        let flushed = world.server(host).control(&["flush", BANK]);
        assert!(
            flushed["dropped"].as_u64() > Some(0),
            "host {host} was not asked: {flushed}"
        );
    }

    world.remove(PLAIN);
    wait_until("dnsdist sees that one is down", || marked(first, "'down'"));
    all_true();
}
