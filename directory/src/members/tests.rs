use std::io;
use std::net::IpAddr;

use transport::{
    Action, Class, Flags, Handler, Protocol, Record, Request, StreamClient, serve_stream,
};

use super::*;
use crate::Store;
use crate::tests::*;

#[derive(Clone, Copy)]
enum Conduct {
    /// Answers with this host's address.
    Says(u8),
    /// Gives the true answer, with a long TTL and a record of its own beside it.
    Pads,
    /// Gives the true answer in a class that resolvers ignore, which would leave no data.
    Misfiles,
    Down,
    Silent,
}
use Conduct::{Down, Misfiles, Pads, Says, Silent};

struct Fake(Arc<Mutex<Vec<Conduct>>>, usize);

impl Handler for Fake {
    fn handle(&self, request: &Request<'_>, out: &mut Vec<u8>) -> Action {
        let mut reply = Message::decode(request.query.bytes()).unwrap();
        reply.flags = Flags::QR | Flags::AA;
        let record = |ttl, host| Record::from_address(request.query.name(), ttl, ip(host));
        match self.0.lock()[self.1] {
            Says(host) => reply.answer.push(record(60, host)),
            Pads => (reply.answer, reply.additional) = (vec![record(9999, 1)], vec![record(1, 66)]),
            Misfiles => reply.answer.push(Record {
                class: Class::CH,
                ..record(60, 1)
            }),
            Down | Silent => return Action::Drop,
        }
        *out = reply.encode();
        Action::Send
    }
}

struct Bank {
    members: Members,
    table: ZoneTable,
    conduct: Arc<Mutex<Vec<Conduct>>>,
    dials: Arc<AtomicU64>,
}

impl Bank {
    fn new(conduct: &[Conduct], answers_differ: bool) -> Self {
        let servers = [(NS1, 1), (NS2, 2), (NS3, 3)];
        let nodes = servers.map(|(server, host)| node(server, host - 1));
        let holders: Vec<_> = nodes.iter().take(conduct.len()).collect();
        let mut standing = standing(&offer(BANK, &servers), &holders);
        standing.claim.answers_differ = answers_differ;
        let mut table = ZoneTable::default();
        table.set(&name(BANK), Some(Zone::new(&standing)));
        let (conduct, dials) = (
            Arc::new(Mutex::new(conduct.to_vec())),
            Arc::<AtomicU64>::default(),
        );
        let shared = (conduct.clone(), dials.clone());
        let pool = Pool::new(Box::new(move |contact| {
            let ((conduct, dials), place) = (shared.clone(), usize::from(contact.node.key[0]));
            StreamClient::new(move || {
                dials.fetch_add(1, Ordering::Relaxed);
                connect(Fake(conduct.clone(), place))
            })
        }));
        let members = Members::new(pool, Store::in_memory().alarms().clone());
        Self {
            members,
            table,
            conduct,
            dials,
        }
    }

    fn zone(&self) -> &Zone {
        self.table.get(&name(BANK)).unwrap()
    }

    async fn ask(&self) -> Result<Message, AskError> {
        self.members
            .ask_majority(self.zone(), (&name(BANK), Type::A))
            .await
    }

    async fn address(&self) -> Result<IpAddr, AskError> {
        Ok(self.ask().await?.answer[0].address().unwrap())
    }
}

async fn connect(fake: Fake) -> io::Result<tokio::io::DuplexStream> {
    if matches!(fake.0.lock()[fake.1], Down) {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    let (ours, theirs) = tokio::io::duplex(4096);
    let idle = Duration::from_secs(60);
    tokio::spawn(serve_stream(
        theirs,
        (ip(9), 9).into(),
        Protocol::Tls,
        Arc::new(fake),
        idle,
    ));
    Ok(ours)
}

#[tokio::test]
async fn one_liar_of_three_is_outvoted_over_connections_that_stay_open() {
    for liar in 0..3 {
        let mut conduct = [Says(1); 3];
        conduct[liar] = Says(66);
        let bank = Bank::new(&conduct, false);
        for _ in 0..50 {
            assert_eq!(bank.address().await, Ok(ip(1)));
        }
        // A loaded machine can provoke a second connection now and then.
        assert!(bank.dials.load(Ordering::Relaxed) < 25);
    }
}

#[tokio::test]
async fn a_liar_that_votes_with_the_truth_adds_nothing_to_it() {
    for conduct in [[Pads, Says(1)], [Says(1), Pads]] {
        let reply = Bank::new(&conduct, false).ask().await.unwrap();
        assert_eq!((reply.answer[0].ttl, reply.additional), (60, vec![]));
    }
}

#[tokio::test]
async fn the_true_data_in_another_class_is_no_vote_for_the_truth() {
    let bank = Bank::new(&[Misfiles, Says(1)], false);
    assert_eq!(bank.address().await, Err(AskError::Split));
}

#[tokio::test]
async fn blocking_two_of_three_members_does_not_hand_the_third_the_answer() {
    let bank = Bank::new(&[Down, Silent, Says(66)], false);
    let outcome = bank.address().await;
    assert!(
        matches!(outcome, Err(AskError::Unreachable(_))),
        "{outcome:?}"
    );
}

#[tokio::test]
async fn a_tie_gives_no_answer_and_an_alarm_that_ends_with_it() {
    let bank = Bank::new(&[Says(1), Says(66)], false);
    assert_eq!(bank.address().await, Err(AskError::Split));
    bank.members.settle_doubts(&bank.table).await;
    assert_eq!(bank.members.alarms.subjects(kind::SPLIT), [BANK]);
    bank.conduct.lock()[1] = Says(1);
    bank.members.settle_doubts(&bank.table).await;
    assert_eq!(bank.members.alarms.list(), []);
}

#[tokio::test]
async fn a_tie_that_ends_in_time_costs_no_answer() {
    let bank = Bank::new(&[Says(1), Says(2)], false);
    let transfer = async {
        while bank.members.doubts.lock().is_empty() {
            tokio::task::yield_now().await;
        }
        bank.conduct.lock()[0] = Says(2);
    };
    assert_eq!(tokio::join!(bank.address(), transfer).0, Ok(ip(2)));
    assert_eq!(bank.members.alarms.list(), []);
}

#[tokio::test]
async fn answers_that_differ_on_purpose_are_not_compared() {
    assert!(Bank::new(&[Says(1), Says(2)], true).address().await.is_ok());
}

#[tokio::test]
async fn members_that_are_down_or_silent_have_no_vote() {
    for answers_differ in [false, true] {
        for conduct in [
            &[Silent, Says(1), Says(1)][..],
            &[Down, Says(1)],
            &[Silent, Says(1)],
        ] {
            let bank = Bank::new(conduct, answers_differ);
            assert_eq!(bank.address().await, Ok(ip(1)));
        }
        let bank = Bank::new(&[Down, Down], answers_differ);
        assert!(matches!(
            bank.address().await,
            Err(AskError::Unreachable(_))
        ));
    }
}

#[tokio::test]
async fn each_attempt_begins_with_another_member() {
    let bank = Bank::new(&[Says(1), Says(2), Says(3)], false);
    let mut seen = std::collections::BTreeSet::new();
    for attempt in 0..3 {
        let reply = bank
            .members
            .ask_one(bank.zone(), (&name(BANK), Type::A), attempt)
            .await;
        seen.insert(reply.unwrap().answer[0].address());
    }
    assert_eq!(seen.len(), 3);
}
