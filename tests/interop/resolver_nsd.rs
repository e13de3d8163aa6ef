//! Our resolver through a hierarchy that NSD serves and ldns signs.

use std::net::SocketAddr;
use std::time::Duration;

use transport::{Ede, Flags, Message, Rcode, Type};

use crate::support::*;

const WWW: &str = "192.0.2.80";
const RESOLVER: u8 = 53;
const NSEC3: &[&str] = &["-n", "-t", "0"];
const OPT_OUT: &[&str] = &["-n", "-t", "0", "-p"];

/// The root is on host 1, `lab.` on host 2, and every zone below it on host 3.
struct Lab {
    net: Net,
    folder: Folder,
    /// The zones under `lab.`.
    leaves: Vec<String>,
    delegations: String,
}

struct Running {
    resolver: SocketAddr,
    server: Server,
    _nsd: [Process; 3],
    _net: Net,
}

impl Lab {
    fn new() -> Self {
        Self {
            net: Net::new(),
            folder: Folder::new(),
            leaves: Vec::new(),
            delegations: String::new(),
        }
    }

    fn write_zone(&self, origin: &str, host: u8, records: &str) -> String {
        let (file, ip) = (format!("{origin}zone"), self.net.ip(host));
        let head = "$TTL 300\n@ SOA ns admin 1 3600 600 86400 300\n@ NS ns";
        let text = format!("$ORIGIN {origin}\n{head}\nns A {ip}\n{records}\n");
        self.folder.write(&file, text);
        file
    }

    /// Signs a zone in place, and gives its DS record.
    fn sign(&self, origin: &str, algorithm: &str, options: &[&str]) -> String {
        let file = format!("{origin}zone");
        let words = ["-k", "-a", algorithm, "-b", "1024", origin];
        let key = run_tool(&mut self.folder.command("ldns-keygen", &words));
        let words = [options, &["-o", origin, "-f", "signed", &file, key.trim()]].concat();
        run_tool(&mut self.folder.command("ldns-signzone", &words));
        self.folder.write(&file, self.folder.read("signed"));
        self.folder.read(&format!("{}.ds", key.trim()))
    }

    /// Adds `label.lab.`, signed if an algorithm is given.
    fn leaf(&mut self, label: &str, signing: Option<(&str, &[&str])>, more: &str) {
        let origin = format!("{label}.lab.");
        let records = format!(
            "www A {WWW}\nalias CNAME www\n*.wild A {WWW}\na.b.empty A {WWW}\n\
             old DNAME wild\n{more}"
        );
        self.write_zone(&origin, 3, &records);
        let ds = signing.map(|(algorithm, options)| self.sign(&origin, algorithm, options));
        let (ds, ip) = (ds.unwrap_or_default(), self.net.ip(3));
        self.delegations += &format!("{origin} NS ns.{origin}\nns.{origin} A {ip}\n{ds}\n");
        self.leaves.push(origin);
    }

    fn nsd(&self, host: u8, origins: &[String]) -> Process {
        let zones = origins.iter();
        let zones: String = zones
            .map(|zone| format!("zone:\n name: \"{zone}\"\n zonefile: \"{zone}zone\"\n"))
            .collect();
        let config = format!(
            "server:\n ip-address: {}@{DNS_PORT}\n username: \"\"\n zonesdir: \"{}\"\n \
             database: \"\"\n pidfile: \"\"\n xfrdfile: \"\"\n zonelistfile: \"list{host}\"\n \
             rrl-ratelimit: 0\nremote-control:\n control-enable: no\n{zones}",
            self.net.ip(host),
            self.folder.path().display()
        );
        let path = self.folder.write(&format!("nsd{host}.conf"), config);
        let words = ["-d", "-c", path.to_str().unwrap()];
        let process = Process::spawn(&mut self.folder.command("nsd", &words));
        let probe = query(&origins[0], Type::SOA).encode();
        wait_until("NSD serves its zones", || {
            let reply = exchange_udp(self.net.dns(host), &probe, Duration::from_secs(1));
            reply.is_some_and(|reply| !reply.answer.is_empty())
        });
        process
    }

