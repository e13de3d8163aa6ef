//! `dsecdns check`: what would stop a server from starting, or keep its zones unprotected.

pub(super) mod apex;

use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use directory::{ParentView, Parents, ZoneOptions};
use resolver::Resolver;
use serde::Serialize;
use tokio::task::JoinSet;
use transport::Name;

use self::apex::Apex;
use super::{ConfigFile, block_on};
use crate::config::{Config, Trust};
use crate::error::{Error, Result};
use crate::output::{print_json, printable, say};

/// Parents asked at once: quick for a provider's many zones, and no burden to a registry.
const MAX_OPEN_QUESTIONS: usize = 16;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Do not ask the zones' parents
    #[arg(long)]
    offline: bool,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    config: ConfigFile,
}

#[derive(Default, Serialize)]
struct Report {
    zones: usize,
    links: usize,
    errors: Vec<String>,
    warnings: Vec<String>,
}

pub(crate) fn run(args: Args, json: bool) -> Result<()> {
    let (path, mut report) = (args.config.path(), Report::default());
    if let Some(config) = report.require(args.config.load()) {
        let loaded = report.roles(&config, &path);
        if let Some(trust) = &config.trust {
            report.overlay(trust);
            let claims = report.claims(trust, loaded);
            if let (Some(me), false, true) = (&trust.name, args.offline, report.errors.is_empty()) {
                let objections = block_on(ask_parents(&config, me, claims))??;
                report.warnings.extend(objections);
            }
        }
    }
    if json {
        print_json(&report)?;
    } else {
        report.print(&path)?;
    }
    match report.errors.is_empty() && (!args.strict || report.warnings.is_empty()) {
        true => Ok(()),
        false => Err(Error::reported()),
    }
}

impl Report {
    fn require<T>(&mut self, outcome: std::result::Result<T, impl Display>) -> Option<T> {
        outcome
            .map_err(|error| self.errors.push(error.to_string()))
            .ok()
    }

    /// Checks the resolver and the nameserver, and gives the zone files that load.
    fn roles<'a>(&mut self, config: &'a Config, path: &Path) -> Vec<(&'a Name, &'a Path)> {
        if let Some(resolver) = &config.resolver {
            self.require(Resolver::check(resolver));
            self.require(resolver.endpoints().check());
            self.secret(resolver.tls_key.as_deref(), 0o007);
        }
        let Some(nameserver) = &config.nameserver else {
            return Vec::new();
        };
        self.require(nameserver.endpoints().check());
        self.secret(nameserver.tls_key.as_deref(), 0o007);
        self.secret((!nameserver.keys.is_empty()).then_some(path), 0o007);
        self.require(nameserver.validate());
        self.zones = nameserver.zones.len();
        let mut loaded = Vec::new();
        for zone in &nameserver.zones {
            let Some(file) = &zone.file else { continue };
            let found = nameserver::check_zone(file, Some(&zone.name));
            self.errors
                .extend(found.errors.iter().map(ToString::to_string));
            self.warnings
                .extend(found.warnings.iter().map(ToString::to_string));
            if found.errors.is_empty() {
                loaded.push((&zone.name, file.as_path()));
            }
        }
        loaded
    }

    /// Warns if a file has any of the `forbidden` permission bits. Certificates' keys and configs
    /// are commonly shared with the server through a group; the node's key is its own.
    fn secret(&mut self, file: Option<&Path>, forbidden: u32) {
        let is_open = |file: &&Path| {
            fs::metadata(file).is_ok_and(|found| found.permissions().mode() & forbidden != 0)
        };
        if let Some(file) = file.filter(is_open) {
            let (file, who) = (file.display(), if forbidden > 0o007 { "go" } else { "o" });
            self.warnings.push(format!(
                "{file} holds a key, and others can read or change it: run chmod {who}= on it"
            ));
        }
    }

    fn overlay(&mut self, trust: &Trust) {
        self.require(trust.overlay(None));
        self.secret(trust.key.as_deref(), 0o077);
        self.links = trust.links.len();
        let (k, links) = (trust.k, self.links);
        if links <= k {
            self.warnings.push(format!(
                "too few links: {links}, where k = {k} needs at least {} to verify a key: \
                 use `dsecdns link add`",
                k.saturating_add(1)
            ));
        }
    }

    /// Gives the claims that this member would make, and warns of the zones that it cannot protect.
    fn claims(&mut self, trust: &Trust, loaded: Vec<(&Name, &Path)>) -> Vec<(ZoneOptions, Apex)> {
        let Some(me) = &trust.name else {
            return Vec::new();
        };
        let mut claims = Vec::new();
        for (zone, file) in loaded {
            let Some(apex) = self.require(Apex::read(file, zone)) else {
                continue;
            };
            let options = trust.zone_options(zone.clone());
            let obstacle = if apex.servers_inside().next().is_none() {
                Some("it has no server inside the zone: add one to its NS records".into())
            } else if !me.is_within(zone) {
                Some(format!(
                    "{me} is outside the zone, so another member must claim it"
                ))
            } else {
                options.obstacle(me, &apex, None)
            };
            match obstacle {
                Some(cause) => self.warnings.push(unprotected(zone, &cause)),
                None => claims.push((options, apex)),
            }
        }
        claims
    }

    fn print(&self, path: &Path) -> Result<()> {
        let warnings = self.warnings.iter().map(|text| format!("warning: {text}"));
        for line in warnings.chain(self.errors.iter().cloned()) {
            writeln!(io::stderr(), "{}", printable(&line))?;
        }
        if self.errors.is_empty() {
            let count = |n, noun| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
            let (zones, links) = (count(self.zones, "zone"), count(self.links, "link"));
            let warnings = count(self.warnings.len(), "warning");
            say!("{} loads: {zones}, {links}, {warnings}", path.display());
        }
        Ok(())
    }
}

fn unprotected(zone: &Name, cause: &str) -> String {
    format!("this node cannot protect {zone}: {cause}")
}

async fn ask_parents(
    config: &Config,
    me: &Name,
    claims: Vec<(ZoneOptions, Apex)>,
) -> Result<Vec<String>> {
    let resolver = Resolver::new(&config.resolver.clone().unwrap_or_default(), None)?;
    let (mut open, mut warnings) = (JoinSet::new(), Vec::new());
    for (options, apex) in claims {
        if open.len() >= MAX_OPEN_QUESTIONS {
            warnings.extend(open.join_next().await.transpose()?.flatten());
        }
        let (resolver, me) = (resolver.clone(), me.clone());
        open.spawn(async move {
            let zone = &apex.zone;
            match resolver.delegation(zone).await {
                ParentView::Unreachable(cause) => Some(format!(
                    "cannot ask the parent of {zone} ({cause}); --offline skips this"
                )),
                view => Some(unprotected(
                    zone,
                    &options.obstacle(&me, &apex, Some(&view))?,
                )),
            }
        });
    }
    warnings.extend(open.join_all().await.into_iter().flatten());
    warnings.sort();
    Ok(warnings)
}
