//! One version of a zone: immutable, compact, and laid out to be copied into replies.
//!
//! Every name is a node in one byte arena, in canonical order, and a hash table of offsets finds
//! it. Empty non-terminals are nodes too, so the closest encloser is the first suffix found.

mod build;
mod chain;
mod key;
mod node;
mod prepared;
mod stage;

use std::hash::BuildHasher;
use std::iter;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use transport::{Name, Record, Soa, Type, suffixes};

pub(crate) use build::Findings;
pub(crate) use chain::{Chain, MAX_NSEC3_ITERATIONS, Nsec3Chain, parameters as nsec3_parameters};
pub(crate) use node::{Node, RRset, View};
pub(crate) use prepared::Glue;
pub(crate) use stage::{Fault, MAX_ZONE_BYTES, Place, Stage};

use prepared::Prepared;

pub(crate) struct Zone {
    origin: Name,
    arena: Box<[u8]>,
    index: HashTable<u32>,
    hasher: RandomState,
    soa: Soa,
    record_count: u64,
    signed: bool,
    chain: Chain,
    prepared: Prepared,
}

impl Zone {
    /// The zone's name, in lower case.
    #[inline]
    pub(crate) fn origin(&self) -> &Name {
        &self.origin
    }

    pub(crate) fn soa(&self) -> Soa {
        self.soa
    }

    pub(crate) fn record_count(&self) -> u64 {
        self.record_count
    }

    /// The bytes that its records take.
    pub(crate) fn size(&self) -> usize {
        self.arena.len()
    }

    /// Whether the SOA has a signature.
    #[inline]
    pub(crate) fn is_signed(&self) -> bool {
        self.signed
    }

    #[inline]
    pub(crate) fn chain(&self) -> &Chain {
        &self.chain
    }

    #[inline]
    pub(crate) fn apex(&self) -> Node<'_> {
        self.node(0)
    }

    #[inline]
    pub(crate) fn node(&self, offset: u32) -> Node<'_> {
        Node::read(&self.arena, offset)
    }

    /// The node with this lower-case name, whether or not queries may see it.
    #[inline]
    pub(crate) fn find(&self, name: &[u8]) -> Option<Node<'_>> {
        let matches = |offset: &u32| node::name_at(&self.arena, *offset) == name;
        let offset = self.index.find(self.hasher.hash_one(name), matches)?;
        Some(self.node(*offset))
    }

    /// The node that an NS, MX, SRV or CNAME record points to. `name` may be in any case.
    pub(crate) fn find_target(&self, name: &[u8]) -> Option<Node<'_>> {
        self.find(&NameBuffer::lower(name, &[])?)
    }

    /// The deepest node at or above a lower-case name that queries may see: the name itself, its
    /// closest encloser, or the delegation or DNAME that hides it.
    #[inline]
    pub(crate) fn closest(&self, name: &[u8]) -> Node<'_> {
        suffixes(name)
            .take_while(|rest| rest.len() > self.origin.as_wire().len())
            .find_map(|rest| self.find(rest).filter(Node::is_visible))
            .unwrap_or_else(|| self.apex())
    }

    /// The `*` child of a node.
    #[inline]
    pub(crate) fn wildcard_of(&self, node: &Node<'_>) -> Option<Node<'_>> {
        if !node.has_wildcard() {
            return None;
        }
        self.find(&NameBuffer::lower(b"\x01*", node.name)?)
    }

    /// Every node from `offset` on, in canonical order.
    pub(crate) fn nodes_from(&self, offset: u32) -> impl Iterator<Item = Node<'_>> {
        let read = |at: u32| ((at as usize) < self.arena.len()).then(|| self.node(at));
        iter::successors(read(offset), move |node| read(node.end))
    }

    /// Every record but the SOA.
    pub(crate) fn records(&self) -> impl Iterator<Item = View<'_>> {
        let all = self.nodes_from(0).flat_map(|node| node.records());
        all.filter(|record| record.rtype != Type::SOA)
    }

    pub(crate) fn soa_record(&self) -> Record {
        let mut records = self.apex().records();
        let soa = records.find(|record| record.rtype == Type::SOA);
        soa.expect("a zone is built only with an SOA").to_record()
    }

    /// An RRset followed by its signatures.
    pub(crate) fn rrset_records(&self, name: &Name, rtype: Type) -> Vec<Record> {
        let node = self.find_target(name.as_wire());
        let set = node.and_then(|node| node.rrset(rtype));
        let views = set
            .into_iter()
            .flat_map(|set| set.views(name.as_wire(), true));
        views.map(|view| view.to_record()).collect()
    }

    pub(crate) fn has_same_records(&self, other: &Self) -> bool {
        self.arena == other.arena
    }
}

/// A lower-case name on the stack.
pub(crate) struct NameBuffer {
    bytes: [u8; transport::MAX_NAME],
    length: usize,
}

impl NameBuffer {
    /// `head` followed by `tail`, unless that is too long for a name.
    #[inline]
    pub(crate) fn lower(head: &[u8], tail: &[u8]) -> Option<Self> {
        let (mut bytes, length) = ([0; transport::MAX_NAME], head.len() + tail.len());
        let name = bytes.get_mut(..length)?;
        name[..head.len()].copy_from_slice(head);
        name[head.len()..].copy_from_slice(tail);
        name.make_ascii_lowercase();
        Some(Self { bytes, length })
    }
}

impl std::ops::Deref for NameBuffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// Whether `name` is `ancestor` or lies below it, in any letter case.
#[inline]
pub(crate) fn is_within(name: &[u8], ancestor: &[u8]) -> bool {
    suffixes(name)
        .find(|rest| rest.len() <= ancestor.len())
        .is_some_and(|rest| rest.eq_ignore_ascii_case(ancestor))
}

/// A name from a zone, all of which were checked on the way in.
pub(crate) fn to_name(wire: &[u8]) -> Name {
    Name::from_wire(wire).unwrap_or_else(|_| Name::root())
}
