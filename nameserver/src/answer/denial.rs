//! Picks the NSEC (RFC 4035, 3.1.3) or NSEC3 (RFC 5155, 7.2) records that prove an absence.

use transport::{Type, suffixes};

use super::Responder;
use crate::zone::{Chain, NameBuffer, Node, Nsec3Chain};

impl<'z> Responder<'z, '_, '_> {
    /// `name` does not exist, and neither does a wildcard at its closest encloser.
    #[inline]
    pub(super) fn prove_no_name(&mut self, name: &[u8], encloser: Node<'z>) {
        match self.chain() {
            Chain::None => {}
            Chain::Nsec(chain) => {
                self.add_proof(chain.at_or_before(name));
                if let Some(wildcard) = NameBuffer::lower(b"\x01*", encloser.name) {
                    self.add_proof(chain.at_or_before(&wildcard));
                }
            }
            Chain::Nsec3(chain) => {
                let proven = self.prove_encloser(chain, name, encloser.name.len());
                self.add_proof(chain.covering_wildcard(proven));
            }
        }
    }

    /// `name` does not exist, so the wildcard at `encloser` applies.
    pub(super) fn prove_expansion(&mut self, name: &[u8], encloser: Node<'z>) {
        match self.chain() {
            Chain::None => {}
            Chain::Nsec(chain) => self.add_proof(chain.at_or_before(name)),
            Chain::Nsec3(chain) => {
                self.add_proof(chain.find(next_closer(name, encloser.name.len())).node);
            }
        }
    }

    /// `node` lacks the type asked for. If it is a wildcard in use, `encloser` is its parent.
    #[inline]
    pub(super) fn prove_no_data(&mut self, node: Node<'z>, encloser: Option<Node<'z>>) {
        match self.chain() {
            Chain::None => {}
            Chain::Nsec(_) if node.rrset(Type::NSEC).is_some() => self.add_proof(node.offset),
            Chain::Nsec(chain) => self.add_proof(chain.at_or_before(node.name)),
            Chain::Nsec3(chain) => {
                if let Some(encloser) = encloser {
                    self.add_proof(chain.find(encloser.name).node);
                }
                self.prove_encloser(chain, node.name, node.name.len());
            }
        }
    }

    /// Adds the closest provable encloser proof (RFC 5155, 7.2.1), and gives that encloser, which
    /// has at most `longest` bytes. With opt-out, a name that exists may have no NSEC3 record.
    fn prove_encloser<'n>(
        &mut self,
        chain: &Nsec3Chain,
        name: &'n [u8],
        longest: usize,
    ) -> &'n [u8] {
        let apex = self.zone.origin().as_wire().len();
        let mut encloser = name;
        for candidate in suffixes(name).filter(|rest| (apex..=longest).contains(&rest.len())) {
            encloser = candidate;
            let found = chain.find(candidate);
            if found.matches {
                self.add_proof(found.node);
                break;
            }
        }
        if encloser.len() < name.len() {
            self.add_proof(chain.find(next_closer(name, encloser.len())).node);
        }
        encloser
    }

    #[inline]
    fn chain(&self) -> &'z Chain {
        if self.dnssec {
            self.zone.chain()
        } else {
            &Chain::None
        }
    }

    fn add_proof(&mut self, node: u32) {
        if !self.proofs.contains(&node) {
            self.proofs.push(node);
        }
    }
}

/// The ancestor of `name` that is one label longer than its encloser.
fn next_closer(name: &[u8], encloser_length: usize) -> &[u8] {
    let longer = suffixes(name).take_while(|rest| rest.len() > encloser_length);
    longer.last().unwrap_or(name)
}
