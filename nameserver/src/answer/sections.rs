//! Puts stored records into a reply.

use smallvec::SmallVec;
use transport::{Full, HEADER, Name, Section, Type, Writer};

use super::Responder;
use crate::zone::{Glue, Node, RRset, is_within};

/// Hosts whose addresses are looked up as a courtesy. The root has 13.
const MAX_OPTIONAL_HOSTS: usize = 16;

impl<'z> Responder<'z, '_, '_> {
    /// Writes an RRset, with its signatures if they are wanted.
    #[inline]
    pub(super) fn write_rrset(
        &mut self,
        section: Section,
        owner: &[u8],
        set: RRset<'_>,
    ) -> Result<(), Full> {
        // The types of RFC 1035 that hold names are compressed; the rest is copied as it is.
        let has_names = matches!(set.rtype.0, 2..=9 | 12 | 14 | 15);
        if !has_names && owner.len() > 1 && self.question.ends_with(owner) {
            let shift = self.question.len() - owner.len();
            if shift == 0 || is_within(self.question, owner) {
                return copy(
                    self.writer,
                    section,
                    set,
                    self.dnssec,
                    (HEADER + shift) as u16,
                );
            }
        }
        let mut records = set.views(owner, self.dnssec);
        self.writer
            .all_or_none(|writer| records.try_for_each(|record| record.write(writer, section)))
    }

    pub(super) fn write_signatures(&mut self, owner: &[u8], node: Node<'_>) -> Result<(), Full> {
        let sets = node.rrsets().filter(|set| set.rtype != Type::NSEC3);
        sets.flat_map(|set| set.views(owner, true))
            .filter(|record| record.rtype == Type::RRSIG)
            .try_for_each(|record| record.write(self.writer, Section::Answer))
    }

    /// The SOA, then the proofs.
    #[inline]
    pub(super) fn write_negative(&mut self) -> Result<(), Full> {
        let zone = self.zone;
        match zone.negative_block(self.dnssec).filter(|_| self.is_empty()) {
            Some(block) => block.write(self.writer, self.shift(zone.origin().as_wire()))?,
            None => zone
                .negative_soa(self.dnssec)
                .try_for_each(|record| record.write(self.writer, Section::Authority))?,
        }
        self.write_proofs()
    }

    pub(super) fn refer(&mut self, cut: Node<'z>) -> Result<(), Full> {
        let Some(block) = self.zone.referral_block(&cut).filter(|_| self.is_empty()) else {
            return self.refer_unprepared(cut);
        };
        let shift = self.shift(cut.name);
        block.write(self.writer, shift)?;
        self.write_delegation_proof(cut)?;
        for &Glue {
            node,
            name_at,
            required,
        } in block.glue
        {
            let host = self.zone.node(node);
            let signatures = self.dnssec && host.is_visible();
            for set in host.addresses() {
                let written = copy(
                    self.writer,
                    Section::Additional,
                    set,
                    signatures,
                    name_at + shift,
                );
                if required {
                    written?;
                }
            }
        }
        Ok(())
    }

    /// A referral at the end of a chain of aliases, or one too large to have been prepared.
    fn refer_unprepared(&mut self, cut: Node<'z>) -> Result<(), Full> {
        let Some(servers) = cut.rrset(Type::NS) else {
            return Ok(());
        };
        let mut records = servers.views(cut.name, false);
        records.try_for_each(|record| record.write(self.writer, Section::Authority))?;
        self.write_delegation_proof(cut)?;
        let inside = |target: &&[u8]| is_within(target, cut.name);
        for target in servers.targets().filter(inside) {
            self.write_addresses(target, true)?;
        }
        let siblings = servers.targets().filter(|target| !inside(target));
        self.write_optional(siblings, true);
        Ok(())
    }

    /// RFC 4035, 3.1.4.
    fn write_delegation_proof(&mut self, cut: Node<'z>) -> Result<(), Full> {
        if self.dnssec {
            match cut.rrset(Type::DS) {
                Some(set) => self.write_rrset(Section::Authority, cut.name, set)?,
                None => self.prove_no_data(cut, None),
            }
        }
        self.write_proofs()
    }

