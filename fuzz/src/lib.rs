//! What the targets share: a signed zone, queries for it, and a nameserver that answers them.
#![cfg(fuzzing)]

#[path = "../../src/demo/signer.rs"]
mod signer;

use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use nameserver::{Config, Nameserver, ZoneConfig};
use signer::{KEY_SIGNING, Key, sign_zone};
use tokio::runtime::{Builder, Runtime};
use transport::dnssec::{Keys, TypeBitmap, nsec3_hash, rrsets};
use transport::zonefile::{Data, parse_records};
use transport::{
    Action, Edns, EdnsOption, Flags, Handler, Message, Name, Protocol, Query, Record, Request,
    Type, serve_stream,
};

/// A time at which the signatures hold.
pub const NOW: u32 = 1_600_000_000;
const CLIENT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 4000);
const VALID: Range<u32> = 0..i32::MAX as u32;

const ZONE: &str = "\
@ SOA ns admin 1 3600 600 86400 300
@ NS ns
@ MX 10 www
ns A 192.0.2.1
www A 192.0.2.2
www A 192.0.2.3
www HTTPS 1 . ipv4hint=10.0.0.1
@ HTTPS 0 www
alias CNAME x.wild
*.wild TXT hello
a.b.empty AAAA 2001:db8::1
old DNAME wild
child NS ns.child
ns.child A 192.0.2.4
safe NS ns
";

static KEY: LazyLock<Key> = LazyLock::new(|| Key::new(&origin(), &[1; 32], KEY_SIGNING).unwrap());

/// Writes a target's first inputs, which libFuzzer reads next.
pub fn sow(target: &str, seeds: impl IntoIterator<Item = Vec<u8>>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(target);
    fs::create_dir_all(&folder).unwrap();
    for (index, seed) in seeds.into_iter().enumerate() {
        fs::write(folder.join(format!("seed-{index}")), seed).unwrap();
    }
}

pub fn origin() -> Name {
    "z".parse().unwrap()
}

pub fn keys() -> Keys {
    Keys::trusting(&origin(), std::slice::from_ref(KEY.dnskey()))
}

/// The zone, signed with NSEC, with the SOA first.
pub fn zone_text() -> String {
    let ds = Record {
        name: "safe.z".parse().unwrap(),
        ..KEY.ds()
    };
    sign_zone(&origin(), &format!("{ZONE}{ds}\n"), &[&KEY], &VALID).unwrap()
}

pub fn zone_records() -> Vec<Record> {
    parse_records("zone", &zone_text()).unwrap()
}

/// An NSEC3 chain of one link, with its parameters.
pub fn hashed_chain() -> Vec<Record> {
    let hash = nsec3_hash(origin().as_wire(), &[], 1);
    let types = TypeBitmap::encode([Type::SOA, Type::NS]);
    let data = [&[1, 0, 0, 1, 0, 20], &hash[..], &types].concat();
    let text = Data(Type::NSEC3, &data).to_string();
    let label = text.split(' ').nth(4).unwrap();
    let lines = format!("z. NSEC3PARAM 1 0 1 -\n{label}.z. NSEC3 {text}");
    signed_anew(&parse_records("chain", &lines).unwrap())
}

/// Replaces all signatures by good ones, so that changed records get past the first check.
pub fn signed_anew(section: &[Record]) -> Vec<Record> {
    let mut data = section.to_vec();
    data.retain(|record| record.rtype != Type::RRSIG);
    let sign = |set: &[Record]| [set, &[KEY.sign(set, &VALID)]].concat();
    rrsets(&data).take(8).flat_map(sign).collect()
}

/// A query for each kind of answer that the zone gives.
pub fn queries() -> Vec<Message> {
    let names = "z www.z alias.z x.wild.z b.empty.z x.old.z www.child.z child.z safe.z absent.z";
    let types = [
        Type::A,
        Type::TXT,
        Type::DS,
        Type::ANY,
        Type::HTTPS,
        Type::DNSKEY,
    ];
    let query = |name: &str, qtype| {
        let (mut query, mut edns) = (
            Message::query(name.parse().unwrap(), qtype),
            Edns::new(true),
        );
        edns.push_option(EdnsOption::COOKIE, b"12345678");
        (query.flags, query.edns) = (Flags::RD, Some(edns));
        query
    };
    let each = |name| types.map(|qtype| query(name, qtype));
    let others = [Type::SOA, Type::AXFR, Type::IXFR].map(|qtype| query("z", qtype));
    names.split(' ').flat_map(each).chain(others).collect()
}

/// It has no sockets, and its runtime never runs.
static SERVER: LazyLock<(Nameserver, Runtime)> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().build().unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, zone_text()).unwrap();
    let mut config = Config::default();
    config.rate_limit = 0;
    config.zones = vec![ZoneConfig::primary(origin(), file.path().into())];
    let context = runtime.enter();
    let server = Nameserver::start(&config, None).unwrap();
    assert!(server.zones()[0].state.has_data());
    drop(context);
    (server, runtime)
});

/// The reply to a message that may be malformed, by way of a listener's connection.
pub fn serve_framed(message: &[u8]) -> Option<Vec<u8>> {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());
    let frame = [&(message.len() as u16).to_be_bytes(), message].concat();
    let (mut written, handler) = (Vec::new(), Arc::new(SERVER.0.clone()));
    let stream = tokio::io::join(&frame[..], &mut written);
    let idle = Duration::from_secs(30);
    RUNTIME.block_on(serve_stream(stream, CLIENT, Protocol::Tls, handler, idle));
    written.get(2..).map(Vec::from)
}

/// The nameserver's replies.
pub fn serve(query: &Query<'_>, protocol: Protocol) -> Vec<Vec<u8>> {
    let (_context, mut reply) = (SERVER.1.enter(), Vec::new());
    let request = Request::new(query.clone(), CLIENT, protocol);
    let replies = match SERVER.0.handle(&request, &mut reply) {
        Action::Send => vec![reply],
        Action::Stream(messages) => messages.collect(),
        _ => Vec::new(),
    };
    assert!(
        replies
            .iter()
            .all(|reply| reply.len() <= request.reply_limit())
    );
    replies
}

/// A message whose answer section holds these records.
pub fn carrying(records: Vec<Record>) -> Vec<u8> {
    let mut message = Message::query(origin(), Type::AXFR);
    message.answer = records;
    message.encode()
}
