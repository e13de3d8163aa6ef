//! The state that runs from line to line: origin, owner and TTL.

mod directives;

use std::io::Read;
use std::mem;
use std::path::Path;
use std::sync::Arc;

use super::generate::Generator;
use super::lexer::{self, Line};
use super::note::{self, excerpt};
use super::words::Words;
use super::{Entry, Error, Note, Parser, Step, Summary, data, mistakes};
use crate::{Class, Name, Soa, Type};

/// A TTL with the top bit set counts as zero (RFC 2181, 8).
const MAX_TTL: u32 = i32::MAX as u32;

/// Sets of one owner whose TTL is remembered. Real names have a dozen; each record searches them.
const MAX_SETS: usize = 64;

type Callback<'a> = &'a mut dyn FnMut(Entry<'_>) -> Step;

pub(super) struct Reader<'a> {
    each: Callback<'a>,
    lenient: bool,
    /// The zone's main file; `None` for text, which may include nothing.
    top: Option<&'a Arc<Path>>,
    summary: Summary,
    pub(super) first_origin: Option<Name>,
    origin: Name,
    /// In wire form; empty before the first owner.
    owner: Vec<u8>,
    previous_owner: Vec<u8>,
    /// Whether `$ORIGIN` has changed since the owner was written.
    origin_moved: bool,
    default_ttl: Option<u32>,
    last_ttl: Option<u32>,
    /// The type, covered type and TTL of each set since the owner last changed.
    sets: Vec<(Type, [u8; 2], u32)>,
    data: Vec<u8>,
    depth: usize,
    generator: Generator,
}

/// Where a record or directive starts.
#[derive(Clone, Copy)]
struct Place<'a> {
    file: &'a Arc<Path>,
    line: u32,
}

impl Place<'_> {
    fn note(self, text: impl Into<String>) -> Note {
        Note::new(self.file.clone(), self.line, text)
    }
}

/// What stands between the owner and the data.
#[derive(Clone, Copy)]
struct Header {
    ttl: Option<u32>,
    rtype: Type,
}

impl<'a> Reader<'a> {
    pub(super) fn new(
        parser: &Parser,
        zone: Name,
        top: Option<&'a Arc<Path>>,
        each: Callback<'a>,
    ) -> Self {
        Self {
            each,
            lenient: parser.lenient,
            top,
            first_origin: None,
            origin: zone.clone(),
            summary: Summary {
                zone,
                warnings: Vec::new(),
                files: Vec::from_iter(top.cloned()),
            },
            owner: Vec::new(),
            previous_owner: Vec::new(),
            origin_moved: false,
            default_ttl: parser.default_ttl,
            last_ttl: None,
            sets: Vec::new(),
            data: Vec::new(),
            depth: 0,
            generator: Generator::default(),
        }
    }

    pub(super) fn run(mut self, file: &Arc<Path>, input: &mut dyn Read) -> Result<Summary, Error> {
        self.read(file, input)?;
        Ok(self.summary)
    }

    pub(super) fn read(&mut self, file: &Arc<Path>, input: &mut dyn Read) -> Result<(), Error> {
        lexer::for_each_line(file, input, |line| self.line(file, line))
    }

    #[inline]
    fn line(&mut self, file: &Arc<Path>, line: Line<'_>) -> Result<(), Error> {
        let place = Place {
            file,
            line: line.number,
        };
        let mut words = Words::new(line);
        if line.text.starts_with(b"$") {
            self.directive(place, &mut words)?;
        } else {
            let header = self.record(place, line, &mut words);
            let header = header.map_err(|text| Note::new(file.clone(), words.line_number(), text));
            if let Some(header) = header? {
                self.deliver(place, header)
                    .map_err(|text| place.note(text))?;
            }
        }
        self.warn_of_missing_dot(place, &words);
        Ok(())
    }

    /// Leaves the record in `self.owner` and `self.data`. `None` if the line is to be passed over.
    #[inline]
    fn record(
        &mut self,
        place: Place<'_>,
        line: Line<'_>,
        words: &mut Words<'_>,
    ) -> Step<Option<Header>> {
        if !line.is_indented() {
            let word = words.string("owner")?;
            self.set_owner(place, word, words)?;
        } else if self.owner.is_empty() {
            return Err(
                "the first record has no owner; its line must not start with a blank".into(),
            );
        } else if mem::take(&mut self.origin_moved) {
            let owner = Name::from_checked(&self.owner);
            self.warn(place, || {
                format!("a line without an owner keeps {owner}, although the origin has changed")
            });
        }
        // `dig axfr` prints the signatures of the transfer among the records.
        if words.peek(1) == Some(b"ANY") && words.peek(2) == Some(b"TSIG") {
            return Ok(None);
        }
        let header = self.header(place, words);
        let header = header.map_err(|cause| cause + mistakes::hint(line, words, true))?;
        let data = self.read_data(header.rtype, words);
        data.map_err(|cause| cause + mistakes::hint(line, words, false))?;
        if let Some(text) = mistakes::in_text(header.rtype, &self.data, words) {
            self.warn(place, || text.into());
        }
        if !line.is_plain
            && let Some(text) = mistakes::in_foreign_bytes(&self.owner, header.rtype, words)
        {
            self.warn(place, || text);
        }
        Ok(Some(header))
    }

