use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncReadExt, DuplexStream, duplex};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::matching::answers;
use super::*;
use crate::testing::*;
use crate::{Flags, Message, Opcode, Rcode};

async fn receive(socket: &UdpSocket) -> (Vec<u8>, std::net::SocketAddr) {
    let mut message = Vec::with_capacity(512);
    let (_, client) = soon(socket.recv_buf_from(&mut message)).await.unwrap();
    (message, client)
}

#[tokio::test]
async fn every_udp_query_has_a_fresh_port_and_id() {
    let server = UdpSocket::bind(any_port()).await.unwrap();
    let (client, query) = (UdpClient::new(), query("a.example"));
    let (mut ports, mut ids, mut steps, mut last) =
        (HashSet::new(), HashSet::new(), HashSet::new(), 0);
    for _ in 0..200 {
        let serve = async {
            let (message, from) = receive(&server).await;
            ports.insert(from.port());
            steps.insert(
                from.port()
                    .wrapping_sub(std::mem::replace(&mut last, from.port())),
            );
            ids.insert([message[0], message[1]]);
            server.send_to(&echo(&message), from).await.unwrap();
        };
        let asking = soon(client.exchange(server.local_addr().unwrap(), &query));
        assert_eq!(tokio::join!(asking, serve).0.unwrap(), echo(&query));
    }
    assert!(ports.len() > 180 && steps.len() > 180 && ids.len() > 180);
}

#[tokio::test]
async fn udp_replies_that_do_not_match_are_ignored() {
    let server = UdpSocket::bind(any_port()).await.unwrap();
    let stranger = UdpSocket::bind(any_port()).await.unwrap();
    let marked = |mut reply: Vec<u8>, at: usize, bits: u8| {
        reply[at] ^= bits;
        reply
    };
    let serve = async {
        let (message, client) = receive(&server).await;
        let wrong = marked(echo(&message), 3, 5);
        stranger.send_to(&wrong, client).await.unwrap();
        // The ID, QR, the opcode, the name, the type and the class.
        for (at, bits) in [(0, 1), (2, 0x80), (2, 0x20), (13, 1), (24, 1), (26, 2)] {
            let forged = marked(wrong.clone(), at, bits);
            server.send_to(&forged, client).await.unwrap();
        }
        let unwanted = marked(echo(&message), 3, 2);
        for reply in [&wrong[..5], &wrong[..20], &unwanted, &echo(&message)] {
            server.send_to(reply, client).await.unwrap();
        }
    };
    let (client, query) = (UdpClient::new(), query("a.example"));
    let asking = client.exchange_if(server.local_addr().unwrap(), &query, |reply| reply[3] != 2);
    assert_eq!(tokio::join!(soon(asking), serve).0.unwrap(), echo(&query));
}

#[tokio::test]
async fn junk_behind_one_reply_does_not_crowd_out_the_next() {
    let server = UdpSocket::bind(any_port()).await.unwrap();
    let (client, query) = (UdpClient::new(), query("a.example"));
    for junk in [1000, 0] {
        let serve = async {
            let (message, from) = receive(&server).await;
            // Sent without a pause, so that the queue is full before the client reads.
            let (raw, reply) = (socket2::SockRef::from(&server), echo(&message));
            for _ in 0..=junk {
                raw.send_to(&reply, &from.into()).unwrap();
            }
        };
        let asking = soon(client.exchange(server.local_addr().unwrap(), &query));
        assert_eq!(tokio::join!(asking, serve).0.unwrap(), echo(&query));
    }
}

#[tokio::test]
async fn a_closed_udp_port_fails_at_once() {
    // A socket that is connected elsewhere holds the port and takes nothing from us.
    let holder = UdpSocket::bind(any_port()).await.unwrap();
    let address = holder.local_addr().unwrap();
    holder.connect(address).await.unwrap();
    let outcome = soon(UdpClient::new().exchange(address, &query("a"))).await;
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::ConnectionRefused);
}

