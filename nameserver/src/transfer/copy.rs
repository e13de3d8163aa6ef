//! A secondary's copy of a zone on disk. Numbers are big-endian.
//!
//! ```text
//! "dsecdns zone", format u32, expiry in Unix seconds u64, SHA-256 of the records, records
//! record: uncompressed owner, type u16, TTL u32, data length u16, data
//! ```
//!
//! A new version is written beside the old one, synced and renamed, so a crash leaves one or the
//! other. The expiry alone is overwritten in place.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};
use transport::{Name, Type};

use crate::zone::{MAX_ZONE_BYTES, Place, Stage, View, Zone};

const MAGIC: &[u8; 12] = b"dsecdns zone";
const FORMAT: u32 = 1;
const EXPIRY_AT: u64 = 16;
const DIGEST_AT: u64 = 24;
/// How much of a zone's name goes into its file's name, which may have 255 bytes.
const READABLE_NAME: usize = 100;

pub(super) struct Copies {
    folder: PathBuf,
}

pub(super) struct Stored {
    pub(super) zone: Zone,
    pub(super) expires_at: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot {verb} the copy {}: {cause}", path.display())]
pub(super) struct CopyError {
    verb: &'static str,
    path: PathBuf,
    cause: io::Error,
}

impl Copies {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    fn path(&self, zone: &Name) -> PathBuf {
        let safe = |letter: char| {
            if letter.is_ascii_alphanumeric() || "-.".contains(letter) {
                letter
            } else {
                '_'
            }
        };
        let text = if zone.is_root() {
            "root.".into()
        } else {
            zone.to_string()
        };
        let readable: String = text.chars().take(READABLE_NAME).map(safe).collect();
        let digest = HEXLOWER.encode(&Sha256::digest(zone.as_wire())[..8]);
        self.folder.join(format!("{readable}{digest}.copy"))
    }

    pub(super) fn read(&self, zone: &Name) -> Result<Option<Stored>, CopyError> {
        let path = self.path(zone);
        match fs::read(&path).and_then(|bytes| decode(&bytes, zone)) {
            Ok(stored) => Ok(Some(stored)),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(CopyError {
                verb: "read",
                path,
                cause,
            }),
        }
    }

    pub(super) fn write(&self, zone: &Zone, expires_at: u64) -> Result<(), CopyError> {
        let path = self.path(zone.origin());
        let draft = path.with_extension("draft");
        let replace = || {
            let mut head = [0; EXPIRY_AT as usize];
            if File::open(&path)
                .and_then(|mut old| old.read_exact(&mut head))
                .is_ok()
            {
                refuse_newer(&head)?;
            }
            fs::create_dir_all(&self.folder)?;
            encode(&draft, zone, expires_at)?;
            fs::rename(&draft, &path)?;
            File::open(&self.folder)?.sync_all()
        };
        replace().map_err(|cause| {
            // It may not exist, and the first error is the one to report.
            _ = fs::remove_file(&draft);
            CopyError {
                verb: "write",
                path,
                cause,
            }
        })
    }

    /// Not synced: if this is lost, the copy only expires sooner.
    pub(super) fn renew(&self, zone: &Name, expires_at: u64) -> io::Result<()> {
        let file = File::options().write(true).open(self.path(zone))?;
        file.write_all_at(&expires_at.to_be_bytes(), EXPIRY_AT)
    }
}

fn encode(path: &Path, zone: &Zone, expires_at: u64) -> io::Result<()> {
    let mut file = BufWriter::with_capacity(1 << 16, File::create(path)?);
    file.write_all(
        &[
            &MAGIC[..],
            &FORMAT.to_be_bytes(),
            &expires_at.to_be_bytes(),
            &[0; 32],
        ]
        .concat(),
    )?;
    let (mut digest, mut bytes) = (Sha256::new(), Vec::new());
    for record in zone.nodes_from(0).flat_map(|node| node.records()) {
        bytes.clear();
        bytes.extend_from_slice(record.owner);
        bytes.extend_from_slice(&record.rtype.0.to_be_bytes());
        bytes.extend_from_slice(&record.ttl.to_be_bytes());
        bytes.extend_from_slice(&(record.data.len() as u16).to_be_bytes());
        bytes.extend_from_slice(record.data);
        digest.update(&bytes);
        file.write_all(&bytes)?;
    }
    let file = file.into_inner()?;
    file.write_all_at(&digest.finalize(), DIGEST_AT)?;
    file.sync_all()
}

fn refuse_newer(bytes: &[u8]) -> io::Result<()> {
    let format = bytes
        .strip_prefix(MAGIC)
        .and_then(|rest| rest.first_chunk());
    match format.map(|format| u32::from_be_bytes(*format)) {
        Some(format) if format > FORMAT => Err(io::Error::other(format!(
            "a newer dsecdns wrote it, in format {format}"
        ))),
        _ => Ok(()),
    }
}

pub(super) fn decode(bytes: &[u8], origin: &Name) -> io::Result<Stored> {
    refuse_newer(bytes)?;
    let parse = || {
        let rest = bytes
            .strip_prefix(MAGIC)?
            .strip_prefix(&FORMAT.to_be_bytes())?;
        let (expires_at, rest) = rest.split_first_chunk()?;
        let (digest, mut rest) = rest.split_first_chunk::<32>()?;
        if Sha256::digest(rest)[..] != digest[..] {
            return None;
        }
        let mut stage = Stage::new(origin, MAX_ZONE_BYTES);
        while !rest.is_empty() {
            stage.push(take_record(&mut rest)?, Place::default()).ok()?;
        }
        Some(Stored {
            zone: stage.into_zone().ok()?,
            expires_at: u64::from_be_bytes(*expires_at),
        })
    };
    parse().ok_or_else(|| io::Error::other("it is damaged, and the next transfer will replace it"))
}

fn take_record<'b>(bytes: &mut &'b [u8]) -> Option<View<'b>> {
    let owner = bytes.split_off(..Name::wire_length(bytes).ok()?)?;
    let &[t0, t1, l0, l1, l2, l3, high, low] = bytes.split_off(..8)?.first_chunk()?;
    Some(View {
        owner,
        rtype: Type(u16::from_be_bytes([t0, t1])),
        ttl: u32::from_be_bytes([l0, l1, l2, l3]),
        data: bytes.split_off(..usize::from(u16::from_be_bytes([high, low])))?,
    })
}
