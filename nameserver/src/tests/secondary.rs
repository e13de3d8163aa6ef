//! A secondary follows one of our primaries, whose transfers a test can spoil on their way.

use std::path::PathBuf;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use transport::{EdnsOption, Rcode};

use super::*;

type Spoil = fn(Type, &mut Vec<Vec<u8>>);

struct Pair {
    primary: Lab,
    secondary: Lab,
    spoil: Arc<Mutex<Spoil>>,
}

impl Pair {
    /// `key` is empty or ` key k`.
    async fn start(key: &str, zone: &str) -> Self {
        let config = format!("{KEY}{ONE_ZONE}allow_transfer = ['127.0.0.1{key}']");
        let primary = Lab::start(&config, &[("zone", zone)]);
        let spoil = Arc::new(Mutex::new((|_, _| {}) as Spoil));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, primary.server.clone(), spoil.clone()));
        let config = format!("{KEY}[[zone]]\nname = 'example'\nprimaries = ['{address}{key}']");
        let pair = Self {
            primary,
            secondary: Lab::start(&config, &[]),
            spoil,
        };
        pair.agree().await;
        pair
    }

    fn change(&self, zone: &str, spoil: Spoil) {
        *self.spoil.lock() = spoil;
        self.primary.reload_zone(zone);
        self.secondary
            .server
            .reload(&self.secondary.config)
            .unwrap();
    }

    async fn agree(&self) {
        self.secondary
            .reaches(self.primary.status().serial.unwrap())
            .await;
        assert_eq!(self.secondary.contents(), self.primary.contents());
    }

    /// Full and incremental.
    fn transfers(&self) -> (u64, u64) {
        let stats = self.secondary.server.stats();
        (stats.full_transfers_in, stats.incremental_transfers_in)
    }

    async fn fails_with(&self, cause: &str) {
        let failed = || {
            self.secondary
                .status()
                .error
                .is_some_and(|error| error.contains(cause))
        };
        eventually(cause, failed).await;
    }

    fn copy(&self) -> PathBuf {
        let mut files = std::fs::read_dir(self.secondary.folder.path().join("zones")).unwrap();
        files.next().unwrap().unwrap().path()
    }
}

/// Answers one request a connection, then closes it.
async fn serve(listener: TcpListener, server: Nameserver, spoil: Arc<Mutex<Spoil>>) {
    while let Ok((mut stream, client)) = listener.accept().await {
        let Ok(length) = stream.read_u16().await else {
            continue;
        };
        let (mut bytes, mut reply) = (vec![0; length.into()], Vec::new());
        stream.read_exact(&mut bytes).await.unwrap();
        let request = Request::new(Query::parse(&bytes).unwrap(), client, Protocol::Tcp);
        let mut messages = match server.handle(&request, &mut reply) {
            Action::Stream(messages) => messages.collect(),
            _ => vec![reply],
        };
        spoil.lock()(request.query.qtype, &mut messages);
        let frame =
            |message: &Vec<u8>| [&(message.len() as u16).to_be_bytes(), &message[..]].concat();
        _ = stream
            .write_all(&messages.iter().flat_map(frame).collect::<Vec<_>>())
            .await;
    }
}

fn edit(messages: &mut [Vec<u8>], change: impl FnOnce(&mut Message)) {
    let mut message = Message::decode(&messages[0]).unwrap();
    change(&mut message);
    messages[0] = message.encode();
}

const INTACT: Spoil = |_, _| {};
const DOWN: Spoil = |_, messages| messages.clear();

#[tokio::test]
async fn a_secondary_follows_incrementally_across_the_end_of_the_serials() {
    let pair = Pair::start(
        " key k",
        &zone_text(u32::MAX - 1, "a A 192.0.2.1\nb MX 1 a"),
    )
    .await;
    pair.primary
        .reload_zone(&zone_text(u32::MAX, "b MX 1 a\nc TXT brief"));
    pair.change(
        &zone_text(3, "a 7 A 192.0.2.1\nb MX 1 a\nd.e TXT new"),
        INTACT,
    );
    pair.agree().await;
    assert_eq!(pair.transfers(), (1, 1));
    pair.change(&zone_text(2, ""), INTACT);
    pair.fails_with("serial 2 is behind our 3").await;
}

