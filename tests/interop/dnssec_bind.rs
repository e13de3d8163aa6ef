//! Denials and key rollovers, on zones that BIND's tools sign.

use transport::{Rcode, Type};

use crate::support::island::Island;
use crate::support::*;

const NSEC: &[&str] = &[];
const NSEC3: &[&str] = &["-3", "-", "-H", "0"];
const OPT_OUT: &[&str] = &["-3", "ab12", "-H", "3", "-A"];

/// Keys and zones, in a scratch folder.
struct Bind(Folder);

impl Bind {
    fn run(&self, tool: &str, words: &[&str]) -> String {
        run_tool(&mut self.0.command(tool, words)).trim().into()
    }

    /// Gives the name of the new key's files.
    fn key(&self, zone: &str, algorithm: &[&str]) -> String {
        self.run(
            "dnssec-keygen",
            &[&["-q", "-f", "KSK", "-a"], algorithm, &[zone]].concat(),
        )
    }

    fn dnskey(&self, key: &str) -> String {
        self.0.read(&format!("{key}.key"))
    }

    fn ds(&self, key: &str) -> String {
        self.run("dnssec-dsfromkey", &["-a", "SHA-384", key]) + "\n"
    }

    /// Signs for a year with `keys`, which are added to the zone.
    fn sign(&self, zone: &str, text: &str, keys: &[&str], options: &[&str]) -> String {
        let dnskeys: String = keys.iter().map(|key| self.dnskey(key)).collect();
        self.0.write("zone", format!("{text}\n{dnskeys}"));
        let words = [
            "-q", "-z", "-P", "-e", "+365d", "-o", zone, "-f", "signed", "zone",
        ];
        self.run("dnssec-signzone", &[options, &words, keys].concat());
        self.0.read("signed")
    }
}

/// A root, `z.` signed as given, and below that two unsigned zones and a signed one.
fn start(algorithm: &[&str], options: &[&str]) -> Island {
    let (mut island, bind) = (Island::new(), Bind(Folder::new()));
    let [root, middle, leaf] = [".", "z.", "signed.z."].map(|zone| bind.key(zone, algorithm));
    let leaves = ["plain.z.", "cut.hollow.z.", "signed.z."];
    let mut zones = leaves
        .map(|zone| (zone, island.zone(zone, "www A 192.0.2.1")))
        .to_vec();
    zones[2].1 = bind.sign("signed.z.", &zones[2].1, &[&leaf], NSEC3);
    let cuts = leaves.map(|zone| island.delegation(zone)).concat() + &bind.ds(&leaf);
    let own = "www A 192.0.2.1\na.b.c.d.deep A 192.0.2.1\n*.wild A 192.0.2.1\nreal.wild TXT x\n\
               *.link CNAME x.wild\nsub.*.odd TXT x\nold DNAME wild\n";
    let text = island.zone("z.", &(cuts + own));
    zones.push(("z.", bind.sign("z.", &text, &[&middle], options)));
    let text = island.zone(".", &(island.delegation("z.") + &bind.ds(&middle)));
    zones.push((".", bind.sign(".", &text, &[&root], NSEC)));
    island.serve(&zones);
    island.trust(&bind.dnskey(&root), "");
    island.resolver.restart();
    island
}

#[test]
fn every_kind_of_denial_validates_cold_and_from_the_cache() {
    let cases: [(&[&str], &[&str]); 5] = [
        (&["ED25519"], NSEC),
        (&["ED25519"], NSEC3),
        (&["ECDSAP384SHA384"], &["-3", "c0ffee", "-H", "100"]),
        (&["RSASHA256", "-b", "1024"], OPT_OUT),
        (&["ECDSAP256SHA256"], &["-3", "-", "-H", "101"]),
    ];
    for (algorithm, options) in cases {
        let island = start(algorithm, options);
        // Whether a matching link, and a covering one, makes a secure proof.
        let matched = !options.contains(&"101");
        let covered = matched && options != OPT_OUT;
        let long = format!("{}d.deep.z", "x.".repeat(100));
        let (found, absent) = (Rcode::NOERROR, Rcode::NXDOMAIN);
        for flush in [true, false, false] {
            for (name, qtype, rcode, secure) in [
                ("a.b.c.d.deep.z", Type::A, found, true),
                ("z", Type::MX, found, matched),
                ("www.z", Type::DS, found, matched),
                ("c.d.deep.z", Type::A, found, matched),
                ("real.wild.z", Type::A, found, matched),
                ("*.wild.z", Type::A, found, true),
                ("y.x.wild.z", Type::A, found, covered),
                ("y.x.wild.z", Type::MX, found, covered),
                ("x.link.z", Type::A, found, covered),
                ("x.odd.z", Type::A, found, covered),
                ("x.old.z", Type::MX, found, covered),
                ("absent.z", Type::A, absent, covered),
                ("x.real.wild.z", Type::A, absent, covered),
                (&long, Type::A, absent, covered),
                ("hollow.z", Type::A, found, covered),
                ("plain.z", Type::DS, found, covered),
                ("www.plain.z", Type::A, found, false),
                ("www.cut.hollow.z", Type::A, found, false),
                ("absent.plain.z", Type::A, absent, false),
                ("absent.signed.z", Type::A, absent, true),
            ] {
                if flush {
                    island.resolver.control(&["flush", "."]);
                }
                println!("{options:?}, flushed: {flush}");
                island.expect(name, qtype, rcode, secure);
            }
        }
    }
}

