use futures_util::future::join_all;
use h2::Reason;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::listen::http2::{MAX_STREAMS, Meter};
use crate::listen::https::Gate;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;
const CONTINUATION: u8 = 9;
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;

/// The headers of a POST to `/dns-query`, in HPACK.
const POST: &[u8] = b"\x83\x87\x04\x0a/dns-query\x01\x0bdns.example\
    \x0f\x04\x03*/*\x0f\x10\x17application/dns-message";

fn frame(kind: u8, flags: u8, stream: usize, payload: &[u8]) -> Vec<u8> {
    let [length, stream] = [payload.len(), stream].map(|value| (value as u32).to_be_bytes());
    [&length[1..], &[kind, flags], &stream, payload].concat()
}

fn streams(count: usize) -> impl Iterator<Item = usize> {
    (1..).step_by(2).take(count)
}

fn started() -> Meter {
    let mut meter = Meter::default();
    assert_eq!(meter.inbound(PREFACE), Ok(PREFACE.len()));
    meter.outbound(&mut frame(SETTINGS, 0, 0, &[]));
    meter
}

/// A client that writes its own frames, and so keeps to no limit.
struct Raw(tokio_rustls::client::TlsStream<TcpStream>);

impl Raw {
    async fn connect(rig: &Rig) -> Self {
        let (tls, name) = rig.identity.roots().connector(HOST, b"h2").unwrap();
        let stream = tls.connect(name, rig.connect(Protocol::Https, 2).await);
        let mut raw = Self(soon(stream).await.unwrap());
        raw.send(&[PREFACE, &frame(SETTINGS, 0, 0, &[])].concat())
            .await;
        assert_eq!(raw.next(SETTINGS).await, [0, 3, 0, 0, 1, 0]);
        raw
    }

    async fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).await.unwrap();
        self.0.flush().await.unwrap();
    }

    async fn open(&mut self, stream: usize) {
        self.send(&frame(HEADERS, END_HEADERS, stream, POST)).await;
    }

    async fn finish(&mut self, stream: usize, query: &[u8]) {
        self.send(&frame(DATA, END_STREAM, stream, query)).await;
    }

    /// The payload of the next frame of this kind.
    async fn next(&mut self, kind: u8) -> Vec<u8> {
        loop {
            let mut head = [0; 9];
            soon(self.0.read_exact(&mut head)).await.unwrap();
            let mut payload = vec![0; u16::from_be_bytes([head[1], head[2]]).into()];
            soon(self.0.read_exact(&mut payload)).await.unwrap();
            if head[3] == kind {
                return payload;
            }
        }
    }

    async fn rcode(&mut self) -> Rcode {
        Message::decode(&self.next(DATA).await).unwrap().rcode
    }
}

#[tokio::test]
async fn a_client_with_a_stream_too_many_is_sent_away_while_others_are_served() {
    let rig = Rig::new(UNTIMED);
    let mut raw = Raw::connect(&rig).await;
    for stream in streams(MAX_STREAMS) {
        raw.open(stream).await;
    }
    rig.assert_serves_everyone().await;
    // The answer frees one place, and no more.
    raw.finish(1, &query("now")).await;
    assert_eq!(raw.rcode().await, Rcode::NOERROR);
    raw.open(1001).await;
    raw.open(1003).await;
    let farewell = [1003, u32::from(Reason::ENHANCE_YOUR_CALM)].map(u32::to_be_bytes);
    assert_eq!(raw.next(GOAWAY).await, farewell.concat());
    until(|| rig.listeners.stats().connections == 0).await;
    rig.assert_serves_everyone().await;
}

#[tokio::test]
async fn a_client_that_heeds_the_announced_limit_is_answered_in_full() {
    let rig = Rig::new(UNTIMED);
    let sender = rig.http2(1).await;
    until(|| sender.current_max_send_streams() == MAX_STREAMS).await;
    let ask = async |_| {
        let mut sender = sender.clone().ready().await.unwrap();
        let (response, _) = sender.send_request(get(&query("held")), true).unwrap();
        let body = response.await.unwrap().into_body().data().await;
        asked_name(&body.unwrap().unwrap())
    };
    let release = async {
        until(|| rig.listeners.stats().https == MAX_STREAMS as u64).await;
        rig.script.release.add_permits(3 * MAX_STREAMS);
    };
    let asking = join_all((0..3 * MAX_STREAMS).map(ask));
    let (names, ()) = soon(async { tokio::join!(asking, release) }).await;
    assert_eq!(names, vec!["held."; 3 * MAX_STREAMS]);
}

