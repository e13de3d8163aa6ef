//! A loopback /24 for one test, so that tests can run side by side on the same ports.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};

pub(crate) const DNS_PORT: u16 = 15_300;
pub(crate) const TRUST_PORT: u16 = 18_530;

pub(crate) struct Net {
    prefix: [u8; 2],
    /// Held so that no other test, in any process, picks this network.
    _claim: TcpListener,
}

impl Net {
    pub(crate) fn new() -> Self {
        let claimed = (0..100).find_map(|_| {
            let prefix = [rand::random_range(100..250), rand::random()];
            let address = Ipv4Addr::new(127, prefix[0], prefix[1], 254);
            Some(Self {
                prefix,
                _claim: TcpListener::bind((address, DNS_PORT)).ok()?,
            })
        });
        claimed.expect("the tests need the whole of 127.0.0.0/8 on loopback, as Linux has it")
    }

    pub(crate) fn ip(&self, host: u8) -> IpAddr {
        Ipv4Addr::new(127, self.prefix[0], self.prefix[1], host).into()
    }

    pub(crate) fn dns(&self, host: u8) -> SocketAddr {
        SocketAddr::new(self.ip(host), DNS_PORT)
    }

    pub(crate) fn trust(&self, host: u8) -> SocketAddr {
        SocketAddr::new(self.ip(host), TRUST_PORT)
    }

    /// Root hints that name `a.root.` at this host.
    pub(crate) fn root_hints(&self, host: u8) -> String {
        format!(". 3600 NS a.root.\na.root. 3600 A {}\n", self.ip(host))
    }

    /// The keys of a `[resolver]` section that keep it inside this network. It needs
    /// [`Net::root_hints`] in `root.hints`, and `dnssec = false` or `trust_anchors`.
    pub(crate) fn resolver_keys(&self) -> String {
        format!(
            "root_hints = \"root.hints\"\nask_loopback = true\nipv6 = false\n\
             upstream_port = {DNS_PORT}\n"
        )
    }
}
