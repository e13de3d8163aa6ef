//! BIND, Knot and NSD, each set up as the primary or the secondary of `example.` with TSIG.

use std::net::{SocketAddr, TcpListener, UdpSocket};

use crate::support::{Folder, Process, wait_for};

pub(crate) const SECRET: &str = "c2VjcmV0IG9mIHRoZSB0ZXN0cywgMzIgYnl0ZXMgbG9uZw==";

#[derive(Clone, Copy)]
pub(crate) enum Make {
    Bind,
    Knot,
    Nsd,
}

/// BIND listens only on the addresses of interfaces, so these tests keep to 127.0.0.1.
pub(crate) fn free_address() -> SocketAddr {
    wait_for("a port is free", || {
        // Below the ports that the kernel hands to clients.
        let address = SocketAddr::from(([127, 0, 0, 1], rand::random_range(20_000..32_000)));
        (TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()).then_some(address)
    })
}

pub(crate) struct Peer {
    pub(crate) process: Process,
    pub(crate) folder: Folder,
}

impl Peer {
    /// With a `zone` it is the primary of the server at `other`, and without, its secondary.
    pub(crate) fn start(
        make: Make,
        own: SocketAddr,
        other: SocketAddr,
        zone: Option<&str>,
    ) -> Self {
        let folder = Folder::new();
        zone.map(|text| folder.write("zone", text));
        let setup = Setup {
            path: folder.path().display().to_string(),
            own: own.port(),
            other: other.port(),
            primary: zone.is_some(),
        };
        let (program, flags, config): (_, &[_], _) = match make {
            Make::Bind => ("named", &["-g", "-n", "1", "-c"], setup.bind()),
            Make::Knot => ("knotd", &["-c"], setup.knot()),
            Make::Nsd => ("nsd", &["-d", "-c"], setup.nsd()),
        };
        let config = folder.write("config", config);
        let process = Process::spawn(folder.command(program, flags).arg(config));
        Self { process, folder }
    }
}

struct Setup {
    path: String,
    own: u16,
    other: u16,
    primary: bool,
}

impl Setup {
    fn bind(&self) -> String {
        let Self {
            path, own, other, ..
        } = self;
        let peer = format!("{{ 127.0.0.1 port {other} key transfer; }}");
        let role = match self.primary {
            true => format!("type primary; also-notify {peer}; ixfr-from-differences yes;"),
            false => format!("type secondary; primaries {peer};"),
        };
        format!(
            r#"options {{ directory "{path}"; pid-file none; session-keyfile none;
  listen-on port {own} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; recursion no;
  dnssec-validation no; notify explicit; notify-delay 0; max-ixfr-ratio unlimited; }};
controls {{ }};
key transfer {{ algorithm hmac-sha256; secret "{SECRET}"; }};
zone example {{ file "zone"; allow-transfer {{ key transfer; }}; {role} }};
"#
        )
    }

    fn knot(&self) -> String {
        let Self {
            path, own, other, ..
        } = self;
        let role = match self.primary {
            true => "notify: other\n  zonefile-load: difference",
            false => "master: other",
        };
        format!(
            "server:
  listen: 127.0.0.1@{own}
  rundir: {path}
  udp-workers: 1
  tcp-workers: 1
  tcp-io-timeout: 0
  background-workers: 1
log:
- target: stderr
  any: info
database:
  storage: {path}
key:
- id: transfer
  algorithm: hmac-sha256
  secret: {SECRET}
remote:
- id: other
  address: 127.0.0.1@{other}
  key: transfer
acl:
- id: signed
  key: transfer
  action: [transfer, notify]
zone:
- domain: example
  file: {path}/zone
  zonefile-sync: -1
  acl: signed
  {role}
"
        )
    }

    fn nsd(&self) -> String {
        let Self {
            path, own, other, ..
        } = self;
        let peer = format!("127.0.0.1@{other} transfer");
        let role = match self.primary {
            true => format!("notify: {peer}\n  store-ixfr: yes\n  create-ixfr: yes"),
            false => format!("request-xfr: {peer}\n  allow-notify: 127.0.0.1 transfer"),
        };
        format!(
            r#"server:
  ip-address: 127.0.0.1@{own}
  username: ""
  database: ""
  pidfile: ""
  zonesdir: {path}
  xfrdir: {path}
  zonelistfile: list
  xfrdfile: xfrd
  verbosity: 2
remote-control:
  control-enable: no
key:
  name: transfer
  algorithm: hmac-sha256
  secret: "{SECRET}"
zone:
  name: example
  zonefile: zone
  provide-xfr: 127.0.0.1 transfer
  {role}
"#
        )
    }
}
