//! Tells the operator's webhook and command of each alarm that is raised or cleared.

use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use directory::AlarmEvent;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::config::Config;
use crate::error::{Error, Result};

const HOOK_TIME: Duration = Duration::from_secs(10);
/// The pause before each attempt to reach the webhook.
const ATTEMPTS: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_secs(1),
    Duration::from_secs(5),
];

/// One event at a time, so that they arrive in order and a storm starts no crowd of processes.
pub(super) async fn deliver(mut events: Receiver<AlarmEvent>, config: Arc<ArcSwap<Config>>) {
    loop {
        let body = match events.recv().await {
            Ok(event) => serde_json::json!(event).to_string(),
            Err(RecvError::Lagged(count)) => {
                tracing::warn!(
                    "the alarm hooks missed {count} events; `dsecdns alarms` has the current ones"
                );
                continue;
            }
            Err(RecvError::Closed) => return,
        };
        let hooks = config.load().alarms.clone();
        if let [program, arguments @ ..] = &hooks.command[..]
            && let Err(cause) = run(program, arguments, &body).await
        {
            tracing::warn!("the alarm command {program} failed: {cause}");
        }
        // The URL stays out of the log: it often holds a secret.
        if let Some(url) = hooks.webhook
            && let Err(cause) = post_with_retries(&url, &body).await
        {
            tracing::warn!("the alarm webhook failed: {cause}");
        }
    }
}

async fn run(program: &str, arguments: &[String], body: &str) -> Result<()> {
    let mut command = Command::new(program);
    let mut child = command
        .args(arguments)
        .stdin(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    let status = timeout(HOOK_TIME, async {
        if let Some(mut input) = child.stdin.take() {
            // A command need not read its input.
            let _ = input.write_all(format!("{body}\n").as_bytes()).await;
        }
        child.wait().await
    });
    let status = status.await??;
    if status.success() {
        Ok(())
    } else {
        Err(Error::new(status))
    }
}

async fn post_with_retries(url: &str, body: &str) -> Result<()> {
    let mut outcome = Ok(());
    for pause in ATTEMPTS {
        sleep(pause).await;
        let (url, body) = (url.to_owned(), body.to_owned());
        outcome = spawn_blocking(move || post(&url, &body)).await?;
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

fn post(url: &str, body: &str) -> Result<()> {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots = roots
        .iter()
        .map(|root| Certificate::from_der(root).to_owned());
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .root_certs(RootCerts::from(roots));
    let config = Agent::config_builder()
        .timeout_global(Some(HOOK_TIME))
        .max_redirects(0)
        .tls_config(tls.build());
    Agent::from(config.build())
        .post(url)
        .content_type("application/json")
        .send(body)?;
    Ok(())
}
