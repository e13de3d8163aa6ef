//! The Unix socket through which commands reach a running server: one line of JSON each way.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use transport::Name;

use crate::error::{Error, InFile, Result};
use crate::node::Node;

const SOCKET: &str = "control.sock";
/// The largest request holds a revocation by a 4,096-bit RSA key.
const MAX_REQUEST: u64 = 16 * 1024;
const MAX_CLIENTS: usize = 64;
/// For a client to send its request, and to take its reply.
const CLIENT_TIME: Duration = Duration::from_secs(10);
/// For the server to work. A reload reads every zone file.
const SERVER_TIME: Duration = Duration::from_secs(600);
/// `sun_path` holds 104 to 108 bytes.
const MAX_SOCKET_PATH: usize = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub(crate) enum Request {
    Status,
    Alarms,
    Reload,
    Explain {
        name: Name,
    },
    Flush {
        name: Name,
    },
    Release {
        zone: Name,
    },
    Export {
        format: ExportFormat,
    },
    Graph {
        dot: bool,
    },
    Audit,
    Revoke {
        revocation: String,
    },
    Loop {
        name: Name,
    },
    /// What the overlay and the DNS know of a server that the operator wants to link to.
    Find {
        name: Name,
    },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ExportFormat {
    Unbound,
    Bind,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Reply {
    Ok(Value),
    Error(String),
}

/// Calls `open` with a path to the socket that is short enough, however deep the folder lies.
fn at_socket<T>(data_dir: &Path, open: impl Fn(PathBuf) -> io::Result<T>) -> io::Result<T> {
    let path = data_dir.join(SOCKET);
    if path.as_os_str().len() <= MAX_SOCKET_PATH {
        return open(path);
    }
    let folder = File::open(data_dir)?;
    open(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into())
}

/// Sends a request. `None` means that no server is running on this folder.
pub(crate) fn call(data_dir: &Path, request: &Request) -> Result<Option<Value>> {
    let path = data_dir.join(SOCKET);
    let mut stream = match at_socket(data_dir, net::UnixStream::connect) {
        Ok(stream) => stream,
        Err(error) => match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => return Ok(None),
            ErrorKind::PermissionDenied => {
                return Err("permission denied: run this as the server's user, or as root")
                    .in_file(&path);
            }
            _ => return Err(error).in_file(&path),
        },
    };
    let mut exchange = || {
        stream.set_read_timeout(Some(SERVER_TIME))?;
        writeln!(stream, "{}", serde_json::to_string(request)?)?;
        let mut reply = Vec::new();
        stream.read_to_end(&mut reply)?;
        io::Result::Ok(serde_json::from_slice(&reply)?)
    };
    match exchange()
        .map_err(|error| format!("the server gave no reply: {error}"))
        .in_file(&path)?
    {
        Reply::Ok(value) => Ok(Some(value)),
        Reply::Error(cause) => Err(Error::new(cause)),
    }
}

/// The caller holds the folder's lock, so a socket that is already there is a dead server's.
pub(crate) fn bind(data_dir: &Path) -> Result<UnixListener> {
    let path = data_dir.join(SOCKET);
    let _ = fs::remove_file(&path);
    let listener = at_socket(data_dir, UnixListener::bind).in_file(&path)?;
    fs::set_permissions(&path, Permissions::from_mode(0o600)).in_file(&path)?;
    Ok(listener)
}

pub(crate) async fn serve(listener: UnixListener, node: Arc<Node>) {
    let mut clients = JoinSet::new();
    loop {
        while clients.try_join_next().is_some() {}
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => drop(clients.spawn(answer(stream, node.clone()))),
            // Out of file descriptors: they come back as other connections end.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn answer(mut stream: UnixStream, node: Arc<Node>) -> io::Result<()> {
    let mut line = String::new();
    let mut reader = BufReader::new((&mut stream).take(MAX_REQUEST));
    timeout(CLIENT_TIME, reader.read_line(&mut line)).await??;
    let outcome = match serde_json::from_str(&line) {
        Ok(request) => node.execute(request).await,
        Err(cause) => Err(Error::new(format_args!(
            "the running server does not know this request ({cause}): restart it after an upgrade"
        ))),
    };
    let reply = outcome.map_or_else(|error| Reply::Error(error.to_string()), Reply::Ok);
    timeout(CLIENT_TIME, stream.write_all(&serde_json::to_vec(&reply)?)).await?
}
