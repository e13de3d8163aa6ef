use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UdpSocket;

use super::*;

const ON_TCP: [Protocol; 3] = [Protocol::Tcp, Protocol::Tls, Protocol::Https];

const HASTY: Limits = Limits {
    handshake_time: Duration::from_millis(300),
    idle: Duration::from_millis(300),
    ..Limits::DEFAULT
};

async fn assert_answers(stream: &mut TcpStream) {
    write_frame(stream, &query("now")).await;
    assert!(read_frame(stream).await.is_some());
}

async fn closed(stream: &mut TcpStream) {
    let _ = soon(stream.read_to_end(&mut Vec::new())).await;
}

#[tokio::test]
async fn silent_clients_that_fill_the_table_push_out_only_each_other() {
    for protocol in ON_TCP {
        let rig = Rig::new(Limits {
            connections: 12,
            ..UNTIMED
        });
        let mut honest = rig.connect(Protocol::Tcp, 2).await;
        assert_answers(&mut honest).await;
        let mut silent = Vec::new();
        for index in 0..40 {
            silent.push(rig.connect(protocol, 3 + index % 2).await);
        }
        until(|| rig.listeners.stats().evicted == 29).await;
        assert_eq!(rig.listeners.stats().connections, 12);
        closed(&mut silent[0]).await;
        rig.assert_serves_everyone().await;
        assert_answers(&mut honest).await;
    }
}

#[tokio::test]
async fn an_address_at_its_limit_loses_the_connection_that_it_used_least_lately() {
    let rig = Rig::new(Limits {
        per_address: 2,
        ..UNTIMED
    });
    let mut busy = rig.connect(Protocol::Tcp, 2).await;
    let mut idle = rig.connect(Protocol::Tcp, 2).await;
    assert_answers(&mut idle).await;
    assert_answers(&mut busy).await;
    assert_answers(&mut rig.connect(Protocol::Tcp, 2).await).await;
    closed(&mut idle).await;
    assert_answers(&mut busy).await;
}

#[tokio::test]
async fn unfinished_handshakes_are_limited_and_evict_no_working_connection() {
    let rig = Rig::new(Limits {
        handshakes: 3,
        ..UNTIMED
    });
    let working = rig.quic(&rig.identity.roots()).await.unwrap();
    assert!(
        read_frame(&mut send_quic(&working, &query("now")).await)
            .await
            .is_some()
    );
    let mut silent = Vec::new();
    for protocol in [Protocol::Tls, Protocol::Https].repeat(5) {
        silent.push(rig.connect(protocol, 1).await);
    }
    until(|| rig.listeners.stats().evicted == 7).await;
    rig.assert_serves_everyone().await;
    assert!(
        read_frame(&mut send_quic(&working, &query("now")).await)
            .await
            .is_some()
    );
}

#[tokio::test]
async fn quic_handshakes_that_never_go_on_take_few_places_and_block_no_one() {
    let rig = Rig::new(Limits {
        handshakes: 3,
        ..UNTIMED
    });
    // A one-way relay: the server's replies are lost, as they are to a forged address.
    let relay = UdpSocket::bind(any_port()).await.unwrap();
    let onward = UdpSocket::bind(any_port()).await.unwrap();
    let mut attempts = Vec::new();
    for _ in 0..10 {
        attempts.push(start_quic(
            relay.local_addr().unwrap(),
            &rig.identity.roots(),
        ));
    }
    let server = rig.address(Protocol::Quic);
    tokio::spawn(async move {
        let mut packet = [0; 2048];
        while let Ok(length) = relay.recv(&mut packet).await {
            onward.send_to(&packet[..length], server).await.unwrap();
        }
    });
    until(|| rig.listeners.stats().connections == 3).await;
    assert_eq!(rig.listeners.stats().evicted, 0);
    rig.assert_serves_everyone().await;
}

#[tokio::test]
async fn silent_and_trickling_clients_are_closed_on_every_port() {
    let rig = Rig::new(HASTY);
    for protocol in ON_TCP {
        let mut silent = rig.connect(protocol, 1).await;
        let mut trickling = rig.connect(protocol, 1).await;
        // The start of a long DNS message, and of a long TLS record.
        trickling
            .write_all(&[0x16, 3, 1, 0x3f, 0, 1, 0, 0x3e, 0])
            .await
            .unwrap();
        soon(async {
            while trickling.write_all(&[0]).await.is_ok() {
                tokio::time::sleep(Duration::from_millis(30)).await;
            }
        })
        .await;
        closed(&mut silent).await;
    }
}

