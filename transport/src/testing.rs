//! What the crate's tests share.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::framing::push_frame;
use crate::{Edns, Endpoints, Message, Roots, Type};

/// The same cases on every run, unless `PROPTEST_RNG_SEED` or `PROPTEST_CASES` say otherwise.
pub(crate) fn seeded(cases: u32) -> Config {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(53);
    }
    config
}

/// Far more than anything takes, even on a loaded machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);
/// The name in the test certificates.
pub(crate) const HOST: &str = "dns.example";

pub(crate) async fn soon<T>(work: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, work).await;
    outcome.expect("it should have happened by now")
}

pub(crate) async fn until(condition: impl Fn() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}

pub(crate) fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// A query with EDNS and the ID 7.
pub(crate) fn question(name: &str) -> Message {
    Message {
        id: 7,
        edns: Some(Edns::new(false)),
        ..Message::query(name.parse().unwrap(), Type::A)
    }
}

pub(crate) fn query(name: &str) -> Vec<u8> {
    question(name).encode()
}

/// The query itself, turned into an empty reply.
pub(crate) fn echo(query: &[u8]) -> Vec<u8> {
    let mut reply = query.to_vec();
    reply[2] |= 0x80;
    reply
}

pub(crate) fn asked_name(message: &[u8]) -> String {
    let message = Message::decode(message).unwrap();
    message.question.unwrap().name.to_string()
}

pub(crate) async fn write_frame(stream: &mut (impl AsyncWrite + Unpin), message: &[u8]) {
    let mut frame = Vec::new();
    push_frame(&mut frame, message);
    stream.write_all(&frame).await.unwrap();
}

/// `None` at the end of the stream.
pub(crate) async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let mut message = vec![0; soon(stream.read_u16()).await.ok()?.into()];
    soon(stream.read_exact(&mut message)).await.ok()?;
    Some(message)
}

/// A new self-signed certificate for [`HOST`], and its key, as files.
pub(crate) struct Identity {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
    _folder: tempfile::TempDir,
}

impl Identity {
    pub(crate) fn new() -> Self {
        let made = rcgen::generate_simple_self_signed([HOST.into()]).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let [certificate, key] = ["cert.pem", "key.pem"].map(|name| folder.path().join(name));
        std::fs::write(&certificate, made.cert.pem()).unwrap();
        std::fs::write(&key, made.signing_key.serialize_pem()).unwrap();
        Self {
            certificate,
            key,
            _folder: folder,
        }
    }

    pub(crate) fn roots(&self) -> Roots {
        Roots::from_file(&self.certificate).unwrap()
    }

    /// Every transport, on free ports.
    pub(crate) fn endpoints(&self) -> Endpoints {
        let (any, certificate, key) = (&[any_port()], &*self.certificate, &*self.key);
        Endpoints::plain(any.to_vec()).with_encrypted(any, any, any, Some(certificate), Some(key))
    }
}
