use hickory_proto::rr::TSigner;
use hickory_proto::rr::rdata::tsig::TsigAlgorithm;

use super::*;
use crate::Message;
use crate::testing::{echo, query};

const NOW: u64 = 1_800_000_000;
const SECRET: &[u8] = b"0123456789abcdef0123456789abcdef";

fn key(name: &str, algorithm: &str, secret: &[u8]) -> TsigKey {
    TsigKey::new(name.parse().unwrap(), algorithm, secret).unwrap()
}

fn usual() -> TsigKey {
    key("Key.example", "hmac-sha256", SECRET)
}

fn signed(key: &TsigKey) -> (Tsig, Vec<u8>) {
    let mut request = query("zone.example");
    (Tsig::sign_request(key, &mut request, NOW), request)
}

fn accept(request: &[u8], key: &TsigKey, now: u64) -> (Result<Option<Tsig>, TsigError>, Vec<u8>) {
    let (query, mut refusal) = (Query::parse(request).unwrap(), Vec::new());
    (
        Tsig::verify_request(&query, [key], now, &mut refusal),
        refusal,
    )
}

/// The client and the server of one accepted request.
fn pair(key: &TsigKey) -> (Tsig, Tsig) {
    let (client, mut request) = signed(key);
    // A forwarder may change the ID.
    request[0] ^= 1;
    (client, accept(&request, key, NOW + 300).0.unwrap().unwrap())
}

fn next_reply(server: &mut Tsig) -> Vec<u8> {
    let mut reply = echo(&query("zone.example"));
    let length = reply.len();
    server.sign(&mut reply, NOW);
    assert_eq!(reply.len(), length + server.overhead());
    reply
}

#[test]
fn each_algorithm_signs_a_request_and_a_run_of_replies() {
    for size in [1, 224, 256, 384, 512] {
        let (mut client, mut server) = pair(&key("k", &format!("HMAC-SHA{size}."), SECRET));
        assert_eq!(client.finish(), Err(TsigError::Unsigned));
        for _ in 0..4 {
            client.verify(&next_reply(&mut server), NOW).unwrap();
        }
        client.finish().unwrap();
    }
}

#[test]
fn hickory_accepts_our_signatures_on_requests_and_on_first_and_later_replies() {
    let name = "key.example.".parse().unwrap();
    let theirs = TSigner::new(SECRET.to_vec(), TsigAlgorithm::HmacSha256, name, FUDGE).unwrap();
    let request = signed(&usual()).1;
    let mut server = accept(&request, &usual(), NOW).0.unwrap().unwrap();
    let mut mac = theirs.verify_message_byte(&request, None, true).unwrap().0;
    for is_first in [true, false, false] {
        let reply = next_reply(&mut server);
        mac = theirs
            .verify_message_byte(&reply, Some(&mac), is_first)
            .unwrap()
            .0;
    }
}

#[test]
fn no_byte_after_the_id_can_be_changed_unnoticed() {
    let request = signed(&usual()).1;
    for at in 2..request.len() {
        let mut changed = request.clone();
        changed[at] ^= 1;
        if Query::parse(&changed).is_ok() {
            assert!(
                !matches!(accept(&changed, &usual(), NOW).0, Ok(Some(_))),
                "byte {at}"
            );
        }
        let (mut client, mut server) = pair(&usual());
        client.verify(&next_reply(&mut server), NOW).unwrap();
        let mut later = next_reply(&mut server);
        later[at] ^= 1;
        assert!(
            client.verify(&later, NOW).and(client.finish()).is_err(),
            "byte {at}"
        );
    }
}

#[test]
fn a_reply_that_is_left_out_or_slipped_in_is_noticed() {
    let (mut client, mut server) = pair(&usual());
    next_reply(&mut server);
    let second = next_reply(&mut server);
    assert_eq!(client.verify(&second, NOW), Err(TsigError::BadSignature));

    let (mut client, mut server) = pair(&usual());
    client.verify(&next_reply(&mut server), NOW).unwrap();
    client.verify(&echo(&query("forged")), NOW).unwrap();
    assert_eq!(client.finish(), Err(TsigError::Unsigned));
    let outcome = client.verify(&next_reply(&mut server), NOW);
    assert_eq!(outcome, Err(TsigError::BadSignature));
}

