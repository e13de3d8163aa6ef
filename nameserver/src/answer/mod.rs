//! The answer to a query from one zone: RFC 1034, 4.3.2, as RFC 4592 and RFC 6672 amend it.
//!
//! Nothing here allocates.

mod denial;
mod sections;

use smallvec::SmallVec;
use transport::{Flags, Full, Query, Rcode, Section, Type, Writer};

use crate::zone::{NameBuffer, Node, RRset, View, Zone, is_within};

/// CNAME and DNAME steps in one answer. A resolver picks up a longer chain where we stop.
/// Each step may lengthen a chain of compression pointers, and some parsers follow only 16.
const MAX_CHAIN: usize = 12;

/// What was answered, in the terms by which responses count as identical for rate limiting.
#[derive(Clone, Copy)]
pub(crate) struct Outcome<'z> {
    pub(crate) kind: Kind,
    /// The node that decided it: the name, wildcard, DNAME or delegation, or else the zone.
    pub(crate) subject: &'z [u8],
    pub(crate) truncated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Data,
    /// Aliases that lead to no data here, so the answer is the same for nearly every type.
    Alias,
    NoData,
    NoName,
    Referral,
}

/// Writes the answer to `query`, whose name is within `zone`. A chain of aliases is followed
/// while `is_ours` says that the next name belongs to the same zone.
#[inline]
pub(crate) fn answer<'z>(
    zone: &'z Zone,
    query: &Query<'_>,
    writer: &mut Writer<'_>,
    is_ours: impl Fn(&[u8]) -> bool,
) -> Outcome<'z> {
    let mut responder = Responder {
        zone,
        question: query.lower_name(),
        qtype: query.qtype,
        dnssec: query.dnssec_ok() && zone.is_signed(),
        first_record: writer.position(),
        writer,
        proofs: SmallVec::new(),
        dnames: SmallVec::new(),
        outcome: Outcome {
            kind: Kind::Data,
            subject: zone.origin().as_wire(),
            truncated: false,
        },
    };
    if responder.respond(is_ours).is_err() {
        responder.writer.truncate();
        responder.outcome.truncated = true;
    }
    responder.outcome
}

struct Responder<'z, 'r, 'w> {
    zone: &'z Zone,
    /// In lower case, as are all names here.
    question: &'r [u8],
    qtype: Type,
    dnssec: bool,
    first_record: usize,
    writer: &'r mut Writer<'w>,
    /// Nodes whose NSEC or NSEC3 record is still to go in the authority section.
    proofs: SmallVec<[u32; 32]>,
    /// Nodes whose DNAME is in the answer section.
    dnames: SmallVec<[u32; 32]>,
    outcome: Outcome<'z>,
}

/// The next name of a chain: the labels kept from the last one, and what follows them.
type Alias<'z> = (usize, &'z [u8]);

impl<'z> Responder<'z, '_, '_> {
    #[inline]
    fn respond(&mut self, is_ours: impl Fn(&[u8]) -> bool) -> Result<(), Full> {
        match self.step(self.question)? {
            Some(alias) => self.follow(alias, is_ours),
            None => Ok(()),
        }
    }

    #[inline(never)]
    fn follow(
        &mut self,
        mut alias: Alias<'z>,
        is_ours: impl Fn(&[u8]) -> bool,
    ) -> Result<(), Full> {
        let mut seen = SmallVec::<[NameBuffer; MAX_CHAIN]>::new();
        while seen.len() < MAX_CHAIN {
            let last = seen.last().map_or(self.question, |name| name);
            let Some(name) = NameBuffer::lower(&last[..alias.0], alias.1) else {
                break;
            };
            let looped = *name == *self.question || seen.iter().any(|old| **old == *name);
            if looped || !is_ours(&name) {
                break;
            }
            match self.step(&name)? {
                Some(next) => alias = next,
                None => return Ok(()),
            }
            seen.push(name);
        }
        self.write_proofs()
    }

