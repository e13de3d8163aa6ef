//! The config file. Each crate defines its own section; the rest are here.

mod edit;
mod source;
mod trust;

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};

use serde::Deserialize;

pub(crate) use edit::{Editor, replace_file};
use source::Source;
pub(crate) use trust::{Link, Trust, node_name};

use crate::error::Result;

/// Far more than any machine has cores, and far fewer than would exhaust it.
const MAX_THREADS: u16 = 1024;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    /// `None` for the commands that run without a config, and keep no state.
    pub(crate) data_dir: Option<PathBuf>,
    threads: Option<NonZeroU16>,
    pub(crate) nameserver: Option<nameserver::Config>,
    pub(crate) resolver: Option<resolver::Config>,
    pub(crate) trust: Option<Trust>,
    pub(crate) admin: Option<Admin>,
    pub(crate) log: Log,
    pub(crate) alarms: AlarmHooks,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: Some("state".into()),
            threads: None,
            nameserver: None,
            resolver: None,
            trust: None,
            admin: None,
            log: Log::default(),
            alarms: AlarmHooks::default(),
        }
    }
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Admin {
    pub(crate) listen: SocketAddr,
    /// Names under which the page may be asked for, beside addresses and `localhost`.
    #[serde(default)]
    pub(crate) hosts: Vec<String>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
    pub(crate) level: LogLevel,
    pub(crate) format: LogFormat,
    pub(crate) queries: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AlarmHooks {
    pub(crate) webhook: Option<String>,
    /// A program and its arguments. No shell sees them.
    pub(crate) command: Vec<String>,
}

impl Config {
    /// Reads a config and the peering groups that it names. Paths come out absolute.
    pub(crate) fn load(path: &Path) -> Result<Self> {
        Self::from_source(&Source::read(path)?)
    }

    /// Reads only where the data is, so that a running server can be reached, and can explain
    /// itself, while the rest of its config is wrong.
    pub(crate) fn data_dir_of(path: &Path) -> Result<PathBuf> {
        #[derive(Deserialize)]
        struct OnlyDataDir {
            data_dir: Option<PathBuf>,
        }
        let source = Source::read(path)?;
        let data_dir = source
            .parse::<OnlyDataDir>()?
            .data_dir
            .or(Self::default().data_dir);
        Ok(source.folder()?.join(data_dir.unwrap_or_default()))
    }

    /// No roles and no data folder.
    pub(crate) fn stateless() -> Self {
        Self {
            data_dir: None,
            ..Self::default()
        }
    }

    /// The settings for look-ups, if the node makes any. A member does, to ask zones' parents.
    pub(crate) fn lookups(&self) -> Option<resolver::Config> {
        self.resolver
            .clone()
            .or_else(|| self.trust.as_ref().map(|_| resolver::Config::default()))
    }

    pub(crate) fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads
            .map_or_else(cores, |threads| threads.get().into())
    }

    fn from_source(source: &Source) -> Result<Self> {
        let mut config: Self = source.parse()?;
        let folder = source.folder()?;
        config.validate(source)?;
        config.data_dir = config.data_dir.map(|data_dir| folder.join(data_dir));
        if let Some(nameserver) = &mut config.nameserver {
            nameserver.rebase(&folder);
        }
        if let Some(resolver) = &mut config.resolver {
            resolver.rebase(&folder);
        }
        if let Some(trust) = &mut config.trust {
            let zones = config.nameserver.iter().flat_map(|own| &own.zones);
            trust.complete(
                source,
                &folder,
                &zones.map(|zone| &zone.name).collect::<Vec<_>>(),
            )?;
        }
        if let Some(program) = config
            .alarms
            .command
            .first_mut()
            .filter(|path| path.contains('/'))
        {
            *program = folder.join(&program).to_string_lossy().into_owned();
        }
        Ok(config)
    }

    fn validate(&self, source: &Source) -> Result<()> {
        let answers = self
            .resolver
            .as_ref()
            .is_some_and(|own| !own.endpoints().is_empty());
        if self.nameserver.is_none() && self.trust.is_none() && !answers {
            let cause = "nothing to run: add [nameserver], [trust], or [resolver] with `listen`";
            return Err(source.error_at(&["resolver"], cause));
        }
        if self
            .nameserver
            .as_ref()
            .is_some_and(|own| own.endpoints().is_empty())
        {
            let cause = r#"[nameserver] needs an address, such as listen = ["192.0.2.1:53"]"#;
            return Err(source.error_at(&["nameserver"], cause));
        }
        if self
            .threads
            .is_some_and(|threads| threads.get() > MAX_THREADS)
        {
            return Err(source.error_at(&["threads"], format!("at most {MAX_THREADS} threads")));
        }
        let is_url = |url: &String| {
            let uri = url.parse::<ureq::http::Uri>();
            uri.is_ok_and(|uri| matches!(uri.scheme_str(), Some("http" | "https")))
        };
        if !self.alarms.webhook.iter().all(is_url) {
            let cause = "the webhook must be an http:// or https:// URL";
            return Err(source.error_at(&["alarms", "webhook"], cause));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
