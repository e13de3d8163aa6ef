//! A blocking stub client.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use transport::{Edns, EdnsOption, Flags, MAX_MESSAGE, Message, Record, Type};

/// A resolver may work on a query for 10 s.
const REPLY_TIME: Duration = Duration::from_secs(15);

/// A query with RD, AD and EDNS, as `dig` sends it.
pub(crate) fn query(name: &str, qtype: Type) -> Message {
    let mut message = Message::query(name.parse().unwrap(), qtype);
    message.id = rand::random();
    message.flags = Flags::RD | Flags::AD;
    message.edns = Some(Edns::new(false));
    message
}

/// Asks over UDP, and over TCP if the reply is truncated.
#[track_caller]
pub(crate) fn ask(server: SocketAddr, name: &str, qtype: Type) -> Message {
    let bytes = query(name, qtype).encode();
    let reply = exchange_udp(server, &bytes, REPLY_TIME).and_then(|reply| {
        if reply.flags.contains(Flags::TC) {
            exchange_tcp(server, &bytes)
        } else {
            Some(reply)
        }
    });
    reply.unwrap_or_else(|| panic!("{server} did not answer {name} {qtype}"))
}

/// Sends `message` with a client cookie, and gives the reply, which must have a server cookie.
#[track_caller]
pub(crate) fn ask_for_cookie(server: SocketAddr, mut message: Message) -> Message {
    let ours: [u8; 8] = rand::random();
    let edns = message.edns.as_mut().unwrap();
    edns.push_option(EdnsOption::COOKIE, &ours);
    let reply = exchange_udp(server, &message.encode(), REPLY_TIME).expect("a reply");
    let cookie = reply.edns.as_ref().unwrap().option(EdnsOption::COOKIE);
    let is_whole = |cookie: &[u8]| cookie.len() == 24 && cookie.starts_with(&ours);
    assert!(cookie.is_some_and(is_whole), "no cookie in {reply:?}");
    reply
}

/// The addresses in the answer section, as sorted text.
pub(crate) fn addresses(reply: &Message) -> Vec<String> {
    let found = reply.answer.iter().filter_map(Record::address);
    let mut found: Vec<_> = found.map(|address| address.to_string()).collect();
    found.sort();
    found
}

pub(crate) fn exchange_udp(server: SocketAddr, bytes: &[u8], wait: Duration) -> Option<Message> {
    let any: IpAddr = if server.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0)).unwrap();
    socket.connect(server).unwrap();
    socket.set_read_timeout(Some(wait)).unwrap();
    socket.send(bytes).ok()?;
    let mut reply = vec![0; MAX_MESSAGE];
    let length = loop {
        match socket.recv(&mut reply) {
            // With a timeout set, even the SIGCHLD of another thread's child can end the wait.
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            received => break received.ok()?,
        }
    };
    Some(Message::decode(&reply[..length]).expect("a well-formed reply"))
}

pub(crate) fn exchange_tcp(server: SocketAddr, bytes: &[u8]) -> Option<Message> {
    let mut stream = TcpStream::connect_timeout(&server, REPLY_TIME).ok()?;
    stream.set_read_timeout(Some(REPLY_TIME)).unwrap();
    stream
        .write_all(&[&(bytes.len() as u16).to_be_bytes(), bytes].concat())
        .ok()?;
    let mut length = [0; 2];
    stream.read_exact(&mut length).ok()?;
    let mut reply = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut reply).ok()?;
    Some(Message::decode(&reply).expect("a well-formed reply"))
}
