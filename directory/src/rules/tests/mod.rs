//! The rules under simulated time, with a world that answers their questions at once.

mod alarms;
mod anchors;
mod budgets;
mod clocks;
mod holding;
mod members;
mod order;
mod recovery;
mod root_paths;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use transport::Name;
use trustnet::reputation::Status::{self, Verified};

use super::{Announced, PathId, Rules};
use crate::claim::{Node, Offer};
use crate::effect::Effect;
use crate::payload::Payload;
use crate::standing::{Standing, ZoneRecord};
use crate::tests::*;
use crate::time::Now;
use crate::{ParentView, Settings, Verdict};

struct World {
    rules: Rules,
    tick: u64,
    sequence: u64,
    /// Announcements last this long: for ever, unless a test is about expiry.
    lifetime: u64,
    parents: BTreeMap<Name, ParentView>,
    /// Who answers on the overlay's port.
    hosts: BTreeMap<IpAddr, Node>,
    /// What the links report, and how many are silent.
    reports: Vec<Standing>,
    silent: usize,
    stored: BTreeMap<Name, ZoneRecord>,
    alarms: BTreeSet<(&'static str, Name)>,
    raised: usize,
    drops: usize,
    lookups: usize,
}

impl World {
    fn new() -> Self {
        Self::with(Settings::default())
    }

    fn with(settings: Settings) -> Self {
        let mut rules = Rules::new(settings, 1, Vec::new());
        rules.links_synced();
        Self {
            rules,
            tick: 0,
            sequence: 0,
            lifetime: 1000 * DAY,
            parents: BTreeMap::new(),
            hosts: BTreeMap::new(),
            reports: Vec::new(),
            silent: 0,
            stored: BTreeMap::new(),
            alarms: BTreeSet::new(),
            raised: 0,
            drops: 0,
            lookups: 0,
        }
    }

    /// The bank stands, held by verified members at hosts 1 and up, whose keys are numbered alike.
    fn bank(members: &[&str], offer: &Offer, ds: &[Vec<u8>]) -> Self {
        let mut world = Self::new();
        let servers: Vec<(&str, u8)> = members.iter().copied().zip(1..).collect();
        world.delegate(BANK, &servers, ds);
        for (server, host) in servers {
            world.hosts.insert(ip(host), node(server, host));
            world.announce(&node(server, host), Verified, &[offer]);
        }
        assert_eq!(world.members(BANK).len(), members.len());
        world
    }

    fn lone_bank() -> Self {
        Self::bank(&[NS1], &offer(BANK, &[(NS1, 1)]), &[])
    }

    fn now(&self) -> Now {
        Now {
            unix: EPOCH + self.tick / 1000,
            tick: self.tick,
        }
    }

    fn delegate(&mut self, zone: &str, servers: &[(&str, u8)], ds: &[Vec<u8>]) {
        self.parents.insert(name(zone), delegation(servers, ds));
    }

    /// The parent hands the zone to a new server at `host`, which claims it.
    fn hand_to(&mut self, zone: &str, (server, host): (&str, u8), status: Status) {
        self.delegate(zone, &[(server, host)], &[]);
        self.hosts.insert(ip(host), node(server, host));
        self.announce(
            &node(server, host),
            status,
            &[&offer(zone, &[(server, host)])],
        );
    }

    fn announce(&mut self, node: &Node, status: Status, offers: &[&Offer]) {
        self.send(node, status, payload(offers));
        self.pass(0);
    }

    fn send(&mut self, node: &Node, status: Status, payload: Payload) {
        self.sequence += 1;
        let announced = Announced {
            sequence: self.sequence,
            expires: self.now().unix + self.lifetime,
            payload,
        };
        let path = match status {
            Verified => PathId::Verified(node.name.clone()),
            _ => PathId::Link("link".into()),
        };
        self.rules
            .announce(node, announced, (status, path), self.now());
    }

    /// Starts again from what was stored, knowing no announcement.
    fn restart(&mut self) {
        let stored = self.stored.clone().into_iter().collect();
        self.rules = Rules::new(self.rules.settings.clone(), 1, stored);
        self.rules.links_synced();
        for (kind, zone) in self.alarms.clone() {
            self.rules.inherit_alarm(kind, zone);
        }
        self.pass(0);
    }

    fn pass(&mut self, seconds: u64) {
        let end = self.tick + 1000 * seconds;
        loop {
            while self.step() {}
            match self.rules.next_run().filter(|tick| *tick <= end) {
                Some(tick) => self.tick = tick.max(self.tick + 1).min(end),
                None => return self.tick = end,
            }
        }
    }

    fn step(&mut self) -> bool {
        let now = self.now();
        let (effects, questions) = (self.rules.run(now), self.rules.take_questions(usize::MAX));
        let busy = !effects.is_empty() || !questions.is_empty();
        for zone in questions {
            let reports: Vec<&Standing> = self
                .reports
                .iter()
                .filter(|r| r.claim.zone == zone)
                .collect();
            self.rules.reported(&zone, &reports, self.silent, now);
        }
        effects
            .into_iter()
            .for_each(|effect| self.perform(effect, now));
        busy
    }

    fn perform(&mut self, effect: Effect, now: Now) {
        match effect {
            Effect::AskParent { zone, .. } => {
                self.lookups += 1;
                let view = self.parents.get(&zone).cloned();
                self.rules
                    .parent_answered(&zone, view.unwrap_or(ParentView::Denied), now);
            }
            Effect::Prove(probe) => {
                let mut hosts = self.hosts.iter().filter(|(_, node)| **node == probe.node);
                let listed = |at| probe.addresses.is_empty() || probe.addresses.contains(at);
                let at = hosts.find(|(at, _)| listed(at)).map(|(at, _)| *at);
                self.rules.probed(&probe.zone, &probe.node, at, now);
            }
            Effect::Save(zone, record) => drop(self.stored.insert(zone, *record)),
            Effect::DropCache(_) => self.drops += 1,
            Effect::Alarm(kind, zone, Some(_)) => {
                self.raised += 1;
                self.alarms.insert((kind, zone));
            }
            Effect::Alarm(kind, zone, None) => drop(self.alarms.remove(&(kind, zone))),
        }
    }

    fn standing(&self, zone: &str) -> Option<&Standing> {
        self.stored.get(&name(zone))?.standing.as_ref()
    }

    fn verdict(&self, zone: &str) -> Verdict {
        self.standing(zone)
            .map_or(Verdict::Unprotected, Standing::verdict)
    }

    /// The members' key numbers.
    fn members(&self, zone: &str) -> Vec<u8> {
        let members = self.standing(zone).into_iter().flat_map(|s| &s.members);
        members.map(|member| member.node.key[0]).collect()
    }

    fn alarms(&self) -> Vec<&'static str> {
        self.alarms.iter().map(|(kind, _)| *kind).collect()
    }
}

fn payload(offers: &[&Offer]) -> Payload {
    let mut offers: Vec<Offer> = offers.iter().copied().cloned().collect();
    offers.sort_by(|a, b| a.claim.zone.cmp(&b.claim.zone));
    Payload {
        port: 8530,
        offers,
        ..Payload::default()
    }
}