#[tokio::test]
async fn encrypted_connections_that_never_finish_a_query_are_closed() {
    let rig = Rig::new(Limits {
        idle: Duration::from_secs(2),
        handshake_time: Duration::from_secs(2),
        ..HASTY
    });
    let _http2 = rig.http2(1).await;
    let quic = rig.quic(&rig.identity.roots()).await.unwrap();
    let (mut stream, _reply) = quic.open_bi().await.unwrap();
    soon(async {
        while stream.write_all(&[9]).await.is_ok() {
            tokio::time::sleep(Duration::from_millis(30)).await;
        }
    })
    .await;
    until(|| rig.listeners.stats().connections == 0).await;
}

#[tokio::test]
async fn a_client_that_does_not_read_holds_back_its_transfer_and_is_closed() {
    let rig = Rig::new(HASTY);
    let mut stream = rig.connect(Protocol::Tcp, 1).await;
    write_frame(&mut stream, &query("endless")).await;
    let streamed = || rig.script.streamed.load(Relaxed);
    until(|| streamed() > 0 && rig.listeners.stats().connections == 0).await;
    assert!(
        streamed() < 250,
        "{} messages of 40 kB were made",
        streamed()
    );
}

#[tokio::test]
async fn clients_that_do_not_read_starve_no_one() {
    let rig = Rig::new(UNTIMED);
    let mut stream = rig.connect(Protocol::Tcp, 1).await;
    write_frame(&mut stream, &query("endless")).await;
    let quic = rig.quic(&rig.identity.roots()).await.unwrap();
    let _unread = send_quic(&quic, &query("endless")).await;
    until(|| rig.listeners.stats().quic == 1).await;
    rig.assert_serves_everyone().await;
    assert!(rig.script.streamed.load(Relaxed) < 500);
}

#[tokio::test]
async fn other_queries_do_not_keep_an_unread_quic_transfer_alive() {
    let rig = Rig::new(Limits {
        idle: Duration::from_secs(2),
        ..UNTIMED
    });
    let quic = rig.quic(&rig.identity.roots()).await.unwrap();
    let _unread = send_quic(&quic, &query("endless")).await;
    let keep_asking = async {
        loop {
            send_quic(&quic, &query("now")).await;
            tokio::time::sleep(Duration::from_millis(30)).await;
        }
    };
    let error = tokio::select! {
        biased;
        error = soon(quic.closed()) => error,
        error = keep_asking => error,
    };
    let quinn::ConnectionError::ApplicationClosed(close) = error else {
        panic!("the server gave no code: {error}");
    };
    assert_eq!(close.error_code.into_inner(), 4);
}

#[tokio::test]
async fn an_https_client_that_leaves_its_replies_unread_is_cut_off() {
    let rig = Rig::new(UNTIMED);
    let mut sender = rig.http2(1).await;
    let mut unread = Vec::new();
    for _ in 0..150 {
        sender = soon(sender.ready()).await.unwrap();
        unread.push(sender.send_request(get(&query("odd")), true).unwrap());
    }
    until(|| rig.listeners.stats().https > 100 && rig.listeners.stats().connections == 0).await;
    rig.assert_serves_everyone().await;
}

#[tokio::test]
async fn look_ups_past_the_limit_are_refused_while_hits_and_tcp_go_on() {
    let rig = Rig::new(Limits {
        deferred: 4,
        ..UNTIMED
    });
    let socket = UdpSocket::bind(any_port()).await.unwrap();
    socket.connect(rig.address(Protocol::Udp)).await.unwrap();
    let next_rcode = async || {
        let mut reply = Vec::with_capacity(512);
        soon(socket.recv_buf(&mut reply)).await.unwrap();
        Message::decode(&reply).unwrap().rcode
    };
    for _ in 0..5 {
        socket.send(&query("held")).await.unwrap();
    }
    assert_eq!(next_rcode().await, Rcode::SERVFAIL);
    assert_eq!(rig.listeners.stats().overloaded, 1);
    rig.assert_serves_everyone().await;
    assert_eq!(
        rig.ask(Protocol::Tcp, &query("later")).await.rcode,
        Rcode::NOERROR
    );
    rig.script.release.add_permits(4);
    for _ in 0..4 {
        assert_eq!(next_rcode().await, Rcode::NOERROR);
    }
    assert_eq!(
        rig.ask(Protocol::Udp, &query("later")).await.rcode,
        Rcode::NOERROR
    );
}
