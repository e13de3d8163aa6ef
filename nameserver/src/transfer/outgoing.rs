//! The messages of a transfer to a secondary, each made when the last has been sent.

use std::iter::{self, Peekable};
use std::sync::Arc;

use transport::{
    Class, Ede, Edns, Flags, MAX_MESSAGE, Message, Name, Opcode, Protocol, Query, Rcode, Record,
    Request, Section, Tsig, Type, Writer,
};

use super::quota::Permit;
use super::{Version, is_newer, unix_time};
use crate::handler::Refusal;
use crate::zone::View;

/// A message ends once it has this many bytes: names beyond cannot be pointed to.
const MESSAGE_TARGET: usize = 0x3f00;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Offer {
    /// The client is up to date, or has to come back over TCP (RFC 1995, 2).
    SoaOnly,
    Whole,
    /// The journal from this step on.
    Steps(usize),
}

impl Offer {
    pub(crate) fn choose(request: &Request<'_>, version: &Version) -> Result<Self, Refusal> {
        let streams = !matches!(request.protocol, Protocol::Udp | Protocol::Https);
        if request.query.qtype == Type::AXFR {
            let refusal = Refusal(
                Rcode::NOTIMP,
                Ede::NOT_SUPPORTED,
                "AXFR needs TCP, TLS or QUIC",
            );
            return if streams {
                Ok(Self::Whole)
            } else {
                Err(refusal)
            };
        }
        let message = Message::decode(request.query.bytes()).ok();
        let theirs = message.and_then(|message| message.authority.first()?.soa());
        let theirs = theirs.ok_or(Refusal(
            Rcode::FORMERR,
            Ede::OTHER,
            "IXFR needs an SOA record",
        ))?;
        let ours = version.zone.soa().serial;
        if !streams || theirs.serial == ours || is_newer(theirs.serial, ours) {
            return Ok(Self::SoaOnly);
        }
        let first = version
            .journal
            .iter()
            .rposition(|step| step.from_serial == theirs.serial);
        Ok(first.map_or(Self::Whole, Self::Steps))
    }
}

pub(crate) struct Outgoing {
    id: u16,
    flags: Flags,
    /// Only the first message has it.
    question: Option<(Name, Type)>,
    /// Every message has it, so that it can be padded, but only the first has its options.
    edns: Option<Edns>,
    records: Peekable<Box<dyn Iterator<Item = Record> + Send>>,
    tsig: Option<Box<Tsig>>,
    _permit: Permit,
}

impl Outgoing {
    pub(crate) fn new(
        query: &Query<'_>,
        version: Arc<Version>,
        offer: Offer,
        tsig: Option<Box<Tsig>>,
        edns: Option<Edns>,
        permit: Permit,
    ) -> Self {
        let soa = version.zone.soa_record();
        let body: Box<dyn Iterator<Item = Record> + Send> = match offer {
            Offer::Steps(first) => Box::new(changes(&version, first)),
            _ => Box::new(contents(version)),
        };
        let records: Box<dyn Iterator<Item = Record> + Send> =
            Box::new(iter::once(soa.clone()).chain(body).chain([soa]));
        Self {
            id: query.id,
            flags: Flags::QR | Flags::AA | query.flags & Flags::RD,
            question: Some((crate::zone::to_name(query.name_wire()), query.qtype)),
            edns,
            records: records.peekable(),
            tsig,
            _permit: permit,
        }
    }
}

fn changes(version: &Version, first: usize) -> impl Iterator<Item = Record> + use<> {
    let steps = Vec::from(&version.journal[first..]).into_iter();
    steps.flat_map(|step| (0..step.records.len()).map(move |index| step.records[index].clone()))
}

fn contents(version: Arc<Version>) -> impl Iterator<Item = Record> {
    let mut offset = 0;
    let nodes = iter::from_fn(move || {
        let node = version.zone.nodes_from(offset).next()?;
        offset = node.end;
        let records = node.records().filter(|record| record.rtype != Type::SOA);
        Some(records.map(View::to_record).collect::<Vec<_>>())
    });
    nodes.flatten()
}

impl Iterator for Outgoing {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        self.records.peek()?;
        let mut message = Vec::with_capacity(MESSAGE_TARGET + 1024);
        let limit = MAX_MESSAGE - self.tsig.as_ref().map_or(0, |tsig| tsig.overhead());
        let mut writer = Writer::new(&mut message, self.id, Opcode::QUERY, self.flags, limit);
        if let Some((name, qtype)) = self.question.take() {
            writer.question(name.as_wire(), qtype, Class::IN);
        }
        if let Some(edns) = &mut self.edns {
            writer.set_edns(edns);
            edns.options.clear();
        }
        // Any one record fits an empty message, since the size of an RRset is limited.
        while writer.position() < MESSAGE_TARGET {
            let written = |record: &Record| writer.record(Section::Answer, record).is_ok();
            if self.records.next_if(written).is_none() {
                break;
            }
        }
        writer.finish();
        if let Some(tsig) = &mut self.tsig {
            tsig.sign(&mut message, unix_time());
        }
        Some(message)
    }
}
