//! The limit on open files.

use std::net::TcpStream;

use transport::Type;

use crate::support::*;

const ZONE: &str = "$TTL 300\n@ SOA ns admin 1 3600 600 86400 300\n@ NS ns\nns A 192.0.2.1\n";

fn start(net: &Net) -> Server {
    let folder = Folder::new();
    folder.write("zone", ZONE);
    let config = format!(
        "[nameserver]\nlisten = [\"{}\"]\n[[nameserver.zone]]\nname = \"lab.\"\nfile = \"zone\"\n",
        net.dns(1)
    );
    Server::start(folder, &config)
}

fn restart_with_limit(server: &mut Server, options: &str) {
    let script = format!("ulimit {options} && exec \"$0\" serve -c dsecdns.toml");
    server.restart_with(server.folder.command("sh", &["-c", &script, BINARY]));
}

fn open_files(server: &mut Server) -> usize {
    let folder = format!("/proc/{}/fd", server.process().id());
    std::fs::read_dir(folder).unwrap().count()
}

fn silent_clients(net: &Net) -> Vec<TcpStream> {
    let connect = |_| TcpStream::connect(net.dns(1)).unwrap();
    (0..100).map(connect).collect()
}

fn assert_answers(net: &Net) {
    let over_tcp = exchange_tcp(net.dns(1), &query("ns.lab", Type::A).encode());
    for reply in [over_tcp.unwrap(), ask(net.dns(1), "ns.lab", Type::A)] {
        assert_eq!(addresses(&reply), ["192.0.2.1"]);
    }
}

#[test]
fn a_server_that_runs_out_of_descriptors_goes_on_answering() {
    let net = Net::new();
    let mut server = start(&net);
    // So few to spare that they run out before the limit on connections is reached.
    let limit = open_files(&mut server) + 2;
    restart_with_limit(&mut server, &format!("-n {limit}"));
    let silent = silent_clients(&net);
    assert_answers(&net);
    assert!(server.log().contains("cannot accept a connection"));
    drop(silent);
    assert_answers(&net);
    server.reload();
}

#[test]
fn a_low_soft_limit_is_raised() {
    let net = Net::new();
    let mut server = start(&net);
    restart_with_limit(&mut server, "-S -n 64");
    let _silent = silent_clients(&net);
    assert_answers(&net);
    assert!(open_files(&mut server) > 100);
}
