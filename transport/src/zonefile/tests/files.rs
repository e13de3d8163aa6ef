use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::{assert_note, example, lines};
use crate::zonefile::encoding::CHUNK;
use crate::zonefile::{Error, read_text, read_zone};

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    fn read(&self, content: impl AsRef<[u8]>) -> Result<Vec<String>, Error> {
        let (records, _) = read_zone(&self.write("main", content), Some(&example()))?;
        Ok(lines(&records))
    }
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn saved_forms(text: &str) -> [Vec<u8>; 7] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.into(),
    ]
}

#[test]
fn encodings_and_line_endings_make_no_difference_wherever_a_chunk_ends() {
    let folder = Folder::new();
    for padding in (CHUNK / 2 - 18..CHUNK / 2).chain(CHUNK - 18..CHUNK) {
        let text = format!(";{}\na 1 TXT 🙂\n\nb 1 TXT é\n", " ".repeat(padding));
        let expected = folder.read(&text).unwrap();
        assert_eq!(expected.len(), 2);
        for saved in saved_forms(&text) {
            assert_eq!(folder.read(&saved).unwrap(), expected);
            assert_eq!(read_text(&folder.write("config", saved)).unwrap(), text);
        }
    }
}

#[test]
fn other_encodings_are_refused_with_the_line() {
    let folder = Folder::new();
    let cut_short = [&utf16("\u{feff}a\nb", u16::to_le_bytes)[..], b"c"].concat();
    for (content, line, cause) in [
        (&b"a\r\ncaf\xe9\r\n"[..], 2, "0xe9 is not UTF-8"),
        (b"\xff\xfe\0\0a\0\0\0", 1, "UTF-32"),
        (b"\xff\xfea\0\n\0\0\xd8a\0", 2, "UTF-16 text is damaged"),
        (&cut_short, 2, "cut short"),
        (b"\x1f\x8b\x08", 1, "gzip"),
    ] {
        let error = read_text(&folder.write("config", content)).unwrap_err();
        assert_note(&error, line, cause);
    }
}

#[test]
fn a_code_page_is_free_in_comments_and_warned_of_in_data() {
    let folder = Folder::new();
    let path = folder.write("main", b"; caf\xe9\na 1 TXT caf\xe9\n");
    let (records, summary) = read_zone(&path, Some(&example())).unwrap();
    assert_eq!(records[0].data, b"\x04caf\xe9");
    assert_eq!(summary.warnings.len(), 1);
    assert_note(&summary.warnings[0], 2, "is not UTF-8");
}

#[test]
fn an_include_gives_back_origin_and_owner_but_not_the_default_ttl() {
    let folder = Folder::new();
    folder.write("parts/one", "$TTL 2\nb NS @\n$ORIGIN x\n$INCLUDE two");
    folder.write("parts/two", "c NS @\n$INCLUDE parts/three");
    folder.write("parts/three", "d NS @");
    let read = folder.read("$TTL 1\na NS @\n$INCLUDE \"parts/one\" sub ; c\n MX 1 @");
    let expected = [
        "a.example. 1 NS example.",
        "b.sub.example. 2 NS sub.example.",
        "c.x.sub.example. 2 NS x.sub.example.",
        "d.x.sub.example. 2 NS x.sub.example.",
        "a.example. 2 MX 1 example.",
    ];
    assert_eq!(read.unwrap(), expected);
}

#[test]
fn an_error_names_the_file_that_holds_it() {
    let folder = Folder::new();
    let part = folder.write("part", "\n\na 1 A x");
    let error = folder.read("$INCLUDE part").unwrap_err();
    assert_eq!((&*error.file, error.line), (&*part, 3));
    assert_note(
        &folder.read("\n$INCLUDE gone").unwrap_err(),
        2,
        "no such file",
    );
    assert_note(
        &folder.read("$INCLUDE .").unwrap_err(),
        1,
        "not a regular file",
    );
}

#[test]
fn includes_are_limited_in_depth_and_number() {
    let folder = Folder::new();
    assert_note(&folder.read("$INCLUDE main").unwrap_err(), 1, "16 deep");
    folder.write("empty", "");
    folder.write("many", "$INCLUDE empty\n".repeat(100));
    let error = folder.read("$INCLUDE many\n".repeat(100)).unwrap_err();
    assert_note(&error, 1, "at most 10000 files");
}

#[test]
fn the_zone_is_named_by_its_soa_else_its_first_origin_else_its_file() {
    let folder = Folder::new();
    for (file, text, zone) in [
        ("x", "$ORIGIN a.test.\n@ 1 SOA ns h 1 2 3 4 5", "a.test."),
        (
            "x",
            "$ORIGIN .\na.test 1 SOA ns.a.test h 1 2 3 4 5",
            "a.test.",
        ),
        (
            "x",
            "w.a.test. 1 NS .\na.test. 1 SOA ns h 1 2 3 4 5",
            "a.test.",
        ),
        ("x", "$ORIGIN a.test.\nw 1 NS .\n$ORIGIN b", "a.test."),
        ("db.a.test", "@ 1 SOA ns h 1 2 3 4 5", "a.test."),
        ("A.test.zone.signed", "@ 1 SOA ns h 1 2 3 4 5", "a.test."),
        ("root.zone", "@ 1 SOA ns h 1 2 3 4 5", "."),
    ] {
        let (records, summary) = read_zone(&folder.write(file, text), None).unwrap();
        assert_eq!(summary.zone.to_string(), zone, "{file}: {text}");
        for soa in records.iter().filter(|record| record.soa().is_some()) {
            assert_eq!(soa.target(), summary.zone.child(b"ns").ok());
        }
    }
    let unnamed = folder.write("my zone (1)", "@ 1 SOA ns h 1 2 3 4 5");
    assert_note(
        &read_zone(&unnamed, None).unwrap_err(),
        0,
        "give the origin",
    );
}

#[test]
fn a_zone_drops_repeats_and_strangers_and_gives_each_set_its_last_ttl() {
    let read = Folder::new().read("a 1 NS x\nother. 1 NS x\nA 2 NS X\nb 3 NS x\na 4 NS y");
    let expected = [
        "a.example. 4 NS x.example.",
        "b.example. 3 NS x.example.",
        "a.example. 4 NS y.example.",
    ];
    assert_eq!(read.unwrap(), expected);
}
