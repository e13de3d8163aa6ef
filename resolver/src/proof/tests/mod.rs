//! A model of a zone, which knows the truth and makes chains of each kind.

mod replies;
mod store;

use std::collections::{BTreeMap, BTreeSet};

use transport::dnssec::{Budget, Keys, TypeBitmap, nsec3_hash};
use transport::{Name, Record, Type};

use super::Proofs;
use crate::signer::{KEY_SIGNING, Key};

const NOW: u32 = 1_000_000;

/// With each kind of name: data, alias, empty, wildcard, DNAME and delegation.
const NAMES: &[(&str, &[Type])] = &[
    ("", &[Type::SOA, Type::NS]),
    ("host", &[Type::A]),
    ("alias", &[Type::CNAME]),
    ("a.b.empty", &[Type::A]),
    ("*.wild", &[Type::A]),
    ("real.wild", &[Type::TXT]),
    ("old", &[Type::DNAME]),
    ("signed", &[Type::NS, Type::DS]),
    ("unsigned", &[Type::NS]),
    ("cut.hollow", &[Type::NS]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Nsec,
    Nsec3(u16),
    OptOut,
}

/// A name in `z.`.
fn name(relative: &str) -> Name {
    let text = format!("{relative}.z");
    text.trim_start_matches('.').parse().unwrap()
}

fn key() -> Key {
    Key::new(&name(""), &[1; 32], KEY_SIGNING).unwrap()
}

fn signed(record: Record) -> Vec<Record> {
    let signature = key().sign(std::slice::from_ref(&record), &(0..2 * NOW));
    vec![record, signature]
}

fn soa() -> Vec<Record> {
    signed("z. 900 SOA a. b. 1 2 3 4 600".parse().unwrap())
}

fn verify(authority: &[Record]) -> Proofs<'_> {
    let keys = Keys::trusting(&name(""), std::slice::from_ref(key().dnskey()));
    Proofs::verify(&keys, authority, NOW, &mut Budget::new()).unwrap()
}

struct Model(BTreeMap<Name, Vec<Type>>);

impl Model {
    fn new(names: &[(&str, &[Type])]) -> Self {
        Self(names.iter().map(|(n, t)| (name(n), t.to_vec())).collect())
    }

    /// Each link, with its signature.
    fn chain(&self, kind: Kind) -> Vec<Vec<Record>> {
        let bitmap = |name: &Name| TypeBitmap::encode(self.types(name).iter().copied());
        let link = |owner, rtype, data: Vec<u8>| signed(Record::new(owner, rtype, 800, data));
        let iterations = match kind {
            Kind::Nsec3(iterations) => iterations,
            Kind::OptOut => 0,
            Kind::Nsec => {
                let pairs = self.0.keys().zip(self.0.keys().cycle().skip(1));
                let data = |owner, next: &Name| [next.as_wire(), &bitmap(owner)].concat();
                let links = pairs.map(|(a, b)| link(a.clone(), Type::NSEC, data(a, b)));
                return links.collect();
            }
        };
        let opt_out = kind == Kind::OptOut;
        let listed = (self.0.keys()).filter(|owner| !opt_out || self.types(owner) != [Type::NS]);
        let names: BTreeSet<Name> = listed.flat_map(Name::ancestors).collect();
        let hashed: BTreeMap<[u8; 20], Name> = (names.into_iter().skip(1))
            .map(|name| (nsec3_hash(name.as_wire(), b"salt", iterations), name))
            .collect();
        let [high, low] = iterations.to_be_bytes();
        let head = [1, opt_out.into(), high, low, 4];
        let pairs = hashed.iter().zip(hashed.keys().cycle().skip(1));
        let links = pairs.map(|((hash, owner), next)| {
            let data = [&head[..], b"salt\x14", next, &bitmap(owner)].concat();
            let label = data_encoding::BASE32HEX_NOPAD.encode(hash);
            link(name(&label), Type::NSEC3, data)
        });
        links.collect()
    }

    fn types(&self, name: &Name) -> &[Type] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    fn exists(&self, name: &Name) -> bool {
        self.0.keys().any(|owner| owner.is_within(name))
    }

    /// What the zone's server answers: `Some(true)` for NXDOMAIN, `Some(false)` for NODATA.
    fn denial(&self, name: &Name, qtype: Type) -> Option<bool> {
        let has = |name: &Name, rtype| self.types(name).contains(&rtype);
        let is_cut = |name: &Name| has(name, Type::NS) && !has(name, Type::SOA);
        let mut above = name.ancestors().skip(1);
        let elsewhere = match qtype {
            Type::DS => has(name, Type::SOA),
            _ => is_cut(name),
        };
        if elsewhere || above.any(|above| is_cut(&above) || has(&above, Type::DNAME)) {
            return None;
        }
        let encloser = name.ancestors().find(|name| self.exists(name)).unwrap();
        let source = match encloser == *name {
            true => encloser,
            false => encloser.child(b"*").unwrap(),
        };
        let has_data = has(&source, qtype) || has(&source, Type::CNAME);
        (!has_data).then(|| !self.exists(&source))
    }
}

/// Questions at, beside and below every name of the model.
fn questions() -> Vec<(Name, Type)> {
    let known = NAMES.iter().map(|(relative, _)| name(relative));
    let known = known.flat_map(|name| name.ancestors().collect::<Vec<_>>());
    let mut all = BTreeSet::new();
    for name in known.filter(|name| !name.is_root()) {
        let deep = name.child(b"n").unwrap().child(b"m").unwrap();
        all.extend([&b"0"[..], b"*", b"zz"].map(|label| name.child(label).unwrap()));
        all.extend([name, deep]);
    }
    let each = |name: Name| [Type::A, Type::MX, Type::DS].map(|qtype| (name.clone(), qtype));
    all.into_iter().flat_map(each).collect()
}
