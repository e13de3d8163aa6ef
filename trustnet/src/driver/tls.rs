//! TLS 1.3 between bare keys. A certificate is only a wrapper: its names and dates mean nothing.
//!
//! The handshake proves that the peer holds the key in its certificate. Whether that is the right
//! key is decided straight afterwards, when its name and hand-overs are known too.

use std::io;
use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{NoServerSessionStorage, ParsedCertificate};
use rustls::{
    ClientConfig, CommonState, DigitallySignedStruct, DistinguishedName, ServerConfig,
    SignatureScheme,
};
use tokio_rustls::client::TlsStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::config::{Duplex, Error};
use crate::identity::Fingerprint;
use crate::keys::{NodeKey, PublicKey};

/// The ALPN of a link. Its number is the version of the wire format.
pub(super) const LINK: &[u8] = b"trustnet/1";

/// The ALPN of a stream to the application.
pub(super) const SERVICE: &[u8] = b"trustnet-service/1";

static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::aws_lc_rs::default_provider()));

type Credentials = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

fn credentials(key: &NodeKey) -> Result<Credentials, Error> {
    let secret = PrivatePkcs8KeyDer::from(key.pkcs8().to_vec());
    let pair = rcgen::KeyPair::try_from(&secret).map_err(Error::start)?;
    let certificate = rcgen::CertificateParams::default()
        .self_signed(&pair)
        .map_err(Error::start)?;
    Ok((vec![certificate.into()], secret.into()))
}

pub(super) fn acceptor(key: &NodeKey) -> Result<TlsAcceptor, Error> {
    let (chain, secret) = credentials(key)?;
    let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(Error::start)?
        .with_client_cert_verifier(Arc::new(AnyKey))
        .with_single_cert(chain, secret)
        .map_err(Error::start)?;
    config.alpn_protocols = vec![LINK.to_vec(), SERVICE.to_vec()];
    // A resumed session would prove no key.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config).into())
}

pub(super) fn connector(alpn: &[u8], key: Option<&NodeKey>) -> Result<TlsConnector, Error> {
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(Error::start)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyKey));
    let mut config = match key.map(credentials).transpose()? {
        Some((chain, secret)) => builder
            .with_client_auth_cert(chain, secret)
            .map_err(Error::start)?,
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![alpn.to_vec()];
    config.resumption = rustls::client::Resumption::disabled();
    Ok(Arc::new(config).into())
}

/// Shakes hands, and returns the key that the server has proved. The caller must judge it.
pub(super) async fn connect<S: Duplex>(
    connector: &TlsConnector,
    stream: S,
) -> io::Result<(TlsStream<S>, Fingerprint)> {
    // An address, so that no server name is sent.
    let name = ServerName::from(std::net::Ipv4Addr::UNSPECIFIED);
    let stream = connector.connect(name, stream).await?;
    let session = stream.get_ref().1;
    match peer_key(session).filter(|_| session.alpn_protocol().is_some()) {
        Some(key) => Ok((stream, key)),
        None => Err(io::Error::other("it speaks TLS, but is no overlay node")),
    }
}

pub(super) fn peer_key(session: &CommonState) -> Option<Fingerprint> {
    let certificate = ParsedCertificate::try_from(session.peer_certificates()?.first()?).ok()?;
    Some(PublicKey::from_der(&certificate.subject_public_key_info()).fingerprint())
}

/// Accepts any key whose holder signs the handshake.
#[derive(Debug)]
struct AnyKey;

type Checked = Result<HandshakeSignatureValid, rustls::Error>;

/// The two verifier traits have these methods in common.
macro_rules! check_handshake_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Checked {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Checked {
            let algorithms = &PROVIDER.signature_verification_algorithms;
            rustls::crypto::verify_tls13_signature(message, certificate, signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519, SignatureScheme::RSA_PSS_SHA256]
        }
    };
}

impl ServerCertVerifier for AnyKey {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    check_handshake_signatures!();
}

impl ClientCertVerifier for AnyKey {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    check_handshake_signatures!();
}
