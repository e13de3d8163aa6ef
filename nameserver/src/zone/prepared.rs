//! Referrals and the SOA of negative answers, compressed ahead of time.
//!
//! A block is written as if the question were its owner, and as if it came straight after that
//! question. For a longer question, every pointer in it moves by the same number of bytes.

use transport::{Class, Flags, Full, HEADER, Opcode, Section, Type, UDP_PAYLOAD, Writer};

use super::{Node, View, Zone, is_within};

#[derive(Default)]
pub(super) struct Prepared {
    bytes: Vec<u8>,
    pointers: Vec<u16>,
    glue: Vec<Glue>,
    /// The unsigned SOA, the signed SOA, then each delegation, then an end mark.
    starts: Vec<Start>,
}

/// Where a block starts in each list.
#[derive(Clone, Copy)]
struct Start {
    bytes: usize,
    pointers: usize,
    glue: usize,
    /// Zero if the records are too large to be worth it.
    count: u16,
}

/// A name server with addresses in the zone.
#[derive(Clone, Copy)]
pub(crate) struct Glue {
    pub(crate) node: u32,
    /// Where its name is in the message.
    pub(crate) name_at: u16,
    /// It lies within the delegation, so a referral is no use without it (RFC 9471).
    pub(crate) required: bool,
}

pub(crate) struct Block<'z> {
    count: u16,
    bytes: &'z [u8],
    pointers: &'z [u16],
    /// The required ones first.
    pub(crate) glue: &'z [Glue],
}

impl Block<'_> {
    /// Writes the block after a question that is `shift` bytes longer than its owner.
    #[inline]
    pub(crate) fn write(&self, writer: &mut Writer<'_>, shift: u16) -> Result<(), Full> {
        let written = writer.raw(Section::Authority, self.count, self.bytes)?;
        for &at in self.pointers {
            let pointer = &mut written[usize::from(at)..][..2];
            let moved = u16::from_be_bytes([pointer[0], pointer[1]]) + shift;
            pointer.copy_from_slice(&moved.to_be_bytes());
        }
        Ok(())
    }
}

impl Zone {
    #[inline]
    pub(crate) fn negative_block(&self, signatures: bool) -> Option<Block<'_>> {
        self.prepared.block(usize::from(signatures))
    }

    #[inline]
    pub(crate) fn referral_block(&self, cut: &Node<'_>) -> Option<Block<'_>> {
        self.prepared.block(2 + cut.number as usize)
    }

    /// The SOA as negative answers carry it (RFC 2308, 3).
    pub(crate) fn negative_soa(&self, signatures: bool) -> impl Iterator<Item = View<'_>> {
        let apex = self.apex();
        let set = apex.rrset(Type::SOA).into_iter();
        set.flat_map(move |set| set.views(apex.name, signatures))
            .map(|view| View {
                ttl: view.ttl.min(self.soa.minimum),
                ..view
            })
    }
}

impl Prepared {
    pub(super) fn of(zone: &Zone) -> Self {
        let (mut prepared, mut message) = (Self::default(), Vec::new());
        for signatures in [false, true] {
            prepared.add(
                zone,
                zone.apex(),
                zone.negative_soa(signatures),
                &mut message,
            );
        }
        for cut in zone.nodes_from(0).filter(Node::is_cut) {
            let servers = cut.rrset(Type::NS).into_iter();
            let servers = servers.flat_map(|set| set.views(cut.name, false));
            prepared.add(zone, cut, servers, &mut message);
        }
        prepared.starts.push(prepared.next_start());
        prepared.bytes.shrink_to_fit();
        prepared.pointers.shrink_to_fit();
        prepared.glue.shrink_to_fit();
        prepared.starts.shrink_to_fit();
        prepared
    }

    fn next_start(&self) -> Start {
        Start {
            bytes: self.bytes.len(),
            pointers: self.pointers.len(),
            glue: self.glue.len(),
            count: 0,
        }
    }

    fn add<'z>(
        &mut self,
        zone: &Zone,
        owner: Node<'_>,
        records: impl Iterator<Item = View<'z>>,
        message: &mut Vec<u8>,
    ) {
        let mut start = self.next_start();
        let mut writer = Writer::new(message, 0, Opcode::QUERY, Flags::NONE, UDP_PAYLOAD.into());
        writer.question(owner.name, Type::NS, Class::IN);
        let mut written = smallvec::SmallVec::<[(usize, View<'z>); 16]>::new();
        for record in records {
            written.push((writer.position(), record));
            if record.write(&mut writer, Section::Authority).is_err() {
                return self.starts.push(start);
            }
        }
        writer.finish();

        let base = HEADER + owner.name.len() + 4;
        self.bytes.extend_from_slice(&message[base..]);
        for (at, record) in written {
            let data_at = self.note_pointer(message, at, base) + 10;
            if record.rtype == Type::SOA {
                let mailbox_at = self.note_pointer(message, data_at, base);
                self.note_pointer(message, mailbox_at, base);
            } else if record.rtype == Type::NS {
                self.note_pointer(message, data_at, base);
                let host = zone.find_target(record.data);
                let host = host.filter(|host| host.addresses().next().is_some());
                self.glue.extend(host.map(|host| Glue {
                    node: host.offset,
                    name_at: match message[data_at..] {
                        [high @ 0xc0..=0xff, low, ..] => u16::from_be_bytes([high & 0x3f, low]),
                        _ => data_at as u16,
                    },
                    required: is_within(host.name, owner.name),
                }));
            }
            start.count += 1;
        }
        self.glue[start.glue..].sort_by_key(|glue| !glue.required);
        self.starts.push(start);
    }

    /// Notes the pointer that ends the name at `at`, if any, and gives the end of the name.
    fn note_pointer(&mut self, message: &[u8], mut at: usize, base: usize) -> usize {
        loop {
            match message[at] {
                0 => return at + 1,
                0xc0.. => {
                    self.pointers.push((at - base) as u16);
                    return at + 2;
                }
                length => at += 1 + usize::from(length),
            }
        }
    }

    #[inline]
    fn block(&self, index: usize) -> Option<Block<'_>> {
        let (start, end) = (self.starts.get(index)?, self.starts.get(index + 1)?);
        (start.count > 0).then(|| Block {
            count: start.count,
            bytes: &self.bytes[start.bytes..end.bytes],
            pointers: &self.pointers[start.pointers..end.pointers],
            glue: &self.glue[start.glue..end.glue],
        })
    }
}
