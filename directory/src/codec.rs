//! The envelope of all that is sent or stored: one byte of version, then borsh.

use borsh::{BorshDeserialize, BorshSerialize};

const VERSION: u8 = 1;

pub(crate) fn encode(value: &impl BorshSerialize) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    value
        .serialize(&mut bytes)
        .expect("a Vec takes any write, and no list has 2^32 items");
    bytes
}

pub(crate) fn size(value: &impl BorshSerialize) -> usize {
    borsh::object_length(value).unwrap_or(usize::MAX)
}

/// `None` for another version, and for bytes that are malformed, short or left over.
pub(crate) fn decode<T: BorshDeserialize>(bytes: &[u8]) -> Option<T> {
    borsh::from_slice(bytes.strip_prefix(&[VERSION])?).ok()
}
