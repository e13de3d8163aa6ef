//! A bounds-checked cursor over a message, which undoes name compression.

use super::layout::{fits_after_names, name_fields};
use super::{Class, MAX_NAME, Name, NameError, Record, Type, WireError};

/// A name has at most 127 labels, so an honest sender needs no more pointers than that.
const MAX_POINTERS: usize = 127;

pub(crate) struct Reader<'a> {
    message: &'a [u8],
    pub(crate) at: usize,
}

/// What follows the owner of a record.
pub(crate) struct Fields<'a> {
    pub(crate) rtype: Type,
    pub(crate) class: Class,
    pub(crate) ttl: u32,
    pub(crate) data: &'a [u8],
}

impl<'a> Reader<'a> {
    #[inline]
    pub(crate) fn new(message: &'a [u8], at: usize) -> Self {
        Self { message, at }
    }

    #[inline]
    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], WireError> {
        let bytes = self
            .message
            .get(self.at..self.at + count)
            .ok_or(WireError::Truncated)?;
        self.at += count;
        Ok(bytes)
    }

    #[inline]
    pub(crate) fn u16(&mut self) -> Result<u16, WireError> {
        let bytes = self.take(2)?;
        Ok(u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    pub(crate) fn name(&mut self) -> Result<Name, WireError> {
        let (mut wire, mut length) = ([0; MAX_NAME], 0);
        let mut cursor = Self::new(self.message, self.at);
        let (mut pointers, mut earliest) = (0, self.at);
        loop {
            let first = cursor.take(1)?[0];
            if first >= 0xc0 {
                let target = usize::from(u16::from_be_bytes([first & 0x3f, cursor.take(1)?[0]]));
                if pointers == 0 {
                    self.at = cursor.at;
                }
                pointers += 1;
                if !(super::HEADER..earliest).contains(&target) || pointers > MAX_POINTERS {
                    return Err(WireError::BadPointer);
                }
                (cursor.at, earliest) = (target, target);
                continue;
            }
            if first > 63 {
                return Err(NameError::LabelTooLong.into());
            }
            let end = length + 1 + usize::from(first);
            let label = wire.get_mut(length..end).ok_or(NameError::TooLong)?;
            label[0] = first;
            label[1..].copy_from_slice(cursor.take(first.into())?);
            length = end;
            if first == 0 {
                if pointers == 0 {
                    self.at = cursor.at;
                }
                return Ok(Name::from_checked(&wire[..length]));
            }
        }
    }

    /// Steps over a name without following its pointer.
    #[inline]
    pub(crate) fn skip_name(&mut self) -> Result<(), WireError> {
        loop {
            match self.take(1)?[0] {
                0 => return Ok(()),
                length @ ..=63 => self.take(length.into())?,
                0xc0.. => return self.take(1).map(drop),
                _ => return Err(NameError::LabelTooLong.into()),
            };
        }
    }

    #[inline]
    pub(crate) fn fields(&mut self) -> Result<Fields<'a>, WireError> {
        let fixed = self.take(10)?;
        let word = |at: usize| u16::from_be_bytes([fixed[at], fixed[at + 1]]);
        Ok(Fields {
            rtype: Type(word(0)),
            class: Class(word(2)),
            ttl: u32::from(word(4)) << 16 | u32::from(word(6)),
            data: self.take(word(8).into())?,
        })
    }

    pub(crate) fn record(&mut self) -> Result<Record, WireError> {
        let name = self.name()?;
        let Fields {
            rtype,
            class,
            ttl,
            data,
        } = self.fields()?;
        // An update names a whole RRset with a record that has no data (RFC 2136, 2.4 and 2.5).
        let is_placeholder = data.is_empty() && matches!(class, Class::ANY | Class::NONE);
        let data = match name_fields(rtype, data) {
            Some(layout) if !is_placeholder => self.expand(rtype, data.len(), layout)?,
            _ => data.to_vec(),
        };
        Ok(Record {
            name,
            rtype,
            class,
            ttl,
            data,
        })
    }

    /// Copies the `length` bytes of data just read, with the names in them written out.
    fn expand(
        &self,
        rtype: Type,
        length: usize,
        (offset, names): (usize, usize),
    ) -> Result<Vec<u8>, WireError> {
        let mut inner = Self::new(&self.message[..self.at], self.at - length);
        let mut data = Vec::with_capacity(length + 32);
        data.extend_from_slice(inner.take(offset).map_err(|_| WireError::BadData)?);
        for _ in 0..names {
            data.extend_from_slice(inner.name()?.as_wire());
        }
        let rest = &inner.message[inner.at..];
        data.extend_from_slice(rest);
        if !fits_after_names(rtype, rest.len()) || data.len() > usize::from(u16::MAX) {
            return Err(WireError::BadData);
        }
        Ok(data)
    }
}
