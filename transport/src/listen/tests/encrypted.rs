use futures_util::future::join_all;
use quinn::ConnectionError;

use super::*;

const ENCRYPTED: [Protocol; 3] = [Protocol::Tls, Protocol::Https, Protocol::Quic];

#[tokio::test]
async fn odd_records_arrive_unchanged_and_replies_are_padded() {
    let rig = Rig::new(Limits::DEFAULT);
    let roots = rig.identity.roots();
    for protocol in ENCRYPTED {
        for name in ["later.example", "odd.example"] {
            let reply = soon(rig.try_ask(protocol, &query(name), &roots)).await;
            assert_eq!(reply.unwrap().len() % 468, 0, "{protocol} {name}");
        }
        let reply = rig.ask(protocol, &query("odd.example")).await;
        assert!(
            reply.answer == odd_records(&"odd.example".parse().unwrap()),
            "{protocol}"
        );
    }
}

#[tokio::test]
async fn plain_tcp_tells_its_idle_time_and_is_never_padded() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut asking = question("now");
    for code in [EdnsOption::PADDING, EdnsOption::TCP_KEEPALIVE] {
        asking.edns.as_mut().unwrap().push_option(code, &[]);
    }
    let reply = rig.ask(Protocol::Tcp, &asking.encode()).await;
    assert_eq!(reply.edns.unwrap().options, [0, 11, 0, 2, 1, 44]);
    let reply = rig.ask(Protocol::Udp, &asking.encode()).await;
    assert_eq!(reply.edns.unwrap().options, []);
}

#[tokio::test]
async fn a_new_certificate_is_shown_after_a_reload_and_a_bad_one_is_not() {
    let (rig, new) = (Rig::new(Limits::DEFAULT), Identity::new());
    let mut mixed = new.endpoints();
    mixed.tls_key = Some(rig.identity.key.clone());
    let error = rig.listeners.reload_certificate(&mixed).unwrap_err();
    assert!(
        error
            .to_string()
            .contains("key.pem: not the key of the first certificate in")
    );
    rig.assert_serves_everyone().await;

    rig.listeners.reload_certificate(&new.endpoints()).unwrap();
    for protocol in ENCRYPTED {
        soon(rig.try_ask(protocol, &query("now"), &new.roots()))
            .await
            .unwrap();
        let refused = soon(rig.try_ask(protocol, &query("now"), &rig.identity.roots())).await;
        assert!(
            refused.unwrap_err().to_string().contains("certificate"),
            "{protocol}"
        );
    }
}