#[tokio::test]
async fn a_secondary_falls_back_to_axfr_however_ixfr_fails() {
    let pair = Pair::start("", &zone_text(1, "a TXT 1")).await;
    let faults: [Spoil; 5] = [
        |qtype, messages| {
            if qtype == Type::IXFR {
                messages.clear()
            }
        },
        |qtype, messages| {
            if qtype == Type::IXFR {
                edit(messages, |reply| reply.rcode = Rcode::NOTIMP)
            }
        },
        |qtype, messages| {
            if qtype == Type::IXFR {
                edit(messages, |reply| reply.answer.truncate(1))
            }
        },
        // It removes a record that we never had; it skips its second SOA.
        |qtype, messages| {
            if qtype == Type::IXFR {
                edit(messages, |reply| reply.answer[2].data[1] = b'x')
            }
        },
        |qtype, messages| {
            if qtype == Type::IXFR {
                edit(messages, |reply| _ = reply.answer.remove(3))
            }
        },
    ];
    for (serial, fault) in (2..).zip(faults) {
        pair.change(&zone_text(serial, &format!("a TXT {serial}")), fault);
        pair.agree().await;
        assert_eq!(pair.transfers(), (serial.into(), 0));
    }
}

#[tokio::test]
async fn a_transfer_cut_off_or_badly_signed_later_on_changes_nothing() {
    let pair = Pair::start(" key k", &zone_text(1, "")).await;
    let (before, on_disk) = (
        pair.secondary.contents(),
        std::fs::read(pair.copy()).unwrap(),
    );
    let faults: [(Spoil, &str); 3] = [
        (|_, messages| messages.truncate(2), "closed"),
        (
            |_, messages| {
                if let Some(third) = messages.get_mut(2) {
                    third[15] ^= 1
                }
            },
            "signature is wrong",
        ),
        (
            |qtype, messages| {
                if qtype != Type::SOA {
                    edit(messages, |_| {})
                }
            },
            "has none",
        ),
    ];
    for (fault, cause) in faults {
        pair.change(&zone_text(2, &hosts(3000)), fault);
        pair.fails_with(cause).await;
        assert_eq!(pair.secondary.status().state, ZoneState::Stale);
        assert_eq!(pair.secondary.contents(), before);
        assert_eq!(std::fs::read(pair.copy()).unwrap(), on_disk);
    }
    pair.change(&zone_text(2, &hosts(3000)), INTACT);
    pair.agree().await;
}

#[tokio::test]
async fn a_transfer_above_the_limit_is_refused() {
    let mut pair = Pair::start("", &zone_text(1, "")).await;
    pair.secondary.config.max_transfer_size = 10_000;
    pair.change(&zone_text(2, &hosts(1000)), INTACT);
    pair.fails_with("10000 bytes").await;
    // Few bytes on the wire, but every label is an empty non-terminal.
    pair.change(
        &zone_text(3, &format!("{}a A 192.0.2.1", "a.".repeat(110))),
        INTACT,
    );
    pair.fails_with("the zone takes more than").await;
    assert_eq!(pair.secondary.status().serial, Some(1));
}

#[tokio::test]
async fn the_copy_is_served_after_a_restart_without_the_primary() {
    let mut pair = Pair::start("", &zone_text(1, &hosts(10))).await;
    *pair.spoil.lock() = DOWN;
    pair.secondary.restart();
    assert_eq!(pair.secondary.contents(), pair.primary.contents());
    let mut bytes = std::fs::read(pair.copy()).unwrap();
    bytes[16..24].copy_from_slice(&1u64.to_be_bytes());
    std::fs::write(pair.copy(), bytes).unwrap();
    pair.secondary.restart();
    assert_eq!(pair.secondary.status().state, ZoneState::Expired);
}