#[tokio::test]
async fn resetting_streams_makes_no_room_for_more_look_ups() {
    let rig = Rig::new(UNTIMED);
    let mut raw = Raw::connect(&rig).await;
    for (count, stream) in (1..).zip(streams(MAX_STREAMS)) {
        raw.open(stream).await;
        raw.finish(stream, &query("held")).await;
        until(|| rig.listeners.stats().https == count).await;
        raw.send(&frame(RST_STREAM, 0, stream, &[0, 0, 0, 8])).await;
    }
    raw.open(1001).await;
    raw.finish(1001, &query("later")).await;
    let refusal = Message::decode(&raw.next(DATA).await).unwrap();
    assert!(refusal.rcode == Rcode::SERVFAIL && refusal.edns.is_some());
    let other = rig.ask(Protocol::Https, &query("later")).await;
    assert_eq!(other.rcode, Rcode::NOERROR);
}

#[tokio::test]
async fn open_streams_and_unfinished_headers_count_as_memory() {
    let opened = streams(200).flat_map(|stream| frame(HEADERS, END_HEADERS, stream, POST));
    // Each byte is a whole field from HPACK's static table.
    let unfinished = frame(HEADERS, 0, 1, &[POST, &[0x90; 8000]].concat());
    for frames in [opened.collect(), unfinished] {
        let rig = Rig::new(Limits {
            memory: 512 << 10,
            ..UNTIMED
        });
        let mut raw = Raw::connect(&rig).await;
        raw.send(&frames).await;
        until(|| rig.listeners.stats().evicted == 1).await;
    }
}

#[tokio::test]
async fn a_long_query_over_https_is_formerr() {
    let rig = Rig::new(UNTIMED);
    let mut long = question("now");
    let edns = long.edns.as_mut().unwrap();
    edns.push_option(EdnsOption::PADDING, &[0; 1600]);
    let reply = rig.ask(Protocol::Https, &long.encode()).await;
    assert_eq!(reply.rcode, Rcode::FORMERR);
}

#[tokio::test]
async fn only_the_gate_completes_a_handshake_on_the_private_port() {
    let rig = Rig::new(UNTIMED);
    let tls = rig.listeners.certificate.as_ref().unwrap();
    let tls = tls.server_config(b"h2").unwrap();
    let gate = Gate::start(&tls, rig.listeners.shared.clone()).unwrap();
    soon(gate.port.connect()).await.unwrap();
    let (tls, name) = rig.identity.roots().connector(HOST, b"h2").unwrap();
    let stream = TcpStream::connect(gate.port.address).await.unwrap();
    assert!(soon(tls.connect(name, stream)).await.is_err());
}

#[test]
fn the_bytes_of_open_requests_are_limited_and_freed_by_either_end() {
    let mut meter = started();
    let large = |stream| frame(HEADERS, END_HEADERS, stream, &[0; 4096 - 9]);
    for stream in streams(32) {
        assert_eq!(meter.inbound(&large(stream)), Ok(4096));
    }
    meter.inbound(&frame(RST_STREAM, 0, 1, &[0; 4])).unwrap();
    meter.outbound(&mut frame(RST_STREAM, 0, 3, &[0; 4]));
    meter.outbound(&mut frame(DATA, END_STREAM, 5, &[]));
    for stream in [101, 103, 105] {
        assert_eq!(meter.inbound(&large(stream)), Ok(4096));
    }
    let more = meter.inbound(&frame(DATA, 0, 7, &[]));
    assert_eq!(more, Err(Reason::ENHANCE_YOUR_CALM));
}

#[test]
fn headers_that_go_on_and_on_and_oversized_frames_are_refused() {
    let mut meter = started();
    meter.inbound(&frame(HEADERS, 0, 1, POST)).unwrap();
    meter.outbound(&mut frame(RST_STREAM, 0, 1, &[0; 4]));
    let endless = frame(CONTINUATION, 0, 1, &[]).repeat(1000);
    assert_eq!(meter.inbound(&endless), Err(Reason::ENHANCE_YOUR_CALM));
    let oversized = &frame(DATA, 0, 1, &[0; 16_385])[..9];
    assert_eq!(started().inbound(oversized), Err(Reason::FRAME_SIZE_ERROR));
}

#[test]
fn only_whole_frames_pass_however_the_bytes_are_cut() {
    let sent = [PREFACE, &frame(HEADERS, END_HEADERS, 1, POST)].concat();
    let (mut meter, mut passed, mut ends) = (Meter::default(), 0, Vec::new());
    for end in 0..=sent.len() {
        passed += meter.inbound(&sent[passed..end]).unwrap();
        ends.push(passed);
    }
    ends.dedup();
    assert_eq!(ends, [0, PREFACE.len(), sent.len()]);
}
