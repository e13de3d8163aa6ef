use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tracing::{Dispatch, Event, Level, Metadata, Subscriber, span};
use transport::{Class, Ede, EdnsOption, Flags, Opcode, Rcode, Tsig, TsigKey};

use super::*;
use crate::transfer::unix_time;

fn with_option(text: &str, code: EdnsOption, value: &[u8]) -> Message {
    let mut message = query(text);
    message
        .edns
        .insert(Edns::new(false))
        .push_option(code, value);
    message
}

fn limited() -> Lab {
    Lab::start(
        &format!("rate_limit = 5\n{ONE_ZONE}"),
        &[(
            "zone",
            &zone_text(1, "*.w A 192.0.2.1\nc CNAME ns\nd DNAME org."),
        )],
    )
}

/// How many of 200 replies are whole.
fn whole(lab: &Lab, protocol: Protocol, message: impl Fn(usize) -> Message) -> usize {
    let replies = (0..200).flat_map(|index| lab.send(&message(index), protocol));
    replies
        .filter(|reply| !reply.flags.contains(Flags::TC))
        .count()
}

#[tokio::test]
async fn random_names_do_not_get_round_the_rate_limit() {
    let lab = limited();
    for ending in ["example A", "w.example A", "org A"] {
        assert!(
            (1..100).contains(&whole(&lab, Protocol::Udp, |index| query(&format!(
                "x{index}.{ending}"
            ))))
        );
    }
    let stats = lab.server.stats();
    assert!(stats.rate_dropped > 0 && stats.rate_slipped > 0);
    assert_eq!(
        (stats.queries, stats.nxdomain, stats.answers, stats.refused),
        (600, 200, 200, 200)
    );
    assert_eq!(lab.ask_udp("ns.example A").answer.len(), 1);
}

#[tokio::test]
async fn random_types_at_an_alias_do_not_get_round_the_rate_limit() {
    let lab = limited();
    for alias in ["c.example", "x.d.example"] {
        let message = |index| query(&format!("{alias} TYPE{}", 1000 + index));
        assert!((1..100).contains(&whole(&lab, Protocol::Udp, message)));
    }
    assert_eq!(lab.ask_udp("c.example A").answer.len(), 2);
}

#[tokio::test]
async fn refusals_of_a_signature_keep_to_the_rate_and_size_limits() {
    let lab = limited();
    let ask = |qname: &str, protocol| {
        let key = TsigKey::new(name(qname), "hmac-sha256", b"unknown").unwrap();
        let mut bytes = query(&format!("{qname} A")).encode();
        Tsig::sign_request(&key, &mut bytes, unix_time());
        let replies = lab.send_bytes(&bytes, protocol, CLIENT);
        replies.first().map(|reply| Message::decode(reply).unwrap())
    };
    let long = ask(&"a.".repeat(127), Protocol::Udp).unwrap();
    assert!(long.flags.contains(Flags::TC) && long.rcode == Rcode::NOTAUTH);
    let whole = |protocol| {
        let replies = (0..200).filter_map(|_| ask("example", protocol));
        replies.filter(|reply| reply.tsig_at.is_some()).count()
    };
    assert!((1..100).contains(&whole(Protocol::Udp)));
    assert_eq!(whole(Protocol::Tcp), 200);
}

#[tokio::test]
async fn a_denial_that_leaves_no_room_for_its_signature_is_truncated_as_noerror() {
    let long = format!("{}example.", "a.".repeat(110));
    let zone = zone_text(1, "").replace("hostmaster", &"b.".repeat(100));
    let lab = Lab::start(&format!("{KEY}{ONE_ZONE}"), &[("zone", &zone)]);
    assert_eq!(lab.ask_udp(&format!("{long} A")).authority.len(), 1);
    let mut bytes = query(&format!("{long} A")).encode();
    let mut tsig = Tsig::sign_request(&lab.config.keys[0], &mut bytes, unix_time());
    let reply = lab.send_bytes(&bytes, Protocol::Udp, CLIENT).remove(0);
    tsig.verify(&reply, unix_time()).unwrap();
    let reply = Message::decode(&reply).unwrap();
    assert!(reply.flags.contains(Flags::TC) && reply.rcode == Rcode::NOERROR);
}

#[tokio::test]
async fn tcp_and_a_valid_cookie_are_not_rate_limited() {
    let lab = limited();
    let with_cookie = |cookie: &[u8]| with_option("ns.example A", EdnsOption::COOKIE, cookie);
    let first = lab
        .send(&with_cookie(b"12345678"), Protocol::Udp)
        .remove(0)
        .edns
        .unwrap();
    let cookie = first.option(EdnsOption::COOKIE).unwrap();
    lab.server.reload(&lab.config).unwrap();
    assert!(whole(&lab, Protocol::Udp, |_| with_cookie(b"12345678")) < 100);
    assert_eq!(whole(&lab, Protocol::Udp, |_| with_cookie(cookie)), 200);
    assert_eq!(whole(&lab, Protocol::Tcp, |_| query("ns.example A")), 200);
    assert_eq!(
        lab.send(&with_cookie(b"short"), Protocol::Tcp)[0].rcode,
        Rcode::FORMERR
    );
}

