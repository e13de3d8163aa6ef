//! The loopback port on which hickory-server listens. It speaks only TLS, so the gate must too.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, DigitallySignedStruct, ServerConfig, SignatureScheme};
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

/// The way to the port.
pub(super) struct PrivatePort {
    pub(super) address: SocketAddr,
    /// A random name. Without it no handshake succeeds, so other local users cannot skip the gate.
    name: ServerName<'static>,
    connector: TlsConnector,
}

impl PrivatePort {
    /// Also gives what hickory-server is to listen with.
    pub(super) fn open(public: &ServerConfig) -> io::Result<(Self, TcpListener, ServerConfig)> {
        let mut address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let socket = super::bind::tcp(&mut address)?;
        super::tcp::listen(&socket)?;
        let name = format!("{:032x}.invalid", rand::random::<u128>());
        let mut server = public.clone();
        server.cert_resolver = Arc::new(OnlyFor(name.clone(), public.cert_resolver.clone()));

        let provider = public.crypto_provider().clone();
        let schemes = provider.signature_verification_algorithms;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Ourselves(schemes.supported_schemes())))
            .with_no_client_auth();
        client.alpn_protocols.clone_from(&public.alpn_protocols);
        let port = Self {
            address,
            name: name.try_into().map_err(io::Error::other)?,
            connector: Arc::new(client).into(),
        };
        Ok((port, TcpListener::from_std(socket.into())?, server))
    }

    pub(super) async fn connect(&self) -> io::Result<TlsStream<TcpStream>> {
        let stream = TcpStream::connect(self.address).await?;
        stream.set_nodelay(true)?;
        // Otherwise each connection would hold a loopback port for a minute after it ends.
        SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        self.connector.connect(self.name.clone(), stream).await
    }
}

/// Shows the certificate only to a client that asks for this name.
#[derive(Debug)]
struct OnlyFor(String, Arc<dyn ResolvesServerCert>);

impl ResolvesServerCert for OnlyFor {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        hello.server_name().filter(|name| *name == self.0)?;
        self.1.resolve(hello)
    }
}

/// Takes any certificate: the other end is a socket that this process holds.
#[derive(Debug)]
struct Ourselves(Vec<SignatureScheme>);

impl ServerCertVerifier for Ourselves {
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

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.clone()
    }
}
