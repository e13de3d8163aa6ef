//! Proofs that a name or a type does not exist (RFC 4035, 5.4; RFC 5155, 8; RFC 6840, 4).
//!
//! `link` says what one NSEC or NSEC3 record shows of a name, and `rules` what each kind of answer
//! needs to have shown. The records come from a reply (`Proofs`) or from earlier ones (`Denials`).

mod link;
mod reply;
mod rules;
mod search;
mod store;
#[cfg(test)]
mod tests;

pub(crate) use reply::{Proofs, keep_own_side};
pub(crate) use rules::{NoDs, Proven};
pub(crate) use store::Denials;
