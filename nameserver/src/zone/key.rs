//! Sort keys, whose byte order is the canonical order of names (RFC 4034, 6.1).
//!
//! A key holds the labels below the origin, from right to left and in lower case, each ended by a
//! zero byte. The bytes 0 and 1 inside a label become 1 1 and 1 2. An ancestor's key is a prefix.

use smallvec::SmallVec;

/// Room for the key of any name, so that making one never allocates.
pub(super) type Key = SmallVec<[u8; 2 * transport::MAX_NAME + 2]>;

/// Replaces `key` with that of `name`, which lies within an origin of `origin_length` bytes.
#[inline]
pub(super) fn write(key: &mut Key, name: &[u8], origin_length: usize) {
    let (mut starts, mut count, mut at) = ([0u8; 128], 0, 0);
    while at + origin_length < name.len() {
        starts[count] = at as u8;
        count += 1;
        at += 1 + usize::from(name[at]);
    }
    key.clear();
    for &start in starts[..count].iter().rev() {
        let start = usize::from(start);
        let label = &name[start + 1..=start + usize::from(name[start])];
        if label.iter().all(|byte| *byte > 1) {
            key.extend_from_slice(label);
        } else {
            for &byte in label {
                match byte {
                    0 | 1 => key.extend_from_slice(&[1, byte + 1]),
                    _ => key.push(byte),
                }
            }
        }
        key.push(0);
    }
    key.make_ascii_lowercase();
}

/// Appends the wire form of the name that has this key.
pub(super) fn append_name(out: &mut Vec<u8>, key: &[u8], origin: &[u8]) {
    for label in key.rsplit(|byte| *byte == 0).skip(1) {
        let start = out.len();
        out.push(0);
        let mut bytes = label.iter();
        while let Some(&byte) = bytes.next() {
            out.push(match byte {
                1 => bytes.next().map_or(0, |escaped| escaped - 1),
                _ => byte,
            });
        }
        out[start] = (out.len() - start - 1) as u8;
    }
    out.extend_from_slice(origin);
}

/// The first bytes as a number that sorts like the key, to settle most comparisons at once.
#[inline]
pub(super) fn prefix(key: &[u8]) -> u64 {
    let (mut bytes, length) = ([0; 8], key.len().min(8));
    bytes[..length].copy_from_slice(&key[..length]);
    u64::from_be_bytes(bytes)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use transport::Name;

    use super::*;

    fn names() -> impl Strategy<Value = Name> {
        let byte = prop::sample::select(&[0u8, 1, 2, b'*', b'A', b'Z', b'_', b'a', 255][..]);
        vec(vec(byte, 1..4), 0..4).prop_map(|labels| {
            let origin: Name = "example.".parse().unwrap();
            labels
                .iter()
                .fold(origin, |name, label| name.child(label).unwrap())
        })
    }

    fn key_of(name: &Name) -> Key {
        let mut key = Key::new();
        write(&mut key, name.as_wire(), 9);
        key
    }

    proptest! {
        #[test]
        fn keys_sort_as_names_do(a in names(), b in names()) {
            let (ours, theirs) = (key_of(&a), key_of(&b));
            prop_assert_eq!((prefix(&ours), &ours).cmp(&(prefix(&theirs), &theirs)), a.cmp(&b));
        }

        #[test]
        fn a_key_gives_its_name_back_in_lower_case(name in names()) {
            let mut wire = Vec::new();
            append_name(&mut wire, &key_of(&name), b"\x07example\0");
            prop_assert_eq!(wire, name.to_lowercase().as_wire().to_vec());
        }
    }
}
