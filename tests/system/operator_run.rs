//! Starting, reloading, and hearing of alarms.

use std::io::{Read, Write};
use std::net::{TcpListener, UdpSocket};

use serde_json::Value;
use transport::{Rcode, Type};

use crate::support::world::{BANK, NS1, PLAIN, TRUE, World, outcome};
use crate::support::{BINARY, Folder, Net, PATIENCE, Server, ask, text, wait_for, wait_until};

const ZONE: &str = "$ORIGIN bank.example.\n$TTL 60\n@ SOA ns root 1 60 60 600 60\n\
                    @ NS ns\nns A 192.0.2.1\n";

fn nameserver(net: &Net, host: u8) -> String {
    format!(
        "[nameserver]\nlisten = [\"{}\"]\n\
         [[nameserver.zone]]\nname = \"{BANK}\"\nfile = \"bank.zone\"\n",
        net.dns(host)
    )
}

fn with_zone() -> Folder {
    let folder = Folder::new();
    folder.write("bank.zone", ZONE);
    folder
}

/// Gives what the command says as it fails.
#[track_caller]
fn failure(folder: &Folder, arguments: &[&str]) -> String {
    let output = folder.try_dsecdns(arguments);
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    text(&output.stderr)
}

#[test]
fn a_second_instance_on_one_data_folder_is_refused() {
    let net = Net::new();
    let server = Server::start(with_zone(), &nameserver(&net, 1));
    server.folder.write("second.toml", nameserver(&net, 2));
    let said = failure(&server.folder, &["serve", "-c", "second.toml"]);
    assert!(
        said.contains("another") && said.contains("data_dir"),
        "{said}"
    );
    server.control(&["status"]);
}

#[test]
fn a_port_in_use_is_named() {
    let (net, folder) = (Net::new(), with_zone());
    let _holder = UdpSocket::bind(net.dns(1)).unwrap();
    folder.write("dsecdns.toml", nameserver(&net, 1));
    let said = failure(&folder, &["serve"]);
    assert!(
        said.contains(&net.dns(1).to_string()) && said.contains("in use"),
        "{said}"
    );
}

#[test]
fn a_reload_with_a_bad_config_keeps_the_old_one() {
    let net = Net::new();
    let server = Server::start(with_zone(), &nameserver(&net, 1));
    server.write_config(&nameserver(&net, 1).replace("file =", "flie ="));
    let said = failure(&server.folder, &["reload"]);
    assert!(said.contains("dsecdns.toml:6: "), "{said}");
    assert_eq!(
        outcome(&ask(net.dns(1), "ns.bank.example.", Type::A)),
        "192.0.2.1"
    );
}

#[test]
fn a_reload_changes_who_may_ask_and_keeps_the_cache() {
    let mut world = World::empty();
    world.delegate(BANK, &[NS1], &[]);
    world.serve_text(NS1.1, BANK, &[NS1], &format!("www 3600 A {TRUE}\n"), &[]);
    world.host(PLAIN);
    world.apply();
    let address = world.net.dns(PLAIN);
    let resolve = || ask(address, "www.bank.example.", Type::A);
    assert_eq!(outcome(&resolve()), TRUE);
    world.remove(NS1.1);

    let server = world.server(PLAIN);
    let config = server.folder.read("dsecdns.toml");
    let narrow = config.replace("[resolver]\n", "[resolver]\nallow = [\"192.0.2.0/24\"]\n");
    server.folder.write("dsecdns.toml", narrow);
    server.reload();
    assert_eq!(resolve().rcode, Rcode::REFUSED);
    server.folder.write("dsecdns.toml", config);
    server.reload();
    assert_eq!(outcome(&resolve()), TRUE);
}

/// Takes one request with a JSON body, and gives the body.
fn receive(webhook: &TcpListener) -> Value {
    let (mut stream, _) = wait_for("the webhook is called", || webhook.accept().ok());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut request, mut chunk) = (String::new(), [0; 4096]);
    loop {
        let length = stream.read(&mut chunk).unwrap();
        assert!(length > 0, "the request ends early: {request}");
        request += &text(&chunk[..length]);
        let body = request.split_once("\r\n\r\n").unwrap_or_default().1;
        if let Ok(body) = serde_json::from_str(body) {
            assert!(request.starts_with("POST /dns "), "{request}");
            stream
                .write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
                .unwrap();
            return body;
        }
    }
}

#[test]
fn the_webhook_and_the_command_hear_when_an_alarm_is_raised_and_cleared() {
    let (net, folder) = (Net::new(), with_zone());
    let webhook = TcpListener::bind(net.trust(2)).unwrap();
    webhook.set_nonblocking(true).unwrap();
    let heard = folder.write("heard", "");
    let config = format!(
        "{}[alarms]\nwebhook = \"http://{}/dns\"\ncommand = [\"tee\", \"-a\", {heard:?}]\n",
        nameserver(&net, 1),
        net.trust(2)
    );
    let mut server = Server::stopped(folder);
    server.write_config(&config);
    let mut serve = server.folder.command(BINARY, &["serve"]);
    // A proxy in the environment would take the request off this machine.
    serve.env_clear().env("PATH", "/usr/bin:/bin");
    server.restart_with(serve);
    for (zone, change) in [("not a zone\n", "raised"), (ZONE, "cleared")] {
        server.folder.write("bank.zone", zone);
        server.folder.try_dsecdns(&["reload"]);
        let event = receive(&webhook).to_string();
        assert!(event.contains(change) && event.contains(BANK), "{event}");
        wait_until("the command has run", || {
            server.folder.read("heard").contains(change)
        });
    }
}
