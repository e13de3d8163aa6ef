//! `dsecdns init`: a first config, and a key, from the zone files that an operator already has.

use std::fs::{self, File};
use std::io::Write;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{self, Path, PathBuf};

use serde_json::json;
use transport::Name;
use trustnet::{Algorithm, Fingerprint, NodeKey};

use super::check::apex::Apex;
use super::link::DEFAULT_PORT;
use crate::error::{Error, InFile, Result};
use crate::output::{print_json, say};

/// The one folder that the systemd unit may write to.
const SYSTEM_DATA_DIR: &str = "/var/lib/dsecdns";
const KEY_FILE: &str = "node.key";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The zones to serve; without any, the config is for a resolver
    #[arg(value_name = "ZONEFILE")]
    files: Vec<PathBuf>,
    /// The zone's name, for a single file [default: from the file]
    #[arg(long, value_name = "NAME", requires = "files")]
    origin: Option<Name>,
    /// This server's name [default: an NS name inside one of the zones]
    #[arg(long, requires = "files")]
    name: Option<Name>,
    /// Where to answer, as IP or IP:PORT [default: the name's addresses, or 127.0.0.1 for a resolver]
    #[arg(long, value_name = "ADDR", value_parser = super::serve::address)]
    listen: Vec<SocketAddr>,
    /// The TCP port for links and pinned queries
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_PORT)]
    trust_port: u16,
    /// The config file to write
    #[arg(short, long, value_name = "FILE", default_value = super::LOCAL_CONFIG)]
    config: PathBuf,
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    let path = args.config.clone();
    if path.symlink_metadata().is_ok() {
        return Err("it exists already: edit it, or name another file with -c").in_file(&path);
    }
    let mut folder = path::absolute(&path).in_file(&path)?;
    folder.pop();
    let system = folder.starts_with("/etc");
    let (data_dir, key_file) = match system {
        true => (SYSTEM_DATA_DIR, Path::new(SYSTEM_DATA_DIR).join(KEY_FILE)),
        false => ("state", KEY_FILE.into()),
    };
    let mut text = format!(
        "# Paths are relative to this file. Try a change with `dsecdns check`.\n\
         data_dir = \"{data_dir}\"\n\n\
         # A read-only status page, and /metrics.\n\
         # [admin]\n\
         # listen = \"127.0.0.1:8053\"\n\n"
    );
    let mut member = None;
    if args.files.is_empty() {
        text += &resolver_sections(&args.listen);
    } else {
        let zones = read_zones(&args)?;
        let (name, listen) = identity(&args, &zones)?;
        text += &nameserver_sections(&args.files, &zones, &listen, &folder)?;
        let address = SocketAddr::new(listen[0].ip(), args.trust_port);
        text += &member_section(&name, &key_file, address)?;
        member = Some((name, ensure_key(&folder.join(key_file), system)?));
    }
    let write = || {
        fs::create_dir_all(&folder)?;
        File::create_new(&path)?.write_all(text.as_bytes())
    };
    write().in_file(&path)?;

    if json {
        let (name, key) = member.unzip();
        return print_json(&json!({"config": path.to_string_lossy(), "name": name, "key": key}));
    }
    match member {
        Some((name, key)) => {
            say!("Wrote {} for {name}, whose key is\n{key}", path.display());
            say!("Next, send two peers the line from `dsecdns link invite`.");
        }
        None => say!("Wrote {} for a resolver.", path.display()),
    }
    say!("Give each peer's line to `dsecdns link add`, then run `dsecdns check`.");
    Ok(())
}

fn read_zones(args: &Args) -> Result<Vec<Apex>> {
    if args.origin.is_some() && args.files.len() > 1 {
        return Err(Error::new("--origin names one zone: give one file with it"));
    }
    let mut zones: Vec<Apex> = Vec::new();
    for file in &args.files {
        let report = nameserver::check_zone(file, args.origin.as_ref());
        if let Some(error) = report.errors.first() {
            return Err(Error::new(error));
        }
        let zone = report
            .zone
            .ok_or("name the zone with --origin")
            .in_file(file)?;
        if zones.iter().any(|other| other.zone == zone) {
            return Err(format!("another file holds {zone} too")).in_file(file);
        }
        zones.push(Apex::read(file, &zone)?);
    }
    Ok(zones)
}

