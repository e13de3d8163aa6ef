//! Tests of the parts outside `rules`, and the data that all tests are made of.

mod exports;
mod formats;
mod passive;
mod quorum;

use std::net::IpAddr;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use transport::dnssec::{DigestType, Dnskey};
use transport::{Name, Type};

use crate::claim::{Claim, Node, Offer, Server};
use crate::standing::{Member, RootPath, Standing};
use crate::time::Now;
use crate::{Delegation, ParentView};

pub(crate) const BANK: &str = "bank.example.";
pub(crate) const NS1: &str = "ns1.bank.example.";
pub(crate) const NS2: &str = "ns2.bank.example.";
pub(crate) const NS3: &str = "ns3.bank.example.";
pub(crate) const HOUR: u64 = 3600;
pub(crate) const DAY: u64 = 24 * HOUR;
/// The wall clock at the start of each test.
pub(crate) const EPOCH: u64 = 1_800_000_000;

pub(crate) fn at(seconds: u64) -> Now {
    Now {
        unix: EPOCH + seconds,
        tick: 1000 * seconds,
    }
}

pub(crate) fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub(crate) fn ip(host: u8) -> IpAddr {
    [192, 0, 2, host].into()
}

pub(crate) fn node(text: &str, key: u8) -> Node {
    Node {
        name: name(text),
        key: [key; 32],
    }
}

/// Host 0 stands for no address.
fn servers(list: &[(&str, u8)]) -> Vec<Server> {
    let addresses = |host: u8| (host > 0).then(|| ip(host)).into_iter().collect();
    let server = |&(text, host): &(&str, u8)| Server::new(name(text), addresses(host));
    let mut servers: Vec<Server> = list.iter().map(server).collect();
    servers.sort_by(|a, b| a.name.cmp(&b.name));
    servers
}

pub(crate) fn offer(zone: &str, list: &[(&str, u8)]) -> Offer {
    let claim = Claim {
        zone: name(zone),
        servers: servers(list),
        keys: Vec::new(),
        spare_ds: Vec::new(),
        allow_plain: false,
        answers_differ: false,
    };
    let signatures = Vec::new();
    Offer { claim, signatures }
}

pub(crate) fn delegation(list: &[(&str, u8)], ds: &[Vec<u8>]) -> ParentView {
    ParentView::Delegated(Delegation::new(servers(list), ds.to_vec()))
}

/// The claim as it stands at a link that has had it for a year.
pub(crate) fn standing(offer: &Offer, holders: &[&Node]) -> Standing {
    let member = |node: &&Node| Member {
        node: (*node).clone(),
        port: 8530,
        addresses: offer.claim.server(&node.name).unwrap().addresses.clone(),
        verified: true,
        sequence: 1,
        expires: EPOCH + 7 * DAY,
    };
    Standing {
        claim: offer.claim.clone(),
        anchor: offer.claim.keys.clone(),
        members: holders.iter().map(member).collect(),
        root_path: RootPath::Proof,
        since: EPOCH - 365 * DAY,
        agreed_at: EPOCH,
        tenure: 365 * DAY,
        disputed: false,
        unproved: false,
    }
}

fn pair(key: u8) -> Ed25519KeyPair {
    Ed25519KeyPair::from_seed_unchecked(&[key; 32]).unwrap()
}

/// Keys from 100 up are zone-signing keys.
pub(crate) fn dnskey(key: u8) -> Vec<u8> {
    [
        &[1, u8::from(key < 100), 3, 15],
        pair(key).public_key().as_ref(),
    ]
    .concat()
}

pub(crate) fn ds(key: u8) -> Vec<u8> {
    digest(key, DigestType::SHA256)
}

pub(crate) fn digest(key: u8, digest_type: DigestType) -> Vec<u8> {
    let data = dnskey(key);
    Dnskey::parse(&data)
        .unwrap()
        .to_ds(&name(BANK), digest_type)
        .unwrap()
}

/// The offer with this key set, signed by `signers` (RFC 4034, 3.1.8.1).
pub(crate) fn signed(mut offer: Offer, keys: &[u8], signers: &[u8]) -> Offer {
    offer.claim.keys = keys.iter().copied().map(dnskey).collect();
    offer.claim.keys.sort();
    let (zone, rtype) = (&offer.claim.zone, Type::DNSKEY.0.to_be_bytes());
    let times = [EPOCH + 400 * DAY, EPOCH - DAY].map(|time| (time as u32).to_be_bytes());
    let sign = |&key: &u8| {
        let tag = crate::anchor::tag(&dnskey(key)).to_be_bytes();
        let fixed = [15, zone.label_count() as u8, 0, 0, 0, 0];
        let head = [
            &rtype,
            &fixed[..],
            times.as_flattened(),
            &tag,
            zone.as_wire(),
        ]
        .concat();
        let mut data = head.clone();
        for key in &offer.claim.keys {
            let rest = [0, 1, 0, 0, 0, 0, 0, key.len() as u8];
            data.extend([zone.as_wire(), &rtype, &rest, key].concat());
        }
        [&head, pair(key).sign(&data).as_ref()].concat()
    };
    offer.signatures = signers.iter().map(sign).collect();
    offer
}