#[tokio::test]
async fn a_damaged_copy_is_replaced_and_one_of_a_newer_format_is_left_alone() {
    let mut pair = Pair::start("", &zone_text(1, &hosts(10))).await;
    let good = std::fs::read(pair.copy()).unwrap();
    std::fs::write(pair.copy(), &good[..good.len() - 26]).unwrap();
    pair.secondary.restart();
    assert!(pair.secondary.status().error.unwrap().contains("damaged"));
    pair.agree().await;
    assert_eq!(std::fs::read(pair.copy()).unwrap()[24..], good[24..]);

    let newer = b"dsecdns zone\0\0\0\x02 and so on";
    std::fs::write(pair.copy(), newer).unwrap();
    pair.secondary.restart();
    pair.fails_with("cannot write the copy").await;
    assert_eq!(pair.secondary.ask("h1.example A").answer.len(), 1);
    assert_eq!(std::fs::read(pair.copy()).unwrap(), newer);
}

#[tokio::test]
async fn the_soa_timers_refresh_expire_and_retry() {
    let zone = |serial| zone_text(serial, "").replace("3600 600 86400", "1 1 3");
    let pair = Pair::start("", &zone(1)).await;
    pair.primary.reload_zone(&zone(2));
    pair.agree().await;
    *pair.spoil.lock() = DOWN;
    eventually("it expires", || {
        pair.secondary.status().state == ZoneState::Expired
    })
    .await;
    assert_eq!(pair.secondary.ask("example SOA").rcode, Rcode::SERVFAIL);
    *pair.spoil.lock() = INTACT;
    pair.agree().await;
}

#[tokio::test]
async fn notify_carries_a_change_down_a_chain_of_secondaries_past_a_dead_primary() {
    let mut labs = [(); 3].map(|()| Lab::start("", &[("zone", &zone_text(1, ""))]));
    let listening = labs.each_ref().map(|lab| listen(lab.server.clone()));
    let [first, second, third] = listening.each_ref().map(|(_, address)| address);
    let (_socket, dead) = dead_server();
    let head = format!("{KEY}[[zone]]\nname = 'example'\nallow_transfer = ['key k']\n");
    labs[0].reconfigure(&format!("{head}file = 'zone'\nnotify = ['{second} key k']"));
    labs[1].reconfigure(&format!(
        "{head}primaries = ['{dead}', '{first} key k']\nnotify = ['{third}']"
    ));
    labs[2].reconfigure(&format!("{head}primaries = ['{second} key k']"));
    labs[2].reaches(1).await;
    labs[0].reload_zone(&zone_text(2, "www A 192.0.2.1"));
    labs[2].reaches(2).await;
    assert_eq!(labs[2].contents(), labs[0].contents());
    assert_eq!(labs[2].server.stats().incremental_transfers_in, 1);
}

#[tokio::test]
async fn a_zone_that_would_expire_before_its_refresh_is_refreshed_sooner() {
    let zone = |serial| zone_text(serial, "").replace("86400", "3");
    let pair = Pair::start("", &zone(1)).await;
    pair.primary.reload_zone(&zone(2));
    pair.agree().await;
}

#[tokio::test]
async fn a_copy_lives_no_longer_than_that_of_the_secondary_it_came_from() {
    let mut pair = Pair::start("", &zone_text(1, "")).await;
    std::fs::remove_file(pair.copy()).unwrap();
    *pair.spoil.lock() = |qtype, messages| {
        let mut edns = Edns::new(false);
        edns.push_option(EdnsOption::EXPIRE, &1000u32.to_be_bytes());
        edit(messages, |reply| {
            reply.edns = (qtype == Type::SOA).then_some(edns)
        });
    };
    pair.secondary.restart();
    pair.agree().await;
    let mut asking = query("example SOA");
    asking
        .edns
        .insert(Edns::new(false))
        .push_option(EdnsOption::EXPIRE, &[]);
    let left = |lab: &Lab| {
        let edns = lab.send(&asking, Protocol::Udp).remove(0).edns.unwrap();
        u32::from_be_bytes(edns.option(EdnsOption::EXPIRE).unwrap().try_into().unwrap())
    };
    assert_eq!(left(&pair.primary), 86_400);
    assert!((900..=1000).contains(&left(&pair.secondary)));
}
