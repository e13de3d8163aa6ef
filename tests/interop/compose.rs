//! The compose world, in images made from the binary under test.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use transport::Type;

use crate::support::*;

const PROJECT: &str = "dsecdns-test";
/// The test's world has no way out at all, so its resolvers are asked at their own addresses.
const CLOSED: &str = "version: '2.4'\nnetworks: {edge: {internal: true}}\n";

struct Compose(Folder);

impl Compose {
    fn up() -> Self {
        let (source, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")), Folder::new());
        for file in ["docker-compose.yml", "packaging/docker/Dockerfile.host"] {
            let name = Path::new(file).file_name().unwrap();
            fs::copy(source.join(file), folder.path().join(name)).unwrap();
        }
        folder.write("docker-compose.override.yml", CLOSED);
        let stage = source.join("packaging/docker/stage");
        run_tool(&mut folder.command(stage.to_str().unwrap(), &[BINARY, "dist"]));
        run_tool(&mut folder.command("strip", &["dist/system/usr/bin/dsecdns"]));
        let this = Self(folder);
        this.run(&["down", "--volumes"]);
        this.run(&["up", "--build", "-d"]);
        this
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.0.command("docker-compose", &["-p", PROJECT]);
        command
            .args(arguments)
            .env("DSECDNS_DOCKERFILE", "Dockerfile.host");
        command.env("COMPOSE_HTTP_TIMEOUT", "300");
        command
    }

    fn run(&self, arguments: &[&str]) -> String {
        run_tool(&mut self.command(arguments))
    }

    fn dsecdns(&self, service: &str, arguments: &[&str]) -> String {
        self.run(&[&["exec", "-T", service, "dsecdns"], arguments].concat())
    }

    fn wait_for_verdict(&self, verdict: &str) {
        wait_until(&format!("the bank is {verdict}"), || {
            let explained = self.dsecdns("resolver", &["explain", "bank.example", "--json"]);
            serde_json::from_str::<serde_json::Value>(&explained).unwrap()["verdict"] == verdict
        });
    }
}

impl Drop for Compose {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let logs = self.command(&["logs", "--tail", "10"]).output();
            eprintln!(
                "{}",
                logs.map(|logs| text(&logs.stdout)).unwrap_or_default()
            );
        }
        let _ = self
            .command(&["down", "--volumes", "--rmi", "local"])
            .output();
    }
}

fn bank_at(host: u8, name: &str) -> Vec<String> {
    let resolver = SocketAddr::from(([10, 53, 0, host], 53));
    let reply = exchange_udp(
        resolver,
        &query(name, Type::A).encode(),
        Duration::from_secs(15),
    );
    reply.as_ref().map(addresses).unwrap_or_default()
}

#[test]
fn the_true_address_survives_the_hijack_and_a_stopped_member() {
    let (protected, plain) = (53, 54);
    let world = Compose::up();
    let containers = world.run(&["ps", "-q"]);
    wait_until("all 11 containers are healthy, and none is root", || {
        let format = "{{.State.Health.Status}} {{.Config.User}}";
        let states = run_tool(
            Command::new("docker")
                .args(["inspect", "-f", format])
                .args(containers.lines()),
        );
        states
            .lines()
            .filter(|state| *state == "healthy 10053:10053")
            .count()
            == 11
    });
    world.wait_for_verdict("protected");
    wait_until("the plain resolver works", || {
        bank_at(plain, "www.bank.example") == ["192.0.2.11"]
    });

    world.dsecdns("tld", &["demo", "hijack"]);
    world.run(&["stop", "uni"]);
    wait_until("the plain resolver is fooled", || {
        bank_at(plain, "www.bank.example") == ["203.0.113.66"]
    });
    world.wait_for_verdict("disputed");
    assert_eq!(bank_at(protected, "www.bank.example"), ["192.0.2.11"]);
    assert_eq!(bank_at(protected, "pay.bank.example"), ["192.0.2.111"]);

    world.dsecdns("tld", &["demo", "restore"]);
    world.wait_for_verdict("protected");
    wait_until("the plain resolver recovers", || {
        bank_at(plain, "www.bank.example") == ["192.0.2.11"]
    });
}
