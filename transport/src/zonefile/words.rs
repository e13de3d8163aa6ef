//! A cursor over the words of one logical line.

use super::Step;
use super::lexer::{Line, Span};
use super::note::excerpt;
use super::{mistakes, scalars};
use crate::Name;

pub(super) struct Words<'a> {
    line: Line<'a>,
    next: usize,
    /// The first relative name that looks as if it was meant to be absolute, and its reading.
    pub(super) missing_dot: Option<(&'a [u8], Name)>,
}

impl<'a> Words<'a> {
    #[inline]
    pub(super) fn new(line: Line<'a>) -> Self {
        Self {
            line,
            next: 0,
            missing_dot: None,
        }
    }

    #[inline]
    fn text(&self, span: &Span) -> &'a [u8] {
        &self.line.text[span.start as usize..span.end as usize]
    }

    fn last(&self) -> Option<&'a Span> {
        self.line.spans.get(self.next.checked_sub(1)?)
    }

    /// The line of the word that was taken last.
    pub(super) fn line_number(&self) -> u32 {
        let row = self.last().map_or(0, |span| span.row);
        self.line.number.saturating_add(row)
    }

    #[inline]
    pub(super) fn remaining(&self) -> usize {
        self.line.spans.len() - self.next
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.remaining() == 0
    }

    /// The unquoted word `ahead` places after the next one.
    #[inline]
    pub(super) fn peek(&self, ahead: usize) -> Option<&'a [u8]> {
        let span = self.line.spans.get(self.next + ahead)?;
        (!span.quoted).then(|| self.text(span))
    }

    /// Takes the next word if it is `word`.
    #[inline]
    pub(super) fn skip(&mut self, word: &[u8]) -> bool {
        let found = self.peek(0) == Some(word);
        self.next += usize::from(found);
        found
    }

    /// The next word, quoted or not. `what` names it in errors.
    #[inline]
    pub(super) fn string(&mut self, what: &str) -> Step<&'a [u8]> {
        let span = self.line.spans.get(self.next);
        let span = span.ok_or_else(|| format!("the {what} is missing"))?;
        self.next += 1;
        Ok(self.text(span))
    }

    /// The next word, which must not be quoted.
    #[inline]
    pub(super) fn word(&mut self, what: &str) -> Step<&'a [u8]> {
        let word = self.string(what)?;
        if self.was_quoted() {
            return Err(format!("the {what} {} must not be quoted", excerpt(word)));
        }
        Ok(word)
    }

    /// A quoted word that touches the one before it, as in `key="value"`.
    pub(super) fn attached_string(&mut self) -> Option<&'a [u8]> {
        let (last, span) = (self.last()?, self.line.spans.get(self.next)?);
        (span.quoted && span.start == last.end + 1).then(|| {
            self.next += 1;
            self.text(span)
        })
    }

    #[inline]
    pub(super) fn was_quoted(&self) -> bool {
        self.last().is_some_and(|span| span.quoted)
    }

    /// Whether a comment starts right after the last word, with no blank between.
    pub(super) fn was_cut_by_comment(&self) -> bool {
        (self.last()).is_some_and(|span| self.line.text.get(span.end as usize) == Some(&b';'))
    }

    /// Reads the next word with `read`. `expected` completes "the {what} ... is not".
    #[inline]
    pub(super) fn value<T>(
        &mut self,
        what: &str,
        expected: &str,
        read: impl FnOnce(&'a [u8]) -> Option<T>,
    ) -> Step<T> {
        let word = self.word(what)?;
        read(word).ok_or_else(|| format!("the {what} {} is not {expected}", excerpt(word)))
    }

    /// A decimal number up to `max`.
    #[inline]
    pub(super) fn number(&mut self, what: &str, max: u32) -> Step<u32> {
        let word = self.word(what)?;
        let number = scalars::decimal(word).filter(|&number| number <= max);
        number.ok_or_else(|| {
            let word = excerpt(word);
            format!("the {what} {word} is not a number from 0 to {max}")
        })
    }

    /// Seconds, with or without units.
    #[inline]
    pub(super) fn period(&mut self, what: &str) -> Step<u32> {
        let expected = "a time below 2^32 seconds, such as 3600 or 1h30m";
        self.value(what, expected, scalars::period)
    }

    /// Appends the next word as a name in wire form.
    #[inline]
    pub(super) fn name(&mut self, what: &str, origin: &Name, out: &mut Vec<u8>) -> Step {
        let word = self.word(what)?;
        self.push_name(what, word, origin, true, out)
    }

    /// Appends `word` as a name in wire form. `is_target` is false for an owner.
    #[inline]
    pub(super) fn push_name(
        &mut self,
        what: &str,
        word: &'a [u8],
        origin: &Name,
        is_target: bool,
        out: &mut Vec<u8>,
    ) -> Step {
        let start = out.len();
        let relative = scalars::push_name(word, origin, out)
            .map_err(|cause| format!("the {what} {} is not valid: {cause}", excerpt(word)))?;
        let labels = &out[start..start + relative];
        if self.missing_dot.is_none() && mistakes::lacks_dot(word, labels, origin, is_target) {
            self.missing_dot = Some((word, Name::from_checked(&out[start..])));
        }
        Ok(())
    }

    /// Refuses whatever is left.
    #[inline]
    pub(super) fn finish(&mut self) -> Step {
        if self.is_empty() {
            return Ok(());
        }
        let word = excerpt(self.string("rest")?);
        let hint = if word.starts_with("'#") || word.starts_with("'//") {
            "; a comment starts with ';'"
        } else {
            ""
        };
        Err(format!("unexpected {word} at the end{hint}"))
    }

    /// Every word of the line, whether taken or not.
    pub(super) fn all(&self) -> impl Iterator<Item = &'a [u8]> {
        self.line.spans.iter().map(|span| self.text(span))
    }
}