#[test]
fn a_reply_without_a_question_passes_only_if_it_says_nothing_of_a_name() {
    for (opcode, rcode, flags, passes) in [
        (Opcode::QUERY, Rcode::FORMERR, Flags::NONE, true),
        (Opcode::QUERY, Rcode::NOERROR, Flags::TC, true),
        (Opcode::NOTIFY, Rcode::NOERROR, Flags::NONE, true),
        (Opcode::QUERY, Rcode::NOERROR, Flags::NONE, false),
        (Opcode::QUERY, Rcode::NXDOMAIN, Flags::NONE, false),
        (Opcode::QUERY, Rcode::YXDOMAIN, Flags::NONE, false),
    ] {
        let (mut query, mut reply) = (question("a"), Message::default());
        (query.opcode, reply.opcode) = (opcode, opcode);
        (reply.rcode, reply.flags) = (rcode, flags | Flags::QR);
        assert_eq!(answers(&query.encode(), [0, 0], &reply.encode()), passes);
    }
}

#[tokio::test]
async fn a_transfer_takes_bare_later_messages_but_not_foreign_ones() {
    let (near, mut far) = duplex(4096);
    let mut replies = Replies::over(near, &query("a")).await.unwrap();
    let first = echo(&read_frame(&mut far).await.unwrap());
    let bare = [&first[..4], &[0; 8]].concat();
    let foreign = [&[!first[0]], &first[1..]].concat();
    for message in [&first, &bare, &foreign] {
        write_frame(&mut far, message).await;
    }
    drop(far);
    assert_eq!(replies.next().await.unwrap(), echo(&query("a")));
    assert_eq!(
        Message::decode(&replies.next().await.unwrap()).unwrap().id,
        7
    );
    for expected in [ErrorKind::InvalidData, ErrorKind::UnexpectedEof] {
        assert_eq!(replies.next().await.unwrap_err().kind(), expected);
    }
}

/// A client, and the far end of each stream that it opens.
fn piped() -> (StreamClient, mpsc::UnboundedReceiver<DuplexStream>) {
    let (opened, far_ends) = mpsc::unbounded_channel();
    let client = StreamClient::new(move || {
        let (near, far) = duplex(256);
        let sent = opened
            .send(far)
            .map_err(|_| io::Error::other("no way there"));
        async { sent.map(|()| near) }
    });
    (client, far_ends)
}

async fn echo_once(stream: &mut DuplexStream) {
    let message = read_frame(stream).await.unwrap();
    write_frame(stream, &echo(&message)).await;
}

#[tokio::test]
async fn pipelined_replies_find_their_callers_in_any_order() {
    let (client, mut far_ends) = piped();
    let queries: Vec<_> = (0..2000).map(|index| query(&format!("n{index}"))).collect();
    let serve = async {
        let mut stream = far_ends.recv().await.unwrap();
        for _ in 0..20 {
            let mut batch = Vec::new();
            while batch.len() < 100 {
                batch.push(read_frame(&mut stream).await.unwrap());
            }
            for message in batch.iter().rev() {
                write_frame(&mut stream, &echo(message)).await;
            }
        }
    };
    let asking = join_all(queries.iter().map(|query| client.exchange(query)));
    for (reply, query) in tokio::join!(soon(asking), serve)
        .0
        .into_iter()
        .zip(&queries)
    {
        assert_eq!(reply.unwrap(), echo(query));
    }
}

#[tokio::test]
async fn a_query_is_sent_again_when_a_working_stream_closes() {
    let (client, mut far_ends) = piped();
    let serve = async {
        let mut first = far_ends.recv().await.unwrap();
        echo_once(&mut first).await;
        read_frame(&mut first).await.unwrap();
        drop(first);
        echo_once(&mut far_ends.recv().await.unwrap()).await;
    };
    let asking = async {
        for name in ["a.", "b."] {
            assert_eq!(
                asked_name(&client.exchange(&query(name)).await.unwrap()),
                name
            );
        }
    };
    tokio::join!(soon(asking), serve);
}

#[tokio::test]
async fn a_failure_to_connect_reaches_every_caller_with_its_cause() {
    let (client, query) = (piped().0, query("a"));
    for outcome in soon(join_all((0..5).map(|_| client.exchange(&query)))).await {
        assert_eq!(outcome.unwrap_err().to_string(), "no way there");
    }
}

#[tokio::test]
async fn a_stream_that_stops_answering_is_given_up() {
    let (client, _far_ends) = piped();
    let client = client.with_timeouts(PATIENCE * 2, Duration::from_millis(50));
    let outcome = soon(client.exchange(&query("a"))).await;
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::TimedOut);
}