    fn start(self, tld_options: &[&str], more_keys: &str) -> Running {
        self.write_zone("lab.", 2, &self.delegations);
        let ds = self.sign("lab.", "ECDSAP256SHA256", tld_options);
        let tld = format!("lab. NS ns.lab.\nns.lab. A {}\n{ds}", self.net.ip(2));
        self.write_zone(".", 1, &tld);
        let anchor = self.sign(".", "RSASHA256", &[]);
        let nsd = [
            self.nsd(1, &[".".into()]),
            self.nsd(2, &["lab.".into()]),
            self.nsd(3, &self.leaves),
        ];
        self.folder.write("root.keys", anchor);
        self.folder.write("root.hints", self.net.root_hints(1));
        let (resolver, keys) = (self.net.dns(RESOLVER), self.net.resolver_keys());
        let config = format!(
            "[resolver]\nlisten = [\"{resolver}\"]\ntrust_anchors = \"root.keys\"\n{keys}{more_keys}"
        );
        Running {
            resolver,
            server: Server::start(self.folder, &config),
            _nsd: nsd,
            _net: self.net,
        }
    }
}

impl Running {
    /// Asks twice, so that the cache must agree with the first answer.
    #[track_caller]
    fn expect(&self, name: &str, qtype: Type, rcode: Rcode, secure: bool) -> Message {
        let [_, reply] = [(); 2].map(|()| {
            let reply = ask(self.resolver, name, qtype);
            let got = (reply.rcode, reply.flags.contains(Flags::AD));
            assert_eq!(got, (rcode, secure), "{name} {qtype}: {:?}", errors(&reply));
            reply
        });
        reply
    }

    /// Every kind of answer that a zone made by [`Lab::leaf`] can give.
    #[track_caller]
    fn expect_whole_zone(&self, label: &str, secure: bool) {
        for host in ["www", "alias", "x.wild", "y.x.wild", "z.old", "a.b.empty"] {
            let reply = self.expect(
                &format!("{host}.{label}.lab"),
                Type::A,
                Rcode::NOERROR,
                secure,
            );
            assert_eq!(addresses(&reply), [WWW], "{host}.{label}");
        }
        for (host, rcode) in [
            ("www", Rcode::NOERROR),
            ("x.wild", Rcode::NOERROR),
            ("b.empty", Rcode::NOERROR),
            ("absent", Rcode::NXDOMAIN),
            ("deep.below.www", Rcode::NXDOMAIN),
        ] {
            let reply = self.expect(&format!("{host}.{label}.lab"), Type::MX, rcode, secure);
            assert!(reply.answer.is_empty() && reply.authority[0].rtype == Type::SOA);
        }
    }
}

fn errors(reply: &Message) -> Vec<transport::ExtendedError> {
    reply.edns.iter().flat_map(|edns| edns.errors()).collect()
}

#[test]
fn zones_validate_under_every_algorithm_with_nsec_and_nsec3() {
    let zones: [(&str, &[&str]); 8] = [
        ("RSASHA1", &[]),
        ("RSASHA1-NSEC3-SHA1", NSEC3),
        ("RSASHA256", &["-n", "-t", "100", "-s", "c0ffee"]),
        ("RSASHA512", &[]),
        ("ECDSAP256SHA256", NSEC3),
        ("ECDSAP384SHA384", &[]),
        ("ED25519", &[]),
        ("ED25519", NSEC3),
    ];
    let mut lab = Lab::new();
    for (index, signing) in zones.into_iter().enumerate() {
        lab.leaf(&format!("z{index}"), Some(signing), "");
    }
    let running = lab.start(&[], "");
    (0..zones.len()).for_each(|index| running.expect_whole_zone(&format!("z{index}"), true));
}

