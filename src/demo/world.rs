//! Turns the templates in `zones/` into one server's folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use transport::zonefile::Data;
use transport::{Name, Type};
use trustnet::{Algorithm, NodeKey};

use super::signer::{KEY_SIGNING, Key, sign_zone};
use crate::config::replace_file;
use crate::error::{Error, InFile, Result};

/// In an order in which each finds the ones that it needs already up.
pub(super) const SERVERS: [&str; 11] = [
    "root", "tld", "bank", "uni", "news", "city", "shop", "mail", "thief", "plain", "resolver",
];
const SIGNED: [(&str, &str); 4] = [
    ("root", "."),
    ("tld", "example."),
    ("bank", "bank.example."),
    ("thief", "bank.example."),
];
const DAY: u32 = 86_400;
/// The file whose presence means that the hijack is on.
const HIJACKED: &str = "hijacked";

macro_rules! templates {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../../zones/", $name)))),*] };
}

const TEMPLATES: &[(&str, &str)] = &templates!(
    "root.hints" "root.keys" "root.toml" "root.zone" "plain.toml" "resolver.toml"
    "tld.toml" "tld.zone" "tld.honest.zone" "tld.hijacked.zone" "thief.toml" "thief.zone"
    "bank.toml" "bank.zone" "uni.toml" "uni.zone" "news.toml" "news.zone" "city.toml" "city.zone"
    "mail.toml" "mail.zone" "shop.toml" "shop.hijacked.toml" "shop.zone"
);

fn template(name: &str) -> Option<&'static str> {
    TEMPLATES
        .iter()
        .find(|(file, _)| *file == name)
        .map(|(_, text)| *text)
}

pub(super) struct World {
    /// What the servers share: fingerprints, DS records, and whether the hijack is on.
    pub(super) shared: PathBuf,
    /// The placeholders that depend on where the world runs.
    pub(super) places: Vec<(&'static str, String)>,
}

impl World {
    pub(super) fn is_hijacked(&self) -> bool {
        self.shared.join(HIJACKED).exists()
    }

    pub(super) fn set_hijacked(&self, on: bool) -> Result<()> {
        let flag = self.shared.join(HIJACKED);
        match (on, self.is_hijacked()) {
            (true, false) => fs::write(&flag, "").in_file(&flag),
            (false, true) => fs::remove_file(&flag).in_file(&flag),
            _ => Ok(()),
        }
    }

    /// Makes a server's keys unless it has them, and shares their public parts.
    pub(super) fn introduce(&self, server: &str, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder).in_file(folder)?;
        let path = folder.join("node.key");
        if !path.exists() {
            NodeKey::generate(Algorithm::Ed25519)?
                .create(&path)
                .in_file(&path)?;
        }
        let share = |kind, text: String| {
            replace_file(
                &self.shared.join(format!("{server}.{kind}")),
                text.as_bytes(),
            )
        };
        share(
            "pin",
            NodeKey::load(&path)
                .in_file(&path)?
                .fingerprint()
                .to_string(),
        )?;
        match zone_key(server, folder)? {
            Some((_, key)) => share("ds", Data(Type::DS, &key.ds().data).to_string()),
            None => Ok(()),
        }
    }

    /// Writes a server's files for the present state of the world, and gives its config's path.
    /// It fails while a server that this one refers to has not been introduced.
    pub(super) fn render(&self, server: &str, folder: &Path) -> Result<PathBuf> {
        let write = |name: &str, text: String| replace_file(&folder.join(name), text.as_bytes());
        write("root.hints", self.text("root", "hints")?)?;
        write("root.keys", self.text("root", "keys")?)?;
        let mut zone = self.text(server, "zone")?;
        if let Some((origin, key)) = zone_key(server, folder)? {
            let now = u32::try_from(UNIX_EPOCH.elapsed()?.as_secs())?;
            zone = sign_zone(&origin, &zone, &[&key], &(now - DAY..now + 3650 * DAY))?;
        }
        if !zone.is_empty() {
            write(&format!("{server}.zone"), zone)?;
        }
        write("dsecdns.toml", self.text(server, "toml")?)?;
        Ok(folder.join("dsecdns.toml"))
    }

    fn text(&self, stem: &str, extension: &str) -> Result<String> {
        let state = if self.is_hijacked() {
            "hijacked"
        } else {
            "honest"
        };
        let parts = [
            format!("{stem}.{extension}"),
            format!("{stem}.{state}.{extension}"),
        ];
        let whole: String = parts.iter().filter_map(|name| template(name)).collect();
        let mut pieces = whole.split("${");
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (name, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            text.extend([self.value(name)?.as_str(), rest]);
        }
        Ok(text)
    }

    pub(super) fn value(&self, name: &str) -> Result<String> {
        match self.places.iter().find(|(place, _)| *place == name) {
            Some((_, value)) => Ok(value.clone()),
            None => fs::read_to_string(self.shared.join(name)).in_file(&self.shared.join(name)),
        }
    }
}

fn zone_key(server: &str, folder: &Path) -> Result<Option<(Name, Key)>> {
    let Some((_, origin)) = SIGNED.iter().find(|(signed, _)| *signed == server) else {
        return Ok(None);
    };
    let path = folder.join("zone.seed");
    if !path.exists() {
        replace_file(&path, &rand::random::<[u8; 32]>())?;
    }
    let seed = fs::read(&path)
        .in_file(&path)?
        .try_into()
        .map_err(|_| "not 32 bytes")
        .in_file(&path)?;
    let origin = origin.parse()?;
    let key = Key::new(&origin, &seed, KEY_SIGNING).map_err(Error::new)?;
    Ok(Some((origin, key)))
}