/// Which of the zones' servers this is, and at least one address for it.
fn identity(args: &Args, zones: &[Apex]) -> Result<(Name, Vec<SocketAddr>)> {
    let addresses = |name: &Name| {
        let mut all: Vec<IpAddr> = zones.iter().flat_map(|zone| zone.addresses(name)).collect();
        all.sort();
        all.dedup();
        all
    };
    let is_here = |ip: &IpAddr| match args.listen.is_empty() {
        true => UdpSocket::bind((*ip, 0)).is_ok(),
        false => args.listen.iter().any(|listen| listen.ip() == *ip),
    };
    let inside = || zones.iter().flat_map(Apex::servers_inside);
    let here = || inside().find(|name| addresses(name).iter().any(is_here));
    let name = args.name.clone().or_else(here).or_else(|| inside().next());
    let name = name.ok_or_else(|| {
        Error::new(
            "no NS record names a server inside its zone, which protection needs: \
             add one with its address, or pass --name and --listen",
        )
    })?;
    let mut listen = args.listen.clone();
    if listen.is_empty() {
        let mut own = addresses(&name);
        if own.iter().any(is_here) {
            own.retain(is_here);
        }
        listen.extend(own.into_iter().map(|ip| SocketAddr::new(ip, 53)));
    }
    if listen.is_empty() {
        let cause = format!("the zones give no address for {name}: pass --listen");
        return Err(Error::new(cause));
    }
    Ok((name.to_lowercase(), listen))
}

/// Keeps a key that is there already, as peers may have pinned it.
fn ensure_key(path: &Path, take_owner: bool) -> Result<Fingerprint> {
    if path.exists() {
        return Ok(NodeKey::load(path).in_file(path)?.fingerprint());
    }
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder).in_file(folder)?;
    let key = NodeKey::generate(Algorithm::Ed25519)?;
    key.create(path).in_file(path)?;
    if take_owner {
        let owner = fs::metadata(folder).in_file(folder)?;
        chown(path, Some(owner.uid()), Some(owner.gid())).in_file(path)?;
    }
    Ok(key.fingerprint())
}

fn quoted(text: impl ToString) -> toml_edit::Value {
    text.to_string().into()
}

fn quoted_path(path: &Path) -> Result<toml_edit::Value> {
    let text = path.to_str().ok_or("a config holds only UTF-8 paths");
    text.map(quoted).in_file(path)
}

fn list(addresses: &[SocketAddr]) -> toml_edit::Array {
    addresses.iter().map(quoted).collect()
}

fn resolver_sections(listen: &[SocketAddr]) -> String {
    let default = [SocketAddr::from(([127, 0, 0, 1], 53))];
    let listen = list(if listen.is_empty() { &default } else { listen });
    format!(
        "[resolver]\n\
         listen = {listen}\n\
         # The networks that may ask.\n\
         allow = [\"127.0.0.0/8\", \"::1/128\"]\n\n\
         # To cross-check delegations, pin three members with `dsecdns link add`.\n"
    )
}

fn nameserver_sections(
    files: &[PathBuf],
    zones: &[Apex],
    listen: &[SocketAddr],
    folder: &Path,
) -> Result<String> {
    let mut text = format!(
        "[nameserver]\n\
         # Behind NAT, put this machine's own address here and in [trust].\n\
         listen = {}\n\n",
        list(listen)
    );
    for (file, apex) in files.iter().zip(zones) {
        let file = path::absolute(file).in_file(file)?;
        let file = quoted_path(file.strip_prefix(folder).unwrap_or(&file))?;
        let name = quoted(&apex.zone);
        text += &format!("[[nameserver.zone]]\nname = {name}\nfile = {file}\n\n");
    }
    Ok(text)
}

fn member_section(name: &Name, key: &Path, listen: SocketAddr) -> Result<String> {
    let (name, key) = (quoted(name), quoted_path(key)?);
    Ok(format!(
        "[trust]\n\
         name = {name}\n\
         # Peers pin this key. Back it up, and keep it secret.\n\
         key = {key}\n\
         # Open this TCP port to everyone: links and resolvers both use it.\n\
         listen = \"{listen}\"\n\
         # The number of liars to withstand. Add at least k+1 links with `dsecdns link add`.\n\
         k = 1\n"
    ))
}