    #[inline]
    fn set_owner<'w>(&mut self, place: Place<'_>, word: &'w [u8], words: &mut Words<'w>) -> Step {
        mem::swap(&mut self.owner, &mut self.previous_owner);
        self.owner.clear();
        words.push_name("owner", word, &self.origin, false, &mut self.owner)?;
        if self.owner != self.previous_owner {
            self.sets.clear();
        }
        self.origin_moved = false;
        if word == b"IN" || word.starts_with(b"#") || word.starts_with(b"//") {
            self.warn(place, || {
                let hint = "indent a line that has no owner, and start a comment with ';'";
                format!("{} is read as the owner; {hint}", excerpt(word))
            });
        }
        Ok(())
    }

    /// The TTL and the class are optional, and come in either order.
    #[inline]
    fn header(&mut self, place: Place<'_>, words: &mut Words<'_>) -> Step<Header> {
        let (mut ttl, mut has_class) = (None, false);
        loop {
            if ttl.is_none() && matches!(words.peek(0), Some([b'0'..=b'9', ..])) {
                ttl = Some(self.ttl(place, words)?);
                continue;
            }
            let rtype = match words.word("record type")? {
                b"IN" if !has_class => None,
                b"A" => Some(Type::A),
                b"AAAA" => Some(Type::AAAA),
                b"NS" => Some(Type::NS),
                word => type_or_class(word, has_class)?,
            };
            match rtype {
                Some(rtype) => return Ok(Header { ttl, rtype }),
                None => has_class = true,
            }
        }
    }

    #[inline]
    fn ttl(&mut self, place: Place<'_>, words: &mut Words<'_>) -> Step<u32> {
        let ttl = words.period("TTL")?;
        Ok(self.limit_ttl(place, ttl))
    }

    #[inline]
    fn limit_ttl(&mut self, place: Place<'_>, ttl: u32) -> u32 {
        if ttl <= MAX_TTL {
            return ttl;
        }
        self.warn(place, || {
            format!("the TTL {ttl} is above {MAX_TTL}, and counts as 0")
        });
        0
    }

    #[inline]
    fn read_data(&mut self, rtype: Type, words: &mut Words<'_>) -> Step {
        self.data.clear();
        data::parse(rtype, words, &self.origin, self.lenient, &mut self.data)
            .map_err(|cause| format!("{rtype} record: {cause}"))
    }

    /// Settles the TTL as BIND does, and hands the record over.
    #[inline]
    fn deliver(&mut self, place: Place<'_>, Header { ttl, rtype }: Header) -> Step {
        let ttl = match ttl.or(self.default_ttl).or(self.last_ttl) {
            Some(ttl) => ttl,
            None => self.adopt_soa_minimum(place, rtype)?,
        };
        let ttl = self.ttl_of_set(place, rtype, ttl);
        self.last_ttl = Some(ttl);
        (self.each)(Entry {
            zone: &self.summary.zone,
            owner: &self.owner,
            rtype,
            ttl,
            data: &self.data,
            file: place.file,
            line: place.line,
        })
    }

    /// Before RFC 2308 brought `$TTL`, the SOA's last number was the default.
    fn adopt_soa_minimum(&mut self, place: Place<'_>, rtype: Type) -> Step<u32> {
        let soa = Soa::from_data(&self.data).filter(|_| rtype == Type::SOA);
        let soa = soa.ok_or("the record has no TTL, and no $TTL line comes before it")?;
        let ttl = self.limit_ttl(place, soa.minimum);
        self.warn(place, || {
            format!("there is no $TTL line, so records without a TTL take the SOA's {ttl}")
        });
        Ok(*self.default_ttl.insert(ttl))
    }

    /// A set has one TTL (RFC 2181, 5.2). Among an owner's adjoining lines, the first holds.
    #[inline]
    fn ttl_of_set(&mut self, place: Place<'_>, rtype: Type, ttl: u32) -> u32 {
        let covers = match (rtype, self.data.first_chunk()) {
            (Type::RRSIG | Type::SIG, Some(&covers)) => covers,
            _ => [0; 2],
        };
        let mut sets = self.sets.iter();
        let Some(&(.., first)) = sets.find(|set| (set.0, set.1) == (rtype, covers)) else {
            if self.sets.len() < MAX_SETS {
                self.sets.push((rtype, covers, ttl));
            }
            return ttl;
        };
        if first != ttl {
            self.warn(place, || {
                format!("the TTL {ttl} gives way to the {first} of the {rtype} record before it")
            });
        }
        first
    }

    #[inline]
    fn warn_of_missing_dot(&mut self, place: Place<'_>, words: &Words<'_>) {
        if let Some((word, name)) = &words.missing_dot {
            self.warn(place, || mistakes::describe_missing_dot(word, name));
        }
    }

    #[cold]
    fn warn(&mut self, place: Place<'_>, text: impl FnOnce() -> String) {
        note::warn(&mut self.summary.warnings, || place.note(text()));
    }
}

/// The type that `word` names, or `None` for the class IN.
fn type_or_class(word: &[u8], has_class: bool) -> Step<Option<Type>> {
    if let Some(rtype) = Type::from_text(word) {
        if rtype.is_meta() {
            return Err(format!("the type {rtype} has no place in a zone"));
        }
        return Ok(Some(rtype));
    }
    match Class::from_text(word).filter(|_| !has_class) {
        Some(Class::IN) => Ok(None),
        Some(class) => Err(format!("the class is {class}; only IN is served")),
        None => Err(format!("{} is not a record type", excerpt(word))),
    }
}
