use std::collections::HashSet;

use tokio::io::AsyncWriteExt;
use tokio::net::UdpSocket;

use super::*;

#[tokio::test]
async fn every_transport_answers_at_once_and_later_and_is_counted() {
    let rig = Rig::new(Limits::DEFAULT);
    for protocol in ALL {
        for name in ["NoW.example.", "later.example."] {
            let reply = rig.ask(protocol, &query(name)).await;
            assert_eq!(client_seen(&reply), any_port().ip());
            assert_eq!(reply.question.unwrap().name.to_string(), name);
        }
    }
    let stats = rig.listeners.stats();
    assert_eq!(
        [stats.udp, stats.tcp, stats.tls, stats.https, stats.quic],
        [2; 5]
    );
    until(|| rig.listeners.stats().connections == 0).await;
}

#[tokio::test]
async fn a_later_edns_version_gets_badvers_and_a_panic_gets_servfail() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut future = question("now");
    future.edns.as_mut().unwrap().version = 1;
    for protocol in ALL {
        let reply = rig.ask(protocol, &future.encode()).await;
        assert_eq!(
            (reply.rcode, reply.edns.unwrap().version),
            (Rcode::BADVERS, 0)
        );
        assert_eq!(
            rig.ask(protocol, &query("panic")).await.rcode,
            Rcode::SERVFAIL
        );
    }
    rig.assert_serves_everyone().await;
}

#[tokio::test]
async fn a_malformed_query_gets_formerr_and_a_runt_or_a_response_nothing() {
    let rig = Rig::new(Limits::DEFAULT);
    let socket = UdpSocket::bind(any_port()).await.unwrap();
    let mut stream = rig.connect(Protocol::Tcp, 1).await;
    for message in [&[][..], &[1; 11], &echo(&query("a")), &query("a")[..14]] {
        socket
            .send_to(message, rig.address(Protocol::Udp))
            .await
            .unwrap();
        write_frame(&mut stream, message).await;
    }
    let mut datagram = Vec::with_capacity(512);
    soon(socket.recv_buf(&mut datagram)).await.unwrap();
    assert_eq!(datagram, [0, 7, 0x80, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(read_frame(&mut stream).await, Some(datagram));
    assert_eq!(rig.listeners.stats().malformed, 8);
}

#[tokio::test]
async fn formerr_for_a_bad_opt_record_has_an_opt_record() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut bad = question("now");
    bad.edns.as_mut().unwrap().options = vec![0, 10, 0, 8, 1];
    let reply = rig.ask(Protocol::Tcp, &bad.encode()).await;
    assert_eq!(
        (reply.rcode, reply.edns),
        (Rcode::FORMERR, Some(Edns::new(false)))
    );
}

#[test]
fn a_datagram_from_a_service_port_is_answered_only_if_it_is_a_query() {
    let dispatcher = listen::Dispatcher::new(script(), &Limits::DEFAULT);
    let is_answered = |message: &[u8], port: u16| {
        let client = ([192, 0, 2, 1], port).into();
        let outcome = dispatcher.dispatch(message, client, Protocol::Udp, &mut Vec::new());
        matches!(outcome, listen::dispatch::Outcome::Send)
    };
    let chargen = b"0123456789:;<=>?@ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    assert!(!is_answered(chargen, 19));
    assert!(is_answered(chargen, 1024) && is_answered(&query("now"), 53));
}

#[tokio::test]
async fn a_wildcard_listener_replies_from_the_address_that_was_asked() {
    let endpoints = Endpoints::plain(vec![([0, 0, 0, 0], 0).into()]);
    let listeners = Listeners::bind(&endpoints, 1, script()).unwrap();
    let port = listeners.endpoints().listen[0].port();
    let socket = UdpSocket::bind(any_port()).await.unwrap();
    // A burst, so that one batch holds several destinations.
    let mut expected = HashSet::new();
    for host in 1..=80 {
        let name = format!("{}.{host}.", if host % 3 == 0 { "later" } else { "now" });
        let server = SocketAddr::from(([127, 0, 1, host], port));
        socket.send_to(&query(&name), server).await.unwrap();
        expected.insert((name, server));
    }
    while !expected.is_empty() {
        let mut reply = Vec::with_capacity(512);
        let (_, sender) = soon(socket.recv_buf_from(&mut reply)).await.unwrap();
        let seen = (asked_name(&reply), sender);
        assert!(expected.remove(&seen), "{seen:?}");
    }
}

#[tokio::test]
async fn a_slow_answer_does_not_hold_up_the_next_and_survives_a_half_close() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut stream = rig.connect(Protocol::Tcp, 1).await;
    for name in ["held", "now"] {
        write_frame(&mut stream, &query(name)).await;
    }
    stream.shutdown().await.unwrap();
    assert_eq!(asked_name(&read_frame(&mut stream).await.unwrap()), "now.");
    rig.script.release.add_permits(1);
    assert_eq!(asked_name(&read_frame(&mut stream).await.unwrap()), "held.");
    assert_eq!(read_frame(&mut stream).await, None);
}

#[tokio::test]
async fn a_handed_over_stream_is_served_however_its_bytes_are_cut() {
    let (near, far) = tokio::io::duplex(3);
    let client = "[::ffff:192.0.2.1]:99".parse().unwrap();
    tokio::spawn(serve_stream(far, client, Protocol::Tls, script(), PATIENCE));
    let mut replies = Replies::over(near, &query("three")).await.unwrap();
    for _ in 0..3 {
        let reply = Message::decode(&soon(replies.next()).await.unwrap()).unwrap();
        assert_eq!(client_seen(&reply), IpAddr::from([192, 0, 2, 1]));
    }
}

#[tokio::test]
async fn a_pipeline_deeper_than_the_limit_is_answered_in_full() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut stream = rig.connect(Protocol::Tcp, 1).await;
    let depth = listen::stream::MAX_PIPELINE as u64;
    for _ in 0..2 * depth {
        write_frame(&mut stream, &query("held")).await;
    }
    until(|| rig.listeners.stats().tcp >= depth).await;
    rig.ask(Protocol::Udp, &query("now")).await;
    assert_eq!(rig.listeners.stats().tcp, depth);
    rig.script.release.add_permits(2 * depth as usize);
    for _ in 0..2 * depth {
        assert_eq!(asked_name(&read_frame(&mut stream).await.unwrap()), "held.");
    }
}

#[tokio::test]
async fn a_port_in_use_is_reported_and_is_free_as_soon_as_its_listener_is_dropped() {
    let rig = Rig::new(Limits::DEFAULT);
    let taken = rig.address(Protocol::Udp);
    let mut stream = rig.connect(Protocol::Tcp, 1).await;
    let socket = UdpSocket::bind(any_port()).await.unwrap();
    socket.send_to(&query("held"), taken).await.unwrap();
    until(|| rig.listeners.stats().udp == 1 && rig.listeners.stats().connections == 1).await;

    let bind = || Listeners::bind(&Endpoints::plain(vec![taken]), 2, script());
    let Err(ListenError::Bind {
        address,
        protocol,
        source,
    }) = bind()
    else {
        panic!("the port was shared");
    };
    assert_eq!((address, protocol), (taken, Protocol::Udp));
    assert_eq!(source.kind(), io::ErrorKind::AddrInUse);

    drop(rig.listeners);
    bind().unwrap();
    assert_eq!(read_frame(&mut stream).await, None);
}
