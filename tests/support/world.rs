//! A small Internet of real processes: a signed root and TLD, a bank, and an overlay around it.
//!
//! A liar is an ordinary server with false zone files or false pins.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::Value;
use transport::{Message, Type};

use super::signer::{KEY_SIGNING, Key, sign_zone};
use super::{Folder, Net, Server, addresses, ask, wait_for, wait_until};

/// A server's name, and the last byte of its address.
pub(crate) type Ns = (&'static str, u8);

pub(crate) const BANK: &str = "bank.example.";
pub(crate) const ROOT: Ns = ("a.root.", 1);
pub(crate) const TLD: Ns = ("a.nic.example.", 2);
pub(crate) const NS1: Ns = ("ns1.bank.example.", 11);
pub(crate) const NS2: Ns = ("ns2.bank.example.", 12);
pub(crate) const NS3: Ns = ("ns3.bank.example.", 13);
pub(crate) const UNI: Ns = ("ns.uni.example.", 21);
pub(crate) const SHOP: Ns = ("ns.shop.example.", 22);
pub(crate) const NEWS: Ns = ("ns.news.example.", 23);
pub(crate) const THIEF: Ns = ("thief.bank.example.", 66);
/// The three members that resolvers and other members link to.
pub(crate) const HUBS: [Ns; 3] = [UNI, SHOP, NEWS];
/// What every name in a true zone resolves to, and in a false one.
pub(crate) const TRUE: &str = "192.0.2.1";
pub(crate) const FALSE: &str = "192.0.2.66";
/// The numbers of DNSSEC keys.
pub(crate) const ROOT_KEY: u8 = 1;
pub(crate) const TLD_KEY: u8 = 2;
pub(crate) const BANK_KEY: u8 = 3;
pub(crate) const THIEF_KEY: u8 = 66;
/// The hosts of the resolver without links, and of those with them.
pub(crate) const PLAIN: u8 = 100;
pub(crate) const ACTIVE: u8 = 101;
pub(crate) const PASSIVE: u8 = 102;
pub(crate) const LAZY: u8 = 103;

pub(crate) fn key(zone: &str, number: u8) -> Key {
    Key::new(&zone.parse().unwrap(), &[number; 32], KEY_SIGNING).unwrap()
}

/// One `dsecdns serve`. Changes take effect at [`World::apply`].
pub(crate) struct Host {
    pub(crate) server: Server,
    /// Zone files by zone.
    pub(crate) zones: BTreeMap<String, String>,
    /// A member's name and fingerprint.
    pub(crate) member: Option<(&'static str, String)>,
    /// Each link's host and fingerprint, by name.
    pub(crate) links: BTreeMap<&'static str, (u8, String)>,
    /// Further lines of the `[trust]` section.
    pub(crate) trust: String,
    pub(crate) recheck: &'static str,
    pub(crate) also_on_port_53: bool,
    running: bool,
}

pub(crate) struct World {
    pub(crate) net: Net,
    /// The TTL of the denials and keys in zones that are written from now on.
    pub(crate) key_ttl: u32,
    hosts: BTreeMap<u8, Host>,
    /// What the TLD says of each child.
    children: BTreeMap<String, String>,
}

impl World {
    /// The root and an empty TLD. Nothing runs before [`World::apply`].
    pub(crate) fn empty() -> Self {
        let mut world = Self {
            net: Net::new(),
            key_ttl: 1,
            hosts: BTreeMap::new(),
            children: BTreeMap::new(),
        };
        world.delegate_tld(TLD, TLD_KEY);
        world.write_tld();
        world
    }

    /// The bank on these members, signed by `keys`, each linked to the three hubs. The resolvers
    /// `PLAIN` and `ACTIVE` run, and the bank is protected everywhere.
    pub(crate) fn with_bank(servers: &[Ns], keys: &[u8]) -> Self {
        let mut world = Self::empty();
        world.delegate(BANK, servers, keys);
        for (place, hub) in HUBS.into_iter().enumerate() {
            world.join(hub, &HUBS[..place]);
        }
        for server in servers {
            world.join(*server, &HUBS);
            world.serve(server.1, BANK, servers, TRUE, keys);
        }
        world.host(PLAIN);
        world.apply();
        world.observe(ACTIVE, "active", &HUBS);
        for host in [UNI.1, SHOP.1, NEWS.1, ACTIVE] {
            world.wait_for_members(host, BANK, servers);
        }
        assert_eq!(world.resolve(PLAIN, BANK), TRUE);
        world
    }

    pub(crate) fn host(&mut self, host: u8) -> &mut Host {
        self.hosts.entry(host).or_insert_with(|| Host {
            server: Server::stopped(Folder::new()),
            zones: BTreeMap::new(),
            member: None,
            links: BTreeMap::new(),
            trust: String::new(),
            recheck: "1s",
            also_on_port_53: false,
            running: false,
        })
    }

    pub(crate) fn server(&self, host: u8) -> &Server {
        &self.hosts[&host].server
    }

    /// Kills the process. The host, with its key and its state, is the caller's to keep or lose.
    pub(crate) fn remove(&mut self, host: u8) -> Host {
        let mut removed = self.hosts.remove(&host).unwrap();
        removed.server.kill();
        removed.running = false;
        removed
    }

    pub(crate) fn insert(&mut self, host: u8, removed: Host) {
        self.hosts.insert(host, removed);
    }

    /// Makes a member with a new key, which it and each of `neighbours` pin both ways.
    pub(crate) fn join(&mut self, (name, host): Ns, neighbours: &[Ns]) {
        let fingerprint = self.host(host).server.folder.generate_key("node.key");
        self.host(host).member = Some((name, fingerprint));
        for neighbour in neighbours {
            self.pin(host, neighbour.1);
            self.pin(neighbour.1, host);
        }
    }

    /// Replaces any other pin for the same name.
    pub(crate) fn pin(&mut self, host: u8, peer: u8) {
        let (name, fingerprint) = self.hosts[&peer].member.clone().unwrap();
        self.host(host).links.insert(name, (peer, fingerprint));
    }

    /// Starts a resolver with links.
    pub(crate) fn observe(&mut self, host: u8, mode: &str, links: &[Ns]) {
        self.host(host).trust += &format!("mode = \"{mode}\"\n");
        links.iter().for_each(|link| self.pin(host, link.1));
        self.apply_to(host);
    }

    /// The NS, glue and DS records of a zone, as a parent holds them.
    pub(crate) fn cut(&self, zone: &str, servers: &[Ns], keys: &[u8]) -> String {
        let server = |&(name, host): &Ns| {
            let inside = zone == "." || name.ends_with(&format!(".{zone}"));
            let glue = inside.then(|| format!("{name} 1 A {}\n", self.net.ip(host)));
            format!("{zone} 1 NS {name}\n{}", glue.unwrap_or_default())
        };
        let ds = keys
            .iter()
            .map(|number| format!("{}\n", key(zone, *number).ds()));
        servers.iter().map(server).chain(ds).collect()
    }

    /// Gives `host` a zone in which every name has `address`.
    pub(crate) fn serve(
        &mut self,
        host: u8,
        zone: &str,
        servers: &[Ns],
        address: &str,
        keys: &[u8],
    ) {
        self.serve_text(host, zone, servers, &format!("* 1 A {address}\n"), keys);
    }

    /// Gives `host` a zone with these records, signed by each of `keys`.
    pub(crate) fn serve_text(
        &mut self,
        host: u8,
        zone: &str,
        servers: &[Ns],
        records: &str,
        keys: &[u8],
    ) {
        let head = format!(
            "$ORIGIN {zone}\n@ {ttl} SOA {} root.invalid. 1 60 60 600 {ttl}\n",
            servers[0].0,
            ttl = self.key_ttl,
        );
        let mut text = head + &self.cut(zone, servers, &[]) + records;
        if !keys.is_empty() {
            let keys: Vec<Key> = keys.iter().map(|number| key(zone, *number)).collect();
            let now = SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .unwrap()
                .as_secs() as u32;
            let (keys, valid) = (Vec::from_iter(&keys), now - 3600..now + 86_400);
            text = sign_zone(&zone.parse().unwrap(), &text, &keys, &valid).unwrap();
        }
        self.host(host).zones.insert(zone.into(), text);
    }

    /// Sets what the TLD says of a child. With no servers, it is deleted.
    pub(crate) fn delegate(&mut self, zone: &str, servers: &[Ns], keys: &[u8]) {
        self.children
            .insert(zone.into(), self.cut(zone, servers, keys));
        self.write_tld();
    }

    /// Sets what the root says of the TLD.
    pub(crate) fn delegate_tld(&mut self, server: Ns, key: u8) {
        let cut = self.cut("example.", &[server], &[key]);
        self.serve_text(ROOT.1, ".", &[ROOT], &cut, &[ROOT_KEY]);
    }

    fn write_tld(&mut self) {
        let children: String = self.children.values().cloned().collect();
        self.serve_text(TLD.1, "example.", &[TLD], &children, &[TLD_KEY]);
    }

    /// The TLD gives the bank to `thief`, who signs it with a key of its own.
    pub(crate) fn hijack(&mut self, thief: Ns) {
        self.serve(thief.1, BANK, &[thief], FALSE, &[THIEF_KEY]);
        self.delegate(BANK, &[thief], &[THIEF_KEY]);
        self.apply();
    }

    /// Starts or reloads each host whose files have changed, and parents last.
    pub(crate) fn apply(&mut self) {
        let mut hosts: Vec<u8> = self.hosts.keys().rev().copied().collect();
        hosts.sort_by_key(|host| *host > TLD.1 || self.hosts[host].running);
        hosts.into_iter().for_each(|host| self.apply_to(host));
    }

    pub(crate) fn apply_to(&mut self, number: u8) {
        let mut files = vec![
            ("root.hints".to_owned(), self.net.root_hints(ROOT.1)),
            (
                "root.keys".to_owned(),
                format!("{}\n", key(".", ROOT_KEY).ds()),
            ),
            ("dsecdns.toml".to_owned(), self.config(number)),
        ];
        let host = self.host(number);
        files.extend(
            host.zones
                .iter()
                .map(|(zone, text)| (format!("db{zone}zone"), text.clone())),
        );
        let folder = &host.server.folder;
        files.retain(|(name, text)| {
            std::fs::read(folder.path().join(name)).ok().as_deref() != Some(text.as_bytes())
        });
        for (name, text) in &files {
            folder.write(name, text);
        }
        if !std::mem::replace(&mut host.running, true) {
            host.server.restart();
        } else if !files.is_empty() {
            host.server.reload();
        }
    }

    fn config(&self, number: u8) -> String {
        let (host, net) = (&self.hosts[&number], &self.net);
        let standard = host
            .also_on_port_53
            .then(|| format!(", \"{}:53\"", net.ip(number)));
        let listen = format!(
            "listen = [\"{}\"{}]\n",
            net.dns(number),
            standard.unwrap_or_default()
        );
        let mut text = format!("threads = 1\n[resolver]\n{}", net.resolver_keys());
        text += "trust_anchors = \"root.keys\"\n";
        text += &match number {
            PLAIN.. => listen,
            _ => format!("[nameserver]\nrate_limit = 0\n{listen}"),
        };
        for zone in host.zones.keys() {
            text += &format!("[[nameserver.zone]]\nname = \"{zone}\"\nfile = \"db{zone}zone\"\n");
        }
        if host.member.is_some() || !host.links.is_empty() {
            text += &format!("[trust]\nrecheck = \"{}\"\n", host.recheck);
        }
        if let Some((name, _)) = &host.member {
            let listen = net.trust(number);
            text += &format!("name = \"{name}\"\nkey = \"node.key\"\nlisten = \"{listen}\"\n");
        }
        text += &host.trust;
        for (name, (peer, key)) in &host.links {
            let address = net.trust(*peer);
            text += &format!(
                "[[trust.link]]\nname = \"{name}\"\naddress = \"{address}\"\nkey = \"{key}\"\n"
            );
        }
        text
    }

    /// Empties a resolver's cache and asks it for a name in the zone.
    pub(crate) fn reply(&self, host: u8, zone: &str) -> Message {
        self.server(host).control(&["flush", "."]);
        ask_anew(self.net.dns(host), zone)
    }

    /// The address in that reply, or else its response code.
    pub(crate) fn resolve(&self, host: u8, zone: &str) -> String {
        outcome(&self.reply(host, zone))
    }

    /// The zone's own step in what `explain` says of it.
    pub(crate) fn explain(&self, host: u8, zone: &str) -> Value {
        let explained = self.server(host).control(&["explain", zone]);
        let mut chain = explained["chain"].as_array().unwrap().iter();
        chain
            .find(|step| step["zone"] == zone)
            .cloned()
            .unwrap_or_default()
    }

    pub(crate) fn verdict(&self, host: u8, zone: &str) -> String {
        let step = self.explain(host, zone);
        step["verdict"].as_str().unwrap_or("unprotected").into()
    }

    #[track_caller]
    pub(crate) fn wait_for_verdict(&self, host: u8, zone: &str, verdict: &str) {
        let what = format!("{zone} is {verdict} at host {host}");
        wait_until(&what, || self.verdict(host, zone) == verdict);
    }

    /// Waits until the keys that these hosts now have hold the zone, and no others.
    #[track_caller]
    pub(crate) fn wait_for_members(&self, host: u8, zone: &str, members: &[Ns]) {
        let key = |member: &Ns| self.hosts[&member.1].member.clone().unwrap().1;
        let wanted: BTreeSet<String> = members.iter().map(key).collect();
        wait_until(&format!("{members:?} hold {zone} at host {host}"), || {
            let step = self.explain(host, zone);
            let claimants = step["claimants"].as_array().into_iter().flatten();
            let holders = claimants.filter(|claimant| claimant["standing"] == true);
            let keys = holders.map(|holder| holder["key"].as_str().unwrap().to_owned());
            keys.collect::<BTreeSet<_>>() == wanted
        });
    }

    /// Waits until `host` has weighed a claim by the member at `by`, of which `holds` is true.
    #[track_caller]
    pub(crate) fn wait_for_claim(
        &self,
        host: u8,
        zone: &str,
        by: u8,
        holds: impl Fn(&Value) -> bool,
    ) -> Value {
        let (name, key) = self.hosts[&by].member.clone().unwrap();
        wait_for(
            &format!("host {host} has the claim of {name} to {zone}"),
            || {
                let step = self.explain(host, zone);
                let mut claimants = step["claimants"].as_array()?.iter();
                claimants
                    .find(|claimant| claimant["key"] == key && holds(claimant))
                    .cloned()
            },
        )
    }

    /// Waits until `host` has asked the zone's parent twice more, and so has acted on one answer.
    #[track_caller]
    pub(crate) fn wait_for_recheck(&self, host: u8, zone: &str) {
        let checked = || self.explain(host, zone)["parent"]["checked_at"].as_u64();
        for _ in 0..2 {
            let last = checked();
            wait_until("the parent is asked again", || checked() > last);
        }
    }

    /// Each alarm as `kind subject`.
    pub(crate) fn alarms(&self, host: u8) -> Vec<String> {
        let reply = self.server(host).control(&["alarms"]);
        let alarms = reply.get("alarms").unwrap_or(&reply).as_array().unwrap();
        let line = |alarm: &Value| {
            [&alarm["kind"], &alarm["subject"]]
                .map(|v| v.as_str().unwrap())
                .join(" ")
        };
        alarms.iter().map(line).collect()
    }

    #[track_caller]
    pub(crate) fn wait_for_alarm(&self, host: u8, alarm: &str) {
        let what = format!("host {host} has the alarm {alarm}");
        wait_until(&what, || self.alarms(host).iter().any(|up| up == alarm));
    }

    /// Runs `change` while `ACTIVE` is asked for new names in the bank. Every answer must be true,
    /// and at the end the bank must be protected, with no alarm left.
    #[track_caller]
    pub(crate) fn without_a_failure(&mut self, change: impl FnOnce(&mut Self)) {
        struct SetOnDrop<'a>(&'a AtomicBool);
        impl Drop for SetOnDrop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }
        let (resolver, done) = (self.net.dns(ACTIVE), AtomicBool::new(false));
        let outcomes = std::thread::scope(|scope| {
            let client = scope.spawn(|| {
                let mut outcomes = BTreeSet::new();
                while !done.load(Ordering::Relaxed) {
                    outcomes.insert(outcome(&ask_anew(resolver, BANK)));
                    std::thread::sleep(Duration::from_millis(25));
                }
                outcomes
            });
            let stop = SetOnDrop(&done);
            change(self);
            self.wait_for_recheck(ACTIVE, BANK);
            self.wait_for_verdict(ACTIVE, BANK, "protected");
            wait_until("no alarm is left", || self.alarms(ACTIVE).is_empty());
            drop(stop);
            client.join().unwrap()
        });
        assert_eq!(
            Vec::from_iter(outcomes),
            [TRUE],
            "{}",
            self.server(ACTIVE).log()
        );
    }
}

/// Asks for a name in the zone that nobody has asked for.
pub(crate) fn ask_anew(server: SocketAddr, zone: &str) -> Message {
    ask(
        server,
        &format!("n{}.{zone}", rand::random::<u64>()),
        Type::A,
    )
}

pub(crate) fn outcome(reply: &Message) -> String {
    match addresses(reply) {
        found if found.is_empty() => reply.rcode.to_string(),
        found => found.join(" "),
    }
}
