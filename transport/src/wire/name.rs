//! Absolute domain names.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::{fmt, io, iter};

use smallvec::SmallVec;

use super::NameError;

/// The longest name in wire form (RFC 1035, 2.3.4).
pub const MAX_NAME: usize = 255;
const MAX_LABEL: usize = 63;

/// An absolute name in uncompressed wire form.
///
/// It keeps its letter case, but compares and hashes without it, and sorts in the canonical order
/// of RFC 4034, 6.1. Names of up to 32 bytes need no allocation.
#[derive(Clone)]
pub struct Name(SmallVec<[u8; 32]>);

/// A name in wire form and each of its ancestors, ending with the root.
#[inline]
pub fn suffixes(wire: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    iter::successors(Some(wire), |rest| match *rest.first()? {
        0 => None,
        length => rest.get(1 + usize::from(length)..),
    })
}

impl Name {
    /// The name `.`.
    pub fn root() -> Self {
        Self(SmallVec::from_slice(&[0]))
    }

    /// Reads the uncompressed name at the start of `bytes`. What follows it is ignored.
    pub fn from_wire(bytes: &[u8]) -> Result<Self, NameError> {
        Ok(Self::from_checked(&bytes[..Self::wire_length(bytes)?]))
    }

    /// The length of the uncompressed name at the start of `bytes`.
    #[inline]
    pub fn wire_length(bytes: &[u8]) -> Result<usize, NameError> {
        let mut at = 0;
        while at < MAX_NAME {
            match usize::from(*bytes.get(at).ok_or(NameError::Truncated)?) {
                0 => return Ok(at + 1),
                length @ ..=MAX_LABEL => at += 1 + length,
                _ => return Err(NameError::LabelTooLong),
            }
        }
        Err(NameError::TooLong)
    }

    pub(crate) fn from_checked(wire: &[u8]) -> Self {
        Self(SmallVec::from_slice(wire))
    }

    /// The wire form, in the name's own letter case.
    #[inline]
    pub fn as_wire(&self) -> &[u8] {
        &self.0
    }

    /// The same name in lower case, whose wire form is canonical.
    pub fn to_lowercase(&self) -> Self {
        let mut lower = self.clone();
        // Length bytes are at most 63, below every letter.
        lower.0.make_ascii_lowercase();
        lower
    }

    /// Whether this is `.`.
    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// Whether the first label is `*`.
    pub fn is_wildcard(&self) -> bool {
        self.0.starts_with(b"\x01*")
    }

    /// The labels from left to right, without the root's empty one.
    pub fn labels(&self) -> impl Iterator<Item = &[u8]> + Clone {
        suffixes(&self.0)
            .map(|rest| &rest[1..=usize::from(rest[0])])
            .filter(|label| !label.is_empty())
    }

    /// The number of labels; 0 for the root.
    pub fn label_count(&self) -> usize {
        self.labels().count()
    }

    /// The name without its first label.
    pub fn parent(&self) -> Option<Self> {
        suffixes(&self.0).nth(1).map(Self::from_checked)
    }

    /// This name, then each ancestor up to the root.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> {
        suffixes(&self.0).map(Self::from_checked)
    }

    /// The last `count` labels, or the whole name if it has fewer.
    pub fn suffix(&self, count: usize) -> Self {
        let skip = self.label_count().saturating_sub(count);
        suffixes(&self.0)
            .nth(skip)
            .map_or_else(Self::root, Self::from_checked)
    }

    /// Whether this name is `zone` or lies below it.
    pub fn is_within(&self, zone: &Self) -> bool {
        suffixes(&self.0)
            .find(|rest| rest.len() <= zone.0.len())
            .is_some_and(|rest| rest.eq_ignore_ascii_case(&zone.0))
    }

    /// Whether this name lies strictly below `zone`.
    pub fn is_below(&self, zone: &Self) -> bool {
        self.0.len() > zone.0.len() && self.is_within(zone)
    }

    /// The name with `label` in front.
    pub fn child(&self, label: &[u8]) -> Result<Self, NameError> {
        let mut wire = SmallVec::new();
        push_label(&mut wire, label)?;
        wire.extend_from_slice(&self.0);
        Self::from_labels(wire)
    }

    /// Swaps the ending `old` for `new`, as DNAME does. `None` if the name is not within `old`,
    /// or the result is too long.
    pub fn replace_suffix(&self, old: &Self, new: &Self) -> Option<Self> {
        if !self.is_within(old) {
            return None;
        }
        let mut wire = SmallVec::from_slice(&self.0[..self.0.len() - old.0.len()]);
        wire.extend_from_slice(&new.0);
        Self::from_labels(wire).ok()
    }

    fn from_labels(wire: SmallVec<[u8; 32]>) -> Result<Self, NameError> {
        if wire.len() > MAX_NAME {
            return Err(NameError::TooLong);
        }
        Ok(Self(wire))
    }
}

