//! Input without end, given to a process whose memory and CPU time the kernel caps.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;

use transport::zonefile::parse_records;
use transport::{Flags, Message, Type};

use crate::support::*;

const HEAD: &str = "$TTL 60\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\nns A 192.0.2.1\n";

/// Runs a shell line, in which `$0` is the binary, with 256 MiB and 30 s of CPU for each process.
fn capped(folder: &Folder, line: &str) -> Command {
    let script = format!("ulimit -d 262144 && ulimit -t 30 && {line}");
    folder.command("sh", &["-c", &script, BINARY])
}

#[track_caller]
fn assert_refused(folder: &Folder, line: &str, cause: &str) {
    let output = capped(folder, line).output().unwrap();
    let said = text(&[output.stdout, output.stderr].concat());
    // A process that meets a cap is ended by a signal, for which the shell gives 128 or more.
    assert!(
        matches!(output.status.code(), Some(1 | 2)),
        "{line}: {said}"
    );
    assert!(said.contains(cause), "{line}: {said}");
}

#[test]
fn directives_that_would_never_end_are_refused() {
    let folder = Folder::new();
    folder.write("level0", "");
    for level in 1..10 {
        let below = format!("$INCLUDE level{}\n", level - 1);
        folder.write(&format!("level{level}"), below.repeat(100));
    }
    for (directive, cause) in [
        ("$INCLUDE lab.zone", "16 deep"),
        ("$INCLUDE level9", "at most 10000 files"),
        ("$INCLUDE /dev/zero", "not a regular file"),
        ("$GENERATE 1-2000000000 h$ A 192.0.2.1", "4194304"),
        ("$GENERATE 1-2 h TXT ${0,2000000000}", "within range"),
    ] {
        folder.write("lab.zone", format!("{HEAD}{directive}\n"));
        assert_refused(&folder, "\"$0\" zone check lab.zone", cause);
    }
}

#[test]
fn files_that_never_end_are_refused() {
    let folder = Folder::new();
    let check = "\"$0\" zone check /dev/stdin";
    for (line, cause) in [
        (
            format!("yes | tr -d '\\n' | {check} --origin lab."),
            "1 MiB",
        ),
        (
            format!("(echo 'a 1 TXT ('; yes) | {check} --origin lab."),
            "is not closed",
        ),
        (format!("yes '; nothing' | {check}"), "64 MiB"),
        ("yes '#' | \"$0\" check -c /dev/stdin".into(), "64 MiB"),
    ] {
        assert_refused(&folder, &line, cause);
    }
}

/// Answers with its SOA record, and in a transfer goes on with new records until the client leaves.
fn serve_endless_zone(listener: &TcpListener) -> Option<()> {
    let (mut stream, mut length) = (listener.accept().ok()?.0, [0; 2]);
    stream.read_exact(&mut length).ok()?;
    let mut bytes = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut bytes).ok()?;
    let mut reply = Message::decode(&bytes).unwrap();
    (reply.flags, reply.edns) = (Flags::QR | Flags::AA, None);
    let is_transfer = reply.question.as_ref()?.qtype != Type::SOA;
    let mut records = "big. 60 SOA ns.big. admin.big. 1 3600 600 86400 60".to_owned();
    let strings = format!("{} ", "x".repeat(250)).repeat(200);
    for number in 0..if is_transfer { u64::MAX } else { 1 } {
        reply.answer = parse_records("transfer", &records).unwrap();
        let bytes = reply.encode();
        let frame = [&(bytes.len() as u16).to_be_bytes(), &bytes[..]].concat();
        stream.write_all(&frame).ok()?;
        records = format!("n{number}.big. 60 TXT {strings}");
    }
    Some(())
}

#[test]
fn a_transfer_that_never_ends_is_given_up_while_other_zones_are_served() {
    let (net, folder) = (Net::new(), Folder::new());
    let (listen, primary) = (net.dns(1), net.dns(2));
    let listener = TcpListener::bind(primary).unwrap();
    // One connection asks for the serial, and one for the zone.
    let sender = std::thread::spawn(move || [(); 2].map(|()| serve_endless_zone(&listener)));
    folder.write("lab.zone", HEAD);
    let mut server = Server::stopped(folder);
    server.write_config(&format!(
        "[nameserver]\nlisten = ['{listen}']\nmax_transfer_size = '16MiB'\nzone = [\
         {{ name = 'lab.', file = 'lab.zone' }}, {{ name = 'big.', primaries = ['{primary}'] }}]\n"
    ));
    server.restart_with(capped(&server.folder, "exec \"$0\" serve -c dsecdns.toml"));
    wait_until("the transfer is refused", || {
        server.log().contains("max_transfer_size")
    });
    assert_eq!(sender.join().unwrap(), [Some(()), None]);
    assert_eq!(addresses(&ask(listen, "ns.lab", Type::A)), ["192.0.2.1"]);
}