#[tokio::test]
async fn the_stream_closes_when_idle_and_when_the_client_is_dropped() {
    for (idle, keep_client) in [(Duration::from_millis(50), true), (PATIENCE * 2, false)] {
        let (client, mut far_ends) = piped();
        let client = Arc::new(client.with_timeouts(idle, PATIENCE));
        let _kept = keep_client.then(|| client.clone());
        let asking = tokio::spawn(async move { client.exchange(&query("a")).await });
        let mut stream = far_ends.recv().await.unwrap();
        echo_once(&mut stream).await;
        assert!(asking.await.unwrap().is_ok());
        assert_eq!(read_frame(&mut stream).await, None);
    }
}

async fn accept_tls(
    listener: &TcpListener,
    identity: &Identity,
    alpn: &[u8],
) -> TlsStream<TcpStream> {
    let certificate = CertificateDer::from_pem_file(&identity.certificate).unwrap();
    let key = PrivateKeyDer::from_pem_file(&identity.key).unwrap();
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate], key)
        .unwrap();
    config.alpn_protocols = vec![alpn.to_vec()];
    let (stream, _) = soon(listener.accept()).await.unwrap();
    let acceptor = TlsAcceptor::from(Arc::new(config));
    soon(acceptor.accept(stream)).await.unwrap()
}

#[tokio::test]
async fn a_tls_stream_ends_with_close_notify() {
    let (listener, identity) = (
        TcpListener::bind(any_port()).await.unwrap(),
        Identity::new(),
    );
    let client =
        StreamClient::tls(listener.local_addr().unwrap(), HOST, &identity.roots()).unwrap();
    tokio::spawn(async move { client.exchange(&query("a")).await });
    let mut stream = accept_tls(&listener, &identity, b"dot").await;
    let message = read_frame(&mut stream).await.unwrap();
    write_frame(&mut stream, &echo(&message)).await;
    assert_eq!(soon(stream.read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn a_stream_that_the_server_ends_gets_close_notify_too() {
    let listener = TcpListener::bind(any_port()).await.unwrap();
    let (server, identity) = (listener.local_addr().unwrap(), Identity::new());
    let client = StreamClient::tls(server, HOST, &identity.roots()).unwrap();
    tokio::spawn(async move { client.exchange(&query("a")).await });
    let mut stream = accept_tls(&listener, &identity, b"dot").await;
    read_frame(&mut stream).await.unwrap();
    tokio::io::AsyncWriteExt::shutdown(&mut stream)
        .await
        .unwrap();
    assert_eq!(soon(stream.read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn time_spent_in_an_http_cache_comes_off_the_ttls() {
    let (listener, identity) = (
        TcpListener::bind(any_port()).await.unwrap(),
        Identity::new(),
    );
    let (server, url) = (listener.local_addr().unwrap(), format!("https://{HOST}/"));
    let client = HttpsClient::new(server, &url, &identity.roots()).unwrap();
    let mut reply = Message {
        id: 0,
        flags: Flags::QR,
        ..question("a")
    };
    reply.edns = Some(crate::Edns::new(true));
    for ttl in [600, 100] {
        reply
            .answer
            .push(format!("a. {ttl} A 192.0.2.1").parse().unwrap());
    }
    let (body, edns) = (reply.encode(), reply.edns);
    tokio::spawn(async move {
        let stream = accept_tls(&listener, &identity, b"h2").await;
        let mut connection = h2::server::handshake(stream).await.unwrap();
        let mut requests = Vec::new();
        while let Some(Ok((request, mut respond))) = connection.accept().await {
            let head = http::Response::builder()
                .header("content-type", "application/dns-message")
                .header("age", "250");
            let mut stream = respond
                .send_response(head.body(()).unwrap(), false)
                .unwrap();
            stream
                .send_data(bytes::Bytes::from(body.clone()), true)
                .unwrap();
            // Dropping it unread would reset the stream.
            requests.push(request);
        }
    });
    let aged = Message::decode(&soon(client.exchange(&query("a"))).await.unwrap()).unwrap();
    let ttls: Vec<u32> = aged.answer.iter().map(|record| record.ttl).collect();
    assert_eq!((ttls, aged.edns), (vec![350, 0], edns));
}