#[tokio::test]
async fn the_server_names_itself_only_when_configured_and_asked() {
    let mut lab = Lab::with_zone("");
    let nsid = |lab: &Lab, message: &Message| {
        let edns = lab.send(message, Protocol::Udp).remove(0).edns.unwrap();
        edns.option(EdnsOption::NSID).map(<[u8]>::to_vec)
    };
    let (asking, mut chaos) = (
        with_option("example A", EdnsOption::NSID, &[]),
        query("id.server TXT"),
    );
    chaos.question.as_mut().unwrap().class = Class::CH;
    assert_eq!(nsid(&lab, &asking), None);
    assert_eq!(lab.send(&chaos, Protocol::Udp)[0].rcode, Rcode::REFUSED);
    lab.reconfigure(&format!("nsid = 'fra1'\n{ONE_ZONE}"));
    assert_eq!(nsid(&lab, &asking).unwrap(), b"fra1");
    assert_eq!(nsid(&lab, &query("example A +do")), None);
    assert_eq!(
        lab.send(&chaos, Protocol::Udp)[0].answer[0].data,
        b"\x04fra1"
    );
}

#[tokio::test]
async fn refusals_carry_their_cause() {
    let lab = Lab::with_zone("");
    let mut update = query("example SOA +do");
    update.opcode = Opcode::UPDATE;
    for (message, rcode, cause) in [
        (query("org A +do"), Rcode::REFUSED, Ede::NOT_AUTHORITATIVE),
        (query("example AXFR +do"), Rcode::REFUSED, Ede::PROHIBITED),
        (
            query("ns.example AXFR +do"),
            Rcode::NOTAUTH,
            Ede::NOT_AUTHORITATIVE,
        ),
        (
            query("example MAILB +do"),
            Rcode::NOTIMP,
            Ede::NOT_SUPPORTED,
        ),
        (
            query("example TYPE128 +do"),
            Rcode::FORMERR,
            Ede::NOT_SUPPORTED,
        ),
        (update, Rcode::NOTIMP, Ede::NOT_SUPPORTED),
    ] {
        let reply = lab.send(&message, Protocol::Tcp).remove(0);
        assert_eq!(
            (
                reply.rcode,
                reply.edns.unwrap().errors().next().unwrap().code
            ),
            (rcode, cause)
        );
    }
}

#[tokio::test]
async fn a_signed_query_gets_a_signed_answer() {
    let lab = Lab::start(&format!("{KEY}{ONE_ZONE}"), &[("zone", &zone_text(1, ""))]);
    let mut bytes = query("example SOA").encode();
    let mut tsig = Tsig::sign_request(&lab.config.keys[0], &mut bytes, unix_time());
    tsig.verify(
        &lab.send_bytes(&bytes, Protocol::Udp, CLIENT)[0],
        unix_time(),
    )
    .unwrap();
    tsig.finish().unwrap();
}

#[tokio::test]
async fn notify_is_taken_from_primaries_and_those_allowed() {
    let (_socket, dead) = dead_server();
    let config = format!(
        "[[zone]]\nname = 'example'\nprimaries = ['{dead}']\nallow_notify = ['198.51.100.0/24']"
    );
    let lab = Lab::start(&config, &[]);
    let mut notify = query("example SOA");
    notify.opcode = Opcode::NOTIFY;
    for (client, rcode) in [
        ("127.0.0.1:1", Rcode::NOERROR),
        ("198.51.100.7:1", Rcode::NOERROR),
        (CLIENT, Rcode::REFUSED),
    ] {
        let reply =
            Message::decode(&lab.send_bytes(&notify.encode(), Protocol::Udp, client)[0]).unwrap();
        assert_eq!((reply.opcode, reply.rcode), (Opcode::NOTIFY, rcode));
    }
}

struct Warnings(Arc<AtomicUsize>);

impl Subscriber for Warnings {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() == Level::WARN
    }
    fn event(&self, _: &Event<'_>) {
        self.0.fetch_add(1, Relaxed);
    }
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

#[tokio::test]
async fn bad_signatures_and_strangers_notify_are_logged_but_cannot_flood_the_log() {
    let (_socket, dead) = dead_server();
    let lab = Lab::start(
        &format!("[[zone]]\nname = 'example'\nprimaries = ['{dead}']"),
        &[],
    );
    let (mut notify, mut signed) = (query("example SOA"), query("example SOA").encode());
    notify.opcode = Opcode::NOTIFY;
    let key = TsigKey::new(name("k"), "hmac-sha256", b"unknown").unwrap();
    Tsig::sign_request(&key, &mut signed, unix_time());
    let count = Arc::new(AtomicUsize::new(0));
    // While there is only one subscriber, a test on another thread can switch a log line off.
    let [dispatch, _second] = [(); 2].map(|()| Dispatch::new(Warnings(count.clone())));
    let _guard = tracing::dispatcher::set_default(&dispatch);
    for request in [signed, notify.encode()] {
        for _ in 0..100 {
            lab.send_bytes(&request, Protocol::Tcp, CLIENT);
        }
        assert_eq!(count.swap(0, Relaxed), 1);
    }
}