#[test]
fn known_links_deny_new_names_while_the_server_is_down_unless_they_opt_out() {
    for options in [NSEC, NSEC3, OPT_OUT] {
        let (mut island, secure) = (start(&["ED25519"], options), options != OPT_OUT);
        // Enough names to meet every span of a short chain, even a narrow one.
        for n in 0..1000 {
            island.expect(&format!("n{n}.z"), Type::A, Rcode::NXDOMAIN, secure);
        }
        island.expect("www.z", Type::MX, Rcode::NOERROR, true);
        island.authority.kill();
        island.expect("www.z", Type::TXT, Rcode::NOERROR, true);
        let rcode = if secure {
            Rcode::NXDOMAIN
        } else {
            Rcode::SERVFAIL
        };
        let mut new_names = (1000..1003).map(|n| island.ask(&format!("n{n}.z"), Type::A));
        assert!(new_names.any(|reply| reply.rcode == rcode), "{options:?}");
        island.expect("www.z", Type::A, Rcode::SERVFAIL, false);
    }
}

/// A root whose keys change, and a resolver whose clock can be moved.
struct Rollover(Island, Bind);

impl Rollover {
    fn publish(&mut self, signing: &[&str], silent: &[&str]) {
        let keys: String = silent.iter().map(|key| self.1.dnskey(key)).collect();
        let text = self.0.zone(".", &format!("* A 192.0.2.1\n{keys}"));
        self.0
            .serve(&[(".", self.1.sign(".", &text, signing, NSEC))]);
    }

    fn set_day(&self, day: u32) {
        self.0.resolver.folder.write("clock", format!("+{day}d\n"));
    }

    fn restart(&mut self) {
        // The library is loaded directly, since the wrapper would stand between us and the process.
        let library = self
            .1
            .run("faketime", &["-m", "-f", "+0", "printenv", "LD_PRELOAD"]);
        let folder = &self.0.resolver.folder;
        let mut command = folder.command(BINARY, &["serve", "-c", "dsecdns.toml"]);
        command.envs([
            ("LD_PRELOAD", library.as_str()),
            ("FAKETIME_TIMESTAMP_FILE", "clock"),
            ("FAKETIME_NO_CACHE", "1"),
        ]);
        self.0.resolver.restart_with(command);
    }

    /// Asks only for a local name, which wakes the process but fetches no keys.
    fn wait_for_state(&self, state: &str) {
        let path = self
            .0
            .resolver
            .folder
            .path()
            .join("state/trust-anchors.json");
        wait_until(&format!("a key is {state}"), || {
            self.0.ask("localhost", Type::A);
            std::fs::read_to_string(&path).is_ok_and(|text| text.contains(state))
        });
    }

    fn is_trusted(&self, key: &str) -> bool {
        let (_, tag) = key.rsplit_once('+').unwrap();
        let reply = self
            .0
            .ask(&format!("root-key-sentinel-is-ta-{tag}"), Type::A);
        reply.rcode == Rcode::NOERROR
    }
}

#[test]
fn the_resolver_follows_a_rollover_of_the_root_key_on_its_own() {
    let mut world = Rollover(Island::new(), Bind(Folder::new()));
    let [old, new] = [(); 2].map(|()| world.1.key(".", &["RSASHA256", "-b", "2048"]));
    world.0.trust(&world.1.ds(&old), "");
    world.publish(&[&old], &[&new]);
    world.set_day(0);
    world.restart();
    assert!(world.is_trusted(&old) && !world.is_trusted(&new));
    world.wait_for_state("pending");

    world.set_day(29);
    world.restart();
    assert!(world.is_trusted(&old) && !world.is_trusted(&new));
    world.set_day(31);
    world.wait_for_state("valid");
    assert!(world.is_trusted(&old) && world.is_trusted(&new));

    let revoked = world.1.run("dnssec-revoke", &[&old]);
    world.publish(&[&revoked, &new], &[]);
    world.set_day(40);
    world.wait_for_state("revoked");
    world.publish(&[&new], &[]);
    world.restart();
    world.0.expect("www", Type::A, Rcode::NOERROR, true);
    assert!(!world.is_trusted(&old));

    // A thief who has the old key gains nothing, although it is still the configured one.
    world.publish(&[&old], &[&new]);
    world.restart();
    world.0.expect("www", Type::A, Rcode::SERVFAIL, false);
}