    /// Answers for one name. Either the reply is complete, or the name is an alias.
    #[inline]
    fn step(&mut self, name: &[u8]) -> Result<Option<Alias<'z>>, Full> {
        let node = self.zone.closest(name);
        let exact = node.name.len() == name.len();
        // The DS set is the only data at a cut that belongs to the parent (RFC 4035, 3.1.4.1).
        if node.is_cut() && !(exact && self.qtype == Type::DS) {
            self.decide(Kind::Referral, node.name);
            return self.refer(node).map(|()| None);
        }
        self.writer.set_flags(Flags::AA);
        if exact {
            return self.answer_from(name, node, None);
        }
        if node.has_dname() {
            return self.redirect(name, node);
        }
        if let Some(wildcard) = self.zone.wildcard_of(&node) {
            self.prove_expansion(name, node);
            return self.answer_from(name, wildcard, Some(node));
        }
        self.decide(Kind::NoName, self.zone.origin().as_wire());
        self.writer.set_rcode(Rcode::NXDOMAIN);
        self.prove_no_name(name, node);
        self.write_negative().map(|()| None)
    }

    /// `encloser` is the parent of `node` if that is a wildcard which stands in for `name`.
    #[inline]
    fn answer_from(
        &mut self,
        name: &[u8],
        node: Node<'z>,
        encloser: Option<Node<'z>>,
    ) -> Result<Option<Alias<'z>>, Full> {
        if let Some(set) = self.select(&node) {
            self.decide(Kind::Data, node.name);
            self.outcome.kind = Kind::Data;
            if self.qtype == Type::RRSIG {
                self.write_signatures(name, node)?;
            } else if self.qtype != Type::DNAME || !self.has_sent_dname(name, &node) {
                self.write_rrset(Section::Answer, name, set)?;
            }
            self.write_proofs()?;
            match self.qtype {
                Type::NS | Type::MX | Type::SRV => self.write_optional_addresses(set),
                Type::SVCB | Type::HTTPS => _ = self.write_services(name, node, set),
                _ => {}
            }
            return Ok(None);
        }
        if let Some(set) = node.rrset(Type::CNAME) {
            self.decide(Kind::Alias, node.name);
            self.write_rrset(Section::Answer, name, set)?;
            return Ok(set.first().map(|alias| (0, alias.data)));
        }
        self.decide(Kind::NoData, node.name);
        self.prove_no_data(node, encloser);
        self.write_negative().map(|()| None)
    }

    #[inline]
    fn select(&self, node: &Node<'z>) -> Option<RRset<'z>> {
        let mut sets = node.rrsets().filter(|set| set.rtype != Type::NSEC3);
        match self.qtype {
            // RFC 8482, 4.1: one RRset is answer enough.
            Type::ANY => {
                let sets = sets.filter(|set| set.count > 0);
                sets.min_by_key(|set| set.rtype == Type::NSEC)
            }
            Type::RRSIG => sets.find(RRset::is_signed),
            qtype => sets.find(|set| set.rtype == qtype && set.count > 0),
        }
    }

    /// A chain may end at a DNAME that it went through, and no RRset is repeated (RFC 2181, 5.5).
    fn has_sent_dname(&self, name: &[u8], node: &Node<'z>) -> bool {
        node.name == name && self.dnames.contains(&node.offset)
    }

    /// RFC 6672, 3.2.
    fn redirect(&mut self, name: &[u8], node: Node<'z>) -> Result<Option<Alias<'z>>, Full> {
        self.decide(Kind::Alias, node.name);
        let set = node.rrset(Type::DNAME);
        let Some((set, dname)) = set.and_then(|set| Some((set, set.first()?))) else {
            return Ok(None);
        };
        if !self.dnames.contains(&node.offset) {
            self.dnames.push(node.offset);
            self.write_rrset(Section::Answer, node.name, set)?;
        }
        let kept = name.len() - node.name.len();
        let Some(target) = NameBuffer::lower(&name[..kept], dname.data) else {
            self.writer.set_rcode(Rcode::YXDOMAIN);
            return self.write_proofs().map(|()| None);
        };
        let cname = View {
            owner: name,
            rtype: Type::CNAME,
            ttl: dname.ttl,
            data: &target,
        };
        cname.write(self.writer, Section::Answer)?;
        let endless = is_within(dname.data, node.name);
        if endless || matches!(self.qtype, Type::CNAME | Type::ANY) {
            return self.write_proofs().map(|()| None);
        }
        Ok(Some((kept, dname.data)))
    }

    /// The first name of a chain decides the outcome, but for whether the chain ends in data.
    #[inline]
    fn decide(&mut self, kind: Kind, subject: &'z [u8]) {
        if self.is_empty() {
            (self.outcome.kind, self.outcome.subject) = (kind, subject);
        }
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.writer.position() == self.first_record
    }
}