    /// Adds the addresses of the hosts that an answer names, as far as they fit.
    pub(super) fn write_optional_addresses(&mut self, set: RRset<'z>) {
        self.write_optional(set.targets(), set.rtype == Type::NS);
    }

    /// Adds what the zone has for the targets of SVCB or HTTPS records (RFC 9460, 4.1), until the
    /// reply is full. `node` holds `set`, and may be a wildcard that stands in for `name`.
    #[inline(never)]
    pub(super) fn write_services(
        &mut self,
        name: &[u8],
        node: Node<'z>,
        set: RRset<'z>,
    ) -> Result<(), Full> {
        let mut done = SmallVec::<[&[u8]; MAX_OPTIONAL_HOSTS]>::new();
        for record in set.views(&[], false).take(MAX_OPTIONAL_HOSTS) {
            let Some((priority, rest)) = record.data.split_first_chunk() else {
                continue;
            };
            let is_alias = *priority == [0, 0];
            let found = match Name::wire_length(rest) {
                // The root stands for the owner, or in an alias for no service (2.5).
                Ok(1) => (!is_alias).then_some((name, node)),
                Ok(length) => {
                    (self.zone.find_target(&rest[..length])).map(|host| (host.name, host))
                }
                Err(_) => None,
            };
            let Some((owner, host)) = found else {
                continue;
            };
            if !host.is_visible() || host.is_cut() || done.contains(&owner) {
                continue;
            }
            done.push(owner);
            let next = host.rrset(set.rtype).filter(|_| is_alias && owner != name);
            for set in next.into_iter().chain(host.addresses()) {
                self.write_rrset(Section::Additional, owner, set)?;
            }
        }
        Ok(())
    }

    fn write_optional(&mut self, targets: impl Iterator<Item = &'z [u8]>, glue: bool) {
        let mut done: [&[u8]; MAX_OPTIONAL_HOSTS] = [&[]; MAX_OPTIONAL_HOSTS];
        for (index, target) in targets.take(MAX_OPTIONAL_HOSTS).enumerate() {
            let repeated = done[..index]
                .iter()
                .any(|old| old.eq_ignore_ascii_case(target));
            if !repeated && self.write_addresses(target, glue).is_err() {
                return;
            }
            done[index] = target;
        }
    }

    /// `glue` allows addresses at or below a delegation, which are not ours to vouch for.
    fn write_addresses(&mut self, target: &[u8], glue: bool) -> Result<(), Full> {
        let host = self.zone.find_target(target);
        let Some(host) = host.filter(|host| glue || host.is_visible() && !host.is_cut()) else {
            return Ok(());
        };
        host.addresses()
            .try_for_each(|set| self.write_rrset(Section::Additional, host.name, set))
    }

    #[inline]
    pub(super) fn write_proofs(&mut self) -> Result<(), Full> {
        for index in 0..self.proofs.len() {
            let node = self.zone.node(self.proofs[index]);
            if let Some(set) = node.rrset(self.zone.chain().rtype()) {
                self.write_rrset(Section::Authority, node.name, set)?;
            }
        }
        Ok(())
    }

    /// How much longer the question is than one of its ancestors.
    #[inline]
    fn shift(&self, ancestor: &[u8]) -> u16 {
        (self.question.len() - ancestor.len()) as u16
    }
}

/// Copies an RRset whose owner is already in the message, at `owner_at`.
#[inline]
fn copy(
    writer: &mut Writer<'_>,
    section: Section,
    set: RRset<'_>,
    signatures: bool,
    owner_at: u16,
) -> Result<(), Full> {
    let (count, bytes) = set.wire(signatures);
    let mut rest = writer.raw(section, count, bytes)?;
    if usize::from(owner_at) != HEADER {
        while let Some((head, tail)) = rest.split_first_chunk_mut::<12>() {
            head[..2].copy_from_slice(&(0xc000 | owner_at).to_be_bytes());
            rest = &mut tail[u16::from_be_bytes([head[10], head[11]]).into()..];
        }
    }
    Ok(())
}
