//! The replies that a listener makes without its handler.

use tokio::net::UdpSocket;

use super::*;

const FRAMINGS: [Protocol; 4] = [
    Protocol::Udp,
    Protocol::Tcp,
    Protocol::Https,
    Protocol::Quic,
];
const CLIENT_PART: &[u8] = b"8 bytes!";

/// Unlike our clients, this takes a reply that has no question.
async fn send(rig: &Rig, protocol: Protocol, query: &[u8]) -> Message {
    let reply = match protocol {
        Protocol::Udp => {
            let socket = UdpSocket::bind(any_port()).await.unwrap();
            socket.send_to(query, rig.address(protocol)).await.unwrap();
            let mut reply = Vec::with_capacity(512);
            soon(socket.recv_buf(&mut reply)).await.unwrap();
            reply
        }
        Protocol::Tcp => {
            let mut stream = rig.connect(protocol, 1).await;
            write_frame(&mut stream, query).await;
            read_frame(&mut stream).await.unwrap()
        }
        Protocol::Https => {
            let mut sender = rig.http2(1).await;
            let (response, _) = sender.send_request(get(query), true).unwrap();
            let body = soon(response).await.unwrap().into_body().data().await;
            body.unwrap().unwrap().to_vec()
        }
        _ => return rig.ask(protocol, query).await,
    };
    Message::decode(&reply).unwrap()
}

fn with_cookie(mut message: Message, cookie: &[u8]) -> Message {
    let edns = message.edns.as_mut().unwrap();
    edns.push_option(EdnsOption::COOKIE, cookie);
    message
}

fn no_question() -> Message {
    Message {
        question: None,
        edns: Some(Edns::new(true)),
        ..question("now")
    }
}

fn cookie_of(reply: &Message) -> &[u8] {
    let cookie = reply.edns.as_ref().unwrap().option(EdnsOption::COOKIE);
    let cookie = cookie.expect("the reply has a cookie");
    assert!(cookie.len() == 24 && cookie.starts_with(CLIENT_PART));
    cookie
}

#[tokio::test]
async fn a_query_without_a_question_fetches_or_confirms_a_cookie() {
    let rig = Rig::new(UNTIMED);
    for protocol in FRAMINGS {
        let ask = async |cookie: &[u8]| {
            send(&rig, protocol, &with_cookie(no_question(), cookie).encode()).await
        };
        let first = ask(CLIENT_PART).await;
        assert_eq!((first.rcode, &first.question), (Rcode::NOERROR, &None));
        assert_eq!(ask(cookie_of(&first)).await.rcode, Rcode::NOERROR);
        let wrong = ask(&[CLIENT_PART, &[1; 16]].concat()).await;
        assert_eq!(wrong.rcode, Rcode::BADCOOKIE, "{protocol}");
        assert_eq!(ask(cookie_of(&wrong)).await.rcode, Rcode::NOERROR);
        assert_eq!(ask(b"short").await.rcode, Rcode::FORMERR);
    }
    assert_eq!(rig.listeners.stats().malformed, FRAMINGS.len() as u64);
}

#[tokio::test]
async fn the_listeners_own_errors_carry_the_cookie() {
    let rig = Rig::new(Limits {
        deferred: 0,
        ..UNTIMED
    });
    let mut notify = no_question();
    notify.opcode = Opcode::NOTIFY;
    for protocol in FRAMINGS {
        for (message, rcode) in [
            (question("later"), Rcode::SERVFAIL),
            (question("panic"), Rcode::SERVFAIL),
            (notify.clone(), Rcode::FORMERR),
        ] {
            let reply = send(&rig, protocol, &with_cookie(message, CLIENT_PART).encode()).await;
            assert_eq!(reply.rcode, rcode);
            cookie_of(&reply);
        }
    }
}

#[tokio::test]
async fn an_error_has_an_opt_record_if_the_request_had_one() {
    let rig = Rig::new(UNTIMED);
    let (mut unknown, mut future) = (no_question(), no_question());
    unknown.opcode = Opcode(15);
    future.edns.as_mut().unwrap().version = 1;
    let mut two_questions = no_question().encode();
    two_questions[5] = 2;
    two_questions.splice(HEADER..HEADER, [0, 0, 1, 0, 1].repeat(2));
    for protocol in FRAMINGS {
        for (query, rcode) in [
            (&no_question().encode(), Rcode::FORMERR),
            (&two_questions, Rcode::FORMERR),
            (&unknown.encode(), Rcode::NOTIMP),
            (&future.encode(), Rcode::BADVERS),
        ] {
            // Our decoder refuses the two questions that hickory-server repeats.
            if protocol == Protocol::Https && *query == two_questions {
                continue;
            }
            let reply = send(&rig, protocol, query).await;
            let edns = reply.edns.expect("the reply has an OPT record");
            assert_eq!((reply.rcode, edns.version), (rcode, 0), "{protocol}");
            assert!(edns.dnssec_ok);
            let is_padded = edns.option(EdnsOption::PADDING).is_some();
            assert_eq!(is_padded, protocol == Protocol::Quic);
        }
    }
}

#[tokio::test]
async fn formerr_for_a_bad_or_overlong_opt_record_repeats_the_question() {
    let rig = Rig::new(UNTIMED);
    let (mut bad, mut long) = (question("now"), question("now"));
    bad.edns.as_mut().unwrap().options = vec![0, 10, 0, 8, 1];
    let edns = long.edns.as_mut().unwrap();
    edns.push_option(EdnsOption::PADDING, &[0; 1600]);
    for (protocol, asked) in [
        (Protocol::Tcp, &bad),
        (Protocol::Udp, &long),
        (Protocol::Https, &long),
    ] {
        let reply = send(&rig, protocol, &asked.encode()).await;
        assert_eq!(
            (reply.rcode, &reply.question, reply.edns.is_some()),
            (Rcode::FORMERR, &asked.question, true),
            "{protocol}"
        );
    }
}

#[test]
fn no_damage_to_a_query_makes_its_error_larger_or_unreadable() {
    let dispatcher = listen::Dispatcher::new(script(), &Limits::DEFAULT);
    let (whole, client) = (query("now"), ([192, 0, 2, 1], 1024).into());
    for length in HEADER..=whole.len() {
        for (at, byte) in (3..length).flat_map(|at| [0, 2, 41, 0xc0].map(|byte| (at, byte))) {
            let (mut damaged, mut reply) = (whole[..length].to_vec(), Vec::new());
            damaged[at] = byte;
            if Query::parse(&damaged).is_err() {
                dispatcher.dispatch(&damaged, client, Protocol::Udp, &mut reply);
                assert!(reply.len() <= length && Message::decode(&reply).is_ok());
            }
        }
    }
}