#[test]
fn an_unsigned_zone_resolves_below_every_kind_of_signed_parent() {
    for options in [&[], NSEC3, OPT_OUT] {
        let mut lab = Lab::new();
        lab.leaf("plain", None, "");
        lab.leaf("unknown", Some(("ED448", &[])), "");
        let running = lab.start(options, "qname_minimisation = false\n");
        running.expect_whole_zone("plain", false);
        running.expect_whole_zone("unknown", false);
        running.expect("absent.lab", Type::A, Rcode::NXDOMAIN, options != OPT_OUT);
    }
}

#[test]
fn broken_signatures_fail_with_their_cause_unless_the_zone_is_exempt() {
    let mut lab = Lab::new();
    let expired: &[&str] = &["-i", "20100101", "-e", "20110101"];
    lab.leaf("expired", Some(("ED25519", expired)), "");
    lab.leaf("exempt", Some(("ED25519", expired)), "");
    lab.leaf("forged", Some(("ED25519", &[])), "");
    let forged = lab
        .folder
        .read("forged.lab.zone")
        .replace(WWW, "203.0.113.66");
    lab.folder.write("forged.lab.zone", forged);
    lab.leaf("stripped", Some(("ED25519", &[])), "");
    lab.write_zone("stripped.lab.", 3, "www A 203.0.113.66");
    let running = lab.start(NSEC3, "insecure_zones = [\"exempt.lab\"]\n");
    for (label, code) in [
        ("expired", Ede::SIGNATURE_EXPIRED),
        ("forged", Ede::DNSSEC_BOGUS),
        ("stripped", Ede::RRSIGS_MISSING),
    ] {
        let reply = running.expect(&format!("www.{label}.lab"), Type::A, Rcode::SERVFAIL, false);
        assert_eq!(errors(&reply)[0].code, code, "{:?}", errors(&reply));
    }
    running.expect_whole_zone("exempt", false);
}

#[test]
fn thirteen_aliases_across_signed_zones_validate_from_a_cold_cache() {
    let mut lab = Lab::new();
    for n in 0..=13 {
        let next = match n {
            13 => format!("hop A {WWW}"),
            _ => format!("hop CNAME hop.z{}.lab.", n + 1),
        };
        lab.leaf(&format!("z{n}"), Some(("ED25519", &[])), &next);
    }
    let reply = lab
        .start(NSEC3, "")
        .expect("hop.z0.lab", Type::A, Rcode::NOERROR, true);
    assert_eq!(addresses(&reply), [WWW]);
}

#[test]
fn delv_validates_what_we_pass_on() {
    let mut lab = Lab::new();
    lab.leaf("nsec", Some(("ECDSAP256SHA256", &[])), "");
    lab.leaf("hashed", Some(("ED25519", NSEC3)), "");
    lab.leaf("plain", None, "");
    let running = lab.start(NSEC3, "");
    let folder = &running.server.folder;
    let ds = folder.read("root.keys");
    let [.., tag, algorithm, kind, digest] = ds.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("not a DS record: {ds}");
    };
    let anchors =
        format!("trust-anchors {{ . static-ds {tag} {algorithm} {kind} \"{digest}\"; }};");
    folder.write("anchors.conf", anchors);
    let (at, port) = (format!("@{}", running.resolver.ip()), DNS_PORT.to_string());
    for (name, verdict) in [
        ("alias.nsec.lab", "; fully validated"),
        ("x.old.nsec.lab", "; fully validated"),
        ("x.wild.hashed.lab", "; fully validated"),
        ("absent.hashed.lab", "; negative response, fully validated"),
        ("absent.nsec.lab", "; negative response, fully validated"),
        ("absent2.nsec.lab", "; negative response, fully validated"),
        ("www.plain.lab", "; unsigned answer"),
    ] {
        // Once from the network, and once from the cache that a validating query has filled.
        for _ in 0..2 {
            let words = [&at, "-p", &port, "-a", "anchors.conf", name];
            let output = run_tool(&mut folder.command("delv", &words));
            assert!(output.starts_with(verdict), "{name}: {output}");
            running.server.control(&["flush", name]);
            ask(running.resolver, name, Type::A);
        }
    }
}
