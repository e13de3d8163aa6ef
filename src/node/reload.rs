//! Puts a changed config in force. All of it is checked before any of it is applied.

use std::sync::Arc;

use nameserver::Nameserver;
use resolver::Resolver;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::{Node, sockets};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::logging;

pub(super) const ALARM: &str = "reload-failed";
pub(super) const SUBJECT: &str = "config";

#[derive(Serialize, Deserialize)]
pub(crate) struct Reloaded {
    /// Changed keys that keep their old value until a restart.
    pub(crate) needs_restart: Vec<String>,
    /// Why each zone file that failed did so. Those zones keep their last good version.
    pub(crate) zone_errors: Vec<String>,
}

impl Node {
    pub(crate) async fn reload(self: &Arc<Self>) -> Result<Reloaded> {
        let _turn = self.changing.lock().await;
        let outcome = self.apply_config().await;
        match &outcome {
            Ok(reloaded) => {
                self.store.alarms().clear(ALARM, SUBJECT);
                tracing::info!("reloaded");
                for key in &reloaded.needs_restart {
                    tracing::warn!("a change of {key} needs a restart");
                }
            }
            Err(cause) => {
                let text = format!("{cause}; the old config stays in force");
                tracing::error!("{text}");
                self.store.alarms().raise(ALARM, SUBJECT, text);
            }
        }
        outcome
    }

    async fn apply_config(self: &Arc<Self>) -> Result<Reloaded> {
        let node = self.clone();
        let (config, overlay) = spawn_blocking(move || node.apply_to_zones_and_cache()).await??;
        if let (Some(directory), Some(trust), Some(overlay), Some(lookups)) =
            (&self.directory, &config.trust, overlay, config.lookups())
        {
            directory
                .reconfigure(trust.settings(&lookups), overlay)
                .await?;
        }
        self.sockets.lock().reload_certificates(&config)?;
        self.policy.follow(&config);
        if config.log.level != self.config.load().log.level {
            logging::set_level(config.log.level);
        }
        let needs_restart = waiting_for_restart(&self.first_config, &config);
        self.config.store(Arc::new(config));
        self.report_zones().await?;

        let zones = self.nameserver.iter().flat_map(Nameserver::zones);
        let from_files = zones.filter(|zone| zone.role == nameserver::Role::Primary);
        Ok(Reloaded {
            needs_restart,
            zone_errors: from_files.filter_map(|zone| zone.error).collect(),
        })
    }

    /// The blocking part: it reads files, and walks the cache.
    fn apply_to_zones_and_cache(&self) -> Result<(Config, Option<trustnet::Config>)> {
        let first = &self.first_config;
        let config = self
            .path
            .as_deref()
            .map_or_else(|| Ok(first.clone()), Config::load)?;
        refuse_new_identity(first, &config)?;
        let overlay = config
            .trust
            .as_ref()
            .map(|trust| trust.overlay(first.data_dir.as_deref()))
            .transpose()?;
        let lookups = config.lookups();
        if let Some(lookups) = &lookups {
            Resolver::check(lookups)?;
            lookups.endpoints().check()?;
        }
        // The nameserver checks its own section, and changes nothing if that fails.
        if let (Some(nameserver), Some(section)) = (&self.nameserver, &config.nameserver) {
            section.endpoints().check()?;
            nameserver.reload(section)?;
        }
        if let (Some(resolver), Some(lookups)) = (&self.resolver, &lookups) {
            resolver.reload(lookups)?;
        }
        Ok((config, overlay))
    }
}

/// The rest of a config makes no sense beside the old roles, name or mode.
fn refuse_new_identity(old: &Config, new: &Config) -> Result<()> {
    let roles = |config: &Config| {
        (
            config.nameserver.is_some(),
            config.resolver.is_some(),
            config.trust.is_some(),
        )
    };
    let identity = |config: &Config| {
        config
            .trust
            .as_ref()
            .map(|trust| (trust.name.clone(), trust.listen, trust.mode))
    };
    if roles(old) != roles(new) {
        return Err(Error::new(
            "adding or removing [nameserver], [resolver] or [trust] needs a restart",
        ));
    }
    if identity(old) != identity(new) {
        return Err(Error::new(
            "a change of name, listen or mode in [trust] needs a restart",
        ));
    }
    Ok(())
}

fn waiting_for_restart(old: &Config, new: &Config) -> Vec<String> {
    let changes = [
        ("data_dir", old.data_dir != new.data_dir),
        ("threads", old.threads() != new.threads()),
        ("listen", !sockets::same_addresses(old, new)),
        ("admin", old.admin != new.admin),
        ("log.format", old.log.format != new.log.format),
    ];
    changes
        .into_iter()
        .filter(|(_, changed)| *changed)
        .map(|(key, _)| key.into())
        .collect()
}