#[test]
fn a_bad_certificate_or_key_file_is_named_with_its_cause() {
    let identity = Identity::new();
    let (certificate, key) = (&identity.certificate, &identity.key);
    let missing = key.with_file_name("missing.pem");
    for (certificate, key, expected) in [
        (certificate, None, "need both tls_certificate and tls_key"),
        (&missing, Some(key), "missing.pem: No such file"),
        (key, Some(key), "key.pem: no certificate in PEM form"),
        (
            certificate,
            Some(certificate),
            "cert.pem: no unencrypted private key",
        ),
    ] {
        let mut endpoints = identity.endpoints();
        (endpoints.tls_certificate, endpoints.tls_key) = (Some(certificate.clone()), key.cloned());
        let message = endpoints.check().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[tokio::test]
async fn clients_refuse_a_certificate_for_another_name() {
    let rig = Rig::new(Limits::DEFAULT);
    let (roots, query) = (rig.identity.roots(), query("now"));
    let tls = StreamClient::tls(rig.address(Protocol::Tls), "other.example", &roots).unwrap();
    let url = "https://other.example/dns-query";
    let https = HttpsClient::new(rig.address(Protocol::Https), url, &roots).unwrap();
    for outcome in [
        soon(tls.exchange(&query)).await,
        soon(https.exchange(&query)).await,
    ] {
        assert!(
            outcome
                .unwrap_err()
                .to_string()
                .contains("not valid for name")
        );
    }
    assert!(HttpsClient::new(any_port(), "http://dns.example/", &roots).is_err());
}

#[tokio::test]
async fn one_https_connection_carries_many_queries_and_is_reopened_when_lost() {
    let rig = Rig::new(Limits::DEFAULT);
    let client = rig.https(&rig.identity.roots());
    let queries: Vec<_> = (0..1500)
        .map(|index| query(&format!("later.n{index}")))
        .collect();
    let replies = soon(join_all(queries.iter().map(|query| client.exchange(query)))).await;
    for (reply, query) in replies.into_iter().zip(&queries) {
        assert_eq!(asked_name(&reply.unwrap()), asked_name(query));
    }
    assert_eq!(rig.listeners.stats().connections, 1);
    rig.listeners.shared.connections.shed_one();
    soon(client.exchange(&query("now"))).await.unwrap();
}

#[tokio::test]
async fn https_shows_the_handler_the_real_client_and_takes_get() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut sender = rig.http2(9).await;
    let (response, _) = sender.send_request(get(&query("now")), true).unwrap();
    let body = soon(response).await.unwrap().into_body().data().await;
    let reply = Message::decode(&body.unwrap().unwrap()).unwrap();
    assert_eq!(client_seen(&reply), IpAddr::from([127, 0, 0, 9]));
}

#[tokio::test]
async fn quic_answers_out_of_order_and_carries_transfers() {
    let rig = Rig::new(Limits::DEFAULT);
    let connection = rig.quic(&rig.identity.roots()).await.unwrap();
    let mut held = send_quic(&connection, &query("held")).await;
    for _ in 0..150 {
        let mut stream = send_quic(&connection, &query("three")).await;
        for present in [true, true, true, false] {
            assert_eq!(read_frame(&mut stream).await.is_some(), present);
        }
    }
    rig.script.release.add_permits(1);
    assert_eq!(asked_name(&read_frame(&mut held).await.unwrap()), "held.");
}

#[tokio::test]
async fn a_quic_stream_with_an_id_keepalive_or_no_query_is_a_protocol_error() {
    let rig = Rig::new(Limits::DEFAULT);
    let mut keepalive = Message::default();
    let edns = keepalive.edns.insert(Edns::new(false));
    edns.push_option(EdnsOption::TCP_KEEPALIVE, &[]);
    let (runt, response) = (vec![0; HEADER - 1], echo(&[0; HEADER]));
    for message in [query("now"), keepalive.encode(), runt, response] {
        let connection = rig.quic(&rig.identity.roots()).await.unwrap();
        write_frame(&mut connection.open_bi().await.unwrap().0, &message).await;
        let ConnectionError::ApplicationClosed(close) = soon(connection.closed()).await else {
            panic!("the server gave no code");
        };
        assert_eq!(close.error_code.into_inner(), 2);
    }
}

#[tokio::test]
async fn a_uri_template_is_posted_to_without_its_variable() {
    let rig = Rig::new(Limits::DEFAULT);
    let (server, roots) = (rig.address(Protocol::Https), rig.identity.roots());
    for path in ["dns-query{?dns}", "dns-query?a=b{&dns}"] {
        let client = HttpsClient::new(server, &format!("https://{HOST}/{path}"), &roots).unwrap();
        soon(client.exchange(&query("now"))).await.unwrap();
    }
}

#[tokio::test]
async fn a_quic_query_that_is_reset_is_abandoned_and_an_overlong_one_ends_the_connection() {
    let rig = Rig::new(Limits::DEFAULT);
    let connection = rig.quic(&rig.identity.roots()).await.unwrap();
    let (mut send, mut receive) = connection.open_bi().await.unwrap();
    write_frame(&mut send, &[&[0, 0], &query("now")[2..]].concat()).await;
    // Once a later stream is answered, the server has read that one as far as it goes.
    let mut later = send_quic(&connection, &query("now")).await;
    read_frame(&mut later).await.unwrap();
    send.reset(3u32.into()).unwrap();
    assert!(soon(receive.received_reset()).await.unwrap().is_some());
    assert_eq!(rig.listeners.stats().quic, 1);

    send_quic(&connection, &[0; 4097]).await;
    let ConnectionError::ApplicationClosed(close) = soon(connection.closed()).await else {
        panic!("the server gave no code");
    };
    assert_eq!(close.error_code.into_inner(), 4);
}
