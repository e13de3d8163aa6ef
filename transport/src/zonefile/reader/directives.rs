//! `$ORIGIN`, `$TTL`, `$INCLUDE` and `$GENERATE`.

use std::fs::File;
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Place, Reader};
use crate::Name;
use crate::zonefile::lexer::Line;
use crate::zonefile::note::excerpt;
use crate::zonefile::words::Words;
use crate::zonefile::{Error, Step, scalars};

/// Files open at once. Real zones nest two or three deep; a loop ends here.
const MAX_INCLUDE_DEPTH: usize = 16;

/// `$INCLUDE` lines followed in one zone. Depth alone would allow exponential work.
const MAX_INCLUDES: usize = 10_000;

impl Reader<'_> {
    pub(super) fn directive(
        &mut self,
        place: Place<'_>,
        words: &mut Words<'_>,
    ) -> Result<(), Error> {
        let refuse = |cause: String| place.note(cause);
        let word = words.word("directive").map_err(refuse)?;
        match &word.to_ascii_uppercase()[..] {
            b"$ORIGIN" => self.change_origin(words),
            b"$TTL" => self.ttl(place, words).and_then(|ttl| {
                self.default_ttl = Some(ttl);
                words.finish()
            }),
            b"$GENERATE" => self.generate(place, words),
            b"$INCLUDE" => {
                let (path, file, origin) = self.open_include(place, words).map_err(refuse)?;
                return self.include(&path, file, origin);
            }
            _ => Err(format!(
                "{} is none of $ORIGIN, $TTL, $INCLUDE and $GENERATE",
                excerpt(word)
            )),
        }
        .map_err(refuse)
    }

    fn read_origin(&self, words: &mut Words<'_>) -> Step<Name> {
        let mut wire = Vec::new();
        words.name("origin", &self.origin, &mut wire)?;
        words.finish()?;
        Ok(Name::from_checked(&wire))
    }

    fn change_origin(&mut self, words: &mut Words<'_>) -> Step {
        self.origin = self.read_origin(words)?;
        self.origin_moved = self.origin.as_wire() != self.owner;
        self.first_origin.get_or_insert_with(|| self.origin.clone());
        Ok(())
    }

    fn open_include(
        &self,
        place: Place<'_>,
        words: &mut Words<'_>,
    ) -> Step<(Arc<Path>, File, Name)> {
        let top = self.top.ok_or("$INCLUDE is allowed only in a file")?;
        let mut name = Vec::new();
        scalars::push_unescaped(words.string("file name")?, &mut name)?;
        let shown = excerpt(&name);
        let name = String::from_utf8(name).map_err(|_| format!("{shown} is not UTF-8"))?;
        let origin = match words.is_empty() {
            true => self.origin.clone(),
            false => self.read_origin(words)?,
        };
        if self.depth == MAX_INCLUDE_DEPTH {
            return Err(format!(
                "$INCLUDE is nested more than {MAX_INCLUDE_DEPTH} deep; does a file include itself?"
            ));
        }
        if self.summary.files.len() > MAX_INCLUDES {
            return Err(format!("a zone may include at most {MAX_INCLUDES} files"));
        }
        // BIND and NSD start at their zone folder or the working one, Knot at the including file.
        let places = [top.parent(), place.file.parent(), Some(Path::new(""))];
        let mut paths = places.iter().flatten().map(|folder| folder.join(&name));
        let path: PathBuf = (paths.find(|path| path.exists()))
            .ok_or_else(|| format!("cannot include {shown}: there is no such file"))?;
        // Opening a pipe could block for ever, and a device may never end.
        if !path.is_file() {
            return Err(format!("cannot include {shown}: it is not a regular file"));
        }
        let file = File::open(&path).map_err(|cause| format!("cannot include {shown}: {cause}"))?;
        Ok((path.into(), file, origin))
    }

    /// The origin and the owner come back afterwards (RFC 1035, 5.1). As in BIND, `$TTL` does not.
    fn include(&mut self, path: &Arc<Path>, mut file: File, origin: Name) -> Result<(), Error> {
        self.summary.files.push(path.clone());
        let outer = (mem::replace(&mut self.origin, origin), self.owner.clone());
        self.sets.clear();
        self.depth += 1;
        self.read(path, &mut file)?;
        self.depth -= 1;
        self.sets.clear();
        self.origin_moved = false;
        (self.origin, self.owner) = outer;
        Ok(())
    }

    /// `$GENERATE range owner [ttl] [class] type data`. It leaves the current owner alone.
    fn generate(&mut self, place: Place<'_>, words: &mut Words<'_>) -> Step {
        let range = self.generator.range(words.word("range")?)?;
        let owner_template = words.word("owner")?;
        let header = self.header(place, words)?;
        let data_template = words.string("data")?;
        let quoted = words.was_quoted();
        (words.finish()).map_err(|cause| cause + "; quote data that has several words")?;

        let outer = (mem::take(&mut self.owner), mem::take(&mut self.sets));
        let (mut owner, mut data, mut spans) = (Vec::new(), Vec::new(), Vec::new());
        for (index, value) in range.enumerate() {
            (self.generator).expand(owner_template, false, value, &mut owner)?;
            (self.generator).expand(data_template, quoted, value, &mut data)?;
            data.push(b'\n');
            let mut words = Words::new(Line::of(&data, &mut spans)?);
            self.set_owner(place, &owner, &mut words)?;
            self.read_data(header.rtype, &mut words)?;
            self.deliver(place, header)?;
            if index == 0 {
                self.warn_of_missing_dot(place, &words);
            }
        }
        (self.owner, self.sets) = outer;
        Ok(())
    }
}
