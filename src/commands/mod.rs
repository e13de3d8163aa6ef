//! One module for each command or family of commands, and what they share.

pub(crate) mod check;
pub(crate) mod init;
pub(crate) mod key;
pub(crate) mod link;
pub(crate) mod manual;
pub(crate) mod remote;
pub(crate) mod serve;
pub(crate) mod sim;
pub(crate) mod status;
pub(crate) mod trust_eval;
pub(crate) mod zone_check;
pub(crate) mod zone_print;

use std::path::{Path, PathBuf};

use serde_json::Value;
use tokio::runtime::Builder;

use crate::config::Config;
use crate::control::{self, Request};
use crate::error::{Error, Result};

const LOCAL_CONFIG: &str = "dsecdns.toml";
const SYSTEM_CONFIG: &str = "/etc/dsecdns/dsecdns.toml";

#[derive(Clone, clap::Args)]
pub(crate) struct ConfigFile {
    /// The config file [default: dsecdns.toml, or else /etc/dsecdns/dsecdns.toml]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigFile {
    pub(crate) fn path(&self) -> PathBuf {
        let existing = || {
            [LOCAL_CONFIG, SYSTEM_CONFIG]
                .into_iter()
                .find(|path| Path::new(path).exists())
        };
        self.config
            .clone()
            .unwrap_or_else(|| existing().unwrap_or(LOCAL_CONFIG).into())
    }

    pub(crate) fn load(&self) -> Result<Config> {
        Config::load(&self.path())
    }

    /// Asks the server that runs on this config. `None` means that there is none.
    pub(crate) fn try_call(&self, request: &Request) -> Result<Option<Value>> {
        control::call(&Config::data_dir_of(&self.path())?, request)
    }

    pub(crate) fn call(&self, request: &Request) -> Result<Value> {
        self.try_call(request)?.ok_or_else(|| {
            let path = self.path();
            let path = path.display();
            Error::new(format_args!(
                "no server is running on {path}; start it: dsecdns serve -c {path}"
            ))
        })
    }
}

/// Runs a short job that needs the network.
pub(crate) fn block_on<T>(job: impl Future<Output = T>) -> Result<T> {
    Ok(Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(job))
}