#[test]
fn up_to_99_unsigned_replies_may_lie_between_signed_ones() {
    let bare = echo(&query("zone.example"));
    assert_eq!(
        pair(&usual()).0.verify(&bare, NOW),
        Err(TsigError::Unsigned)
    );
    let (mut client, mut server) = pair(&usual());
    for _ in 0..2 {
        client.verify(&next_reply(&mut server), NOW).unwrap();
        for _ in 0..99 {
            server.digest.update(&bare);
            client.verify(&bare, NOW).unwrap();
        }
    }
    assert_eq!(client.verify(&bare, NOW), Err(TsigError::Unsigned));
}

#[test]
fn each_refusal_tells_the_client_its_cause() {
    let unknown = TsigError::BadKey(usual().name().clone());
    for (held, now, error, code, is_signed) in [
        (
            key("other", "hmac-sha256", SECRET),
            NOW,
            unknown.clone(),
            BADKEY,
            false,
        ),
        (
            key("key.example", "hmac-sha1", SECRET),
            NOW,
            unknown,
            BADKEY,
            false,
        ),
        (
            key("key.example", "hmac-sha256", b"x"),
            NOW,
            TsigError::BadSignature,
            BADSIG,
            false,
        ),
        (usual(), NOW + 301, TsigError::BadTime(301), BADTIME, true),
        (usual(), NOW - 301, TsigError::BadTime(301), BADTIME, true),
    ] {
        let (mut client, request) = signed(&usual());
        let (outcome, refusal) = accept(&request, &held, now);
        assert_eq!(outcome.err(), Some(error));
        assert_eq!(Message::decode(&refusal).unwrap().rcode, Rcode::NOTAUTH);
        let record = TsigRecord::find(&refusal).unwrap().unwrap().1;
        assert_eq!(!record.mac.is_empty(), is_signed);
        assert_eq!(client.verify(&refusal, NOW), Err(TsigError::Rejected(code)));
    }
}

#[test]
fn badtime_gives_back_the_clients_time_and_fudge() {
    let mut request = query("zone.example");
    Tsig::new(&usual()).seal(&mut request, (NOW, 7), 0, &[]);
    let refusal = accept(&request, &usual(), NOW + 8).1;
    let record = TsigRecord::find(&refusal).unwrap().unwrap().1;
    assert_eq!((record.error, record.time, record.fudge), (BADTIME, NOW, 7));
}

#[test]
fn a_shortened_signature_is_never_accepted() {
    let request = signed(&usual()).1;
    let record = TsigRecord::find(&request).unwrap().unwrap().1;
    for length in 0..32 {
        let (mut short, mac) = (query("zone.example"), &record.mac[..length]);
        TsigRecord {
            mac,
            ..record.clone()
        }
        .append_to(&mut short);
        let expected = if length < 16 {
            TsigError::Malformed
        } else {
            TsigError::Truncated
        };
        assert_eq!(accept(&short, &usual(), NOW).0.err(), Some(expected));
    }
}

#[test]
fn a_key_is_read_from_a_config_and_never_shows_its_secret() {
    let read = |rest| toml::from_str::<TsigKey>(&format!("name = 'K.example'\n{rest}"));
    let found = read("secret = 'c2Vj cmV0'").unwrap();
    assert_eq!(found, key("k.example.", "hmac-sha256", b"secret"));
    assert_eq!(format!("{found:?}"), "TsigKey { name: k.example., .. }");
    for (rest, cause) in [
        ("secret = '!'", "the secret of k.example. is not base64"),
        ("secret = ''", "is empty"),
        (
            "secret = 'c2Vj'\nalgorithm = 'hmac-md5'",
            "\"hmac-md5\" is not one of",
        ),
    ] {
        assert!(read(rest).unwrap_err().message().contains(cause), "{rest}");
    }
}
