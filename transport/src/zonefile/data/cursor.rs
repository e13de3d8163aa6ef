//! Walks wire data field by field, and writes its text if that is wanted.

use std::fmt::{self, Display, Write};
use std::mem;

use crate::Name;

/// Checking and printing are one walk, so what passes the check can be printed.
pub(super) struct Cursor<'a> {
    data: &'a [u8],
    text: Option<&'a mut String>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(data: &'a [u8], text: Option<&'a mut String>) -> Self {
        Self { data, text }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.data.is_empty()
    }

    pub(super) fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.data.split_off(..count)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    pub(super) fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// Bytes that follow their one-byte length.
    pub(super) fn counted(&mut self) -> Option<&'a [u8]> {
        let length = self.u8()?;
        self.take(length.into())
    }

    pub(super) fn rest(&mut self) -> &'a [u8] {
        mem::take(&mut self.data)
    }

    /// Writes one word.
    pub(super) fn put(&mut self, word: impl Display) -> Option<()> {
        let Some(text) = &mut self.text else {
            return Some(());
        };
        let blank = if text.is_empty() { "" } else { " " };
        write!(text, "{blank}{word}").ok()
    }

    /// Reads a value and writes it as one word.
    pub(super) fn copy<T: Display>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<()> {
        let value = read(self)?;
        self.put(value)
    }

    pub(super) fn copy_name(&mut self) -> Option<()> {
        let wire = self.take(Name::wire_length(self.data).ok()?)?;
        self.put(fmt::from_fn(|f| Name::from_checked(wire).fmt(f)))
    }
}

/// A string in quotes, with nothing but printable ASCII in it.
pub(super) fn quoted(bytes: &[u8]) -> impl Display {
    fmt::from_fn(move |f| {
        f.write_char('"')?;
        for &byte in bytes {
            match byte {
                b'"' | b'\\' => write!(f, "\\{}", char::from(byte))?,
                b' '..=b'~' => f.write_char(char::from(byte))?,
                _ => write!(f, "\\{byte:03}")?,
            }
        }
        f.write_char('"')
    })
}

/// `items` with `separator` between them.
pub(super) fn joined<T: Display>(
    items: impl Iterator<Item = T> + Clone,
    separator: &str,
) -> impl Display {
    fmt::from_fn(move |f| {
        let mut items = items.clone().enumerate();
        items.try_for_each(|(index, item)| {
            write!(f, "{}{item}", if index == 0 { "" } else { separator })
        })
    })
}