fn push_label(wire: &mut SmallVec<[u8; 32]>, label: &[u8]) -> Result<(), NameError> {
    match label.len() {
        0 => return Err(NameError::EmptyLabel),
        length @ ..=MAX_LABEL => wire.push(length as u8),
        _ => return Err(NameError::LabelTooLong),
    }
    wire.extend_from_slice(label);
    Ok(())
}

fn unescape(bytes: &mut impl Iterator<Item = u8>) -> Option<u8> {
    let first = bytes.next()?;
    if !first.is_ascii_digit() {
        return Some(first);
    }
    let digits = [first, bytes.next()?, bytes.next()?];
    str::from_utf8(&digits).ok()?.parse().ok()
}

/// Reads presentation form. The name is absolute with or without its final dot.
impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        if text == "." {
            return Ok(Self::root());
        }
        let (mut wire, mut label) = (SmallVec::new(), Vec::new());
        let mut bytes = text.bytes();
        while let Some(byte) = bytes.next() {
            match byte {
                b'.' => {
                    push_label(&mut wire, &label)?;
                    label.clear();
                }
                b'\\' => label.push(unescape(&mut bytes).ok_or(NameError::BadEscape)?),
                _ => label.push(byte),
            }
        }
        if !label.is_empty() || wire.is_empty() {
            push_label(&mut wire, &label)?;
        }
        wire.push(0);
        Self::from_labels(wire)
    }
}

/// Presentation form with the final dot. It holds only printable ASCII.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use fmt::Write;
        if self.is_root() {
            return f.pad(".");
        }
        let mut text = String::with_capacity(self.0.len());
        for label in self.labels() {
            for &byte in label {
                match byte {
                    b'.' | b'\\' | b'"' | b'(' | b')' | b';' | b'@' | b'$' => {
                        text.extend(['\\', char::from(byte)]);
                    }
                    b'!'..=b'~' => text.push(char::from(byte)),
                    _ => write!(text, "\\{byte:03}")?,
                }
            }
            text.push('.');
        }
        f.pad(&text)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for Name {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let mut buffer = [0; MAX_NAME];
        let lower = &mut buffer[..self.0.len()];
        lower.copy_from_slice(&self.0);
        lower.make_ascii_lowercase();
        state.write(lower);
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        let ours: SmallVec<[&[u8]; 8]> = self.labels().collect();
        let theirs: SmallVec<[&[u8]; 8]> = other.labels().collect();
        iter::zip(ours.iter().rev(), theirs.iter().rev())
            .map(|(a, b)| {
                let lower = u8::to_ascii_lowercase;
                a.iter().map(lower).cmp(b.iter().map(lower))
            })
            .find(|order| order.is_ne())
            .unwrap_or(ours.len().cmp(&theirs.len()))
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl serde::Serialize for Name {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Names in configs and JSON come out in lower case.
impl<'de> serde::Deserialize<'de> for Name {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let refuse = |cause: &dyn fmt::Display| {
            serde::de::Error::custom(format_args!("{text:?} is not a domain name: {cause}"))
        };
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(refuse(
                &"it has a space or a letter outside ASCII; use the xn-- form",
            ));
        }
        let name: Self = text.parse().map_err(|cause| refuse(&cause))?;
        Ok(name.to_lowercase())
    }
}

/// One length byte, then the wire form in lower case, so that equal names encode alike.
impl borsh::BorshSerialize for Name {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        writer.write_all(&[self.0.len() as u8])?;
        writer.write_all(self.to_lowercase().as_wire())
    }
}

impl borsh::BorshDeserialize for Name {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let mut buffer = [0; MAX_NAME];
        let wire = &mut buffer[..usize::from(u8::deserialize_reader(reader)?)];
        reader.read_exact(wire)?;
        if Self::wire_length(wire) != Ok(wire.len()) || wire.iter().any(u8::is_ascii_uppercase) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "not a canonical domain name",
            ));
        }
        Ok(Self::from_checked(wire))
    }
}
