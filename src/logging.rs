//! Logs to standard error, as text or JSON.

use std::fmt::{self, Write};
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata};
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;

use crate::config::{Log, LogFormat, LogLevel};
use crate::output::{printable, wants_colour};

/// The target of the query log's events.
pub(crate) const QUERIES: &str = "query";

const OUR_CRATES: [&str; 6] = [
    "dsecdns",
    "directory",
    "nameserver",
    "resolver",
    "transport",
    "trustnet",
];
const LEVELS: [Level; 5] = [
    Level::ERROR,
    Level::WARN,
    Level::INFO,
    Level::DEBUG,
    Level::TRACE,
];

static LEVEL: AtomicUsize = AtomicUsize::new(LogLevel::Info as usize);

/// Lines wait here while the server starts, so that a failed start prints only its cause.
static HELD: Mutex<Option<Vec<u8>>> = Mutex::new(Some(Vec::new()));
/// A start that logs more than this is long enough that its progress should show.
const MAX_HELD: usize = 64 * 1024;

struct Output;

impl io::Write for Output {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if let Some(held) = HELD.lock().as_mut().filter(|held| held.len() < MAX_HELD) {
            return held.write(line);
        }
        release();
        io::stderr().write(line)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes what was logged so far, and each later line as it comes.
pub(crate) fn release() {
    if let Some(held) = HELD.lock().take() {
        let _ = io::Write::write_all(&mut io::stderr(), &held);
    }
}

pub(crate) fn start(log: Log) {
    if !matches!(log.level, LogLevel::Error | LogLevel::Warn | LogLevel::Info) {
        release();
    }
    set_level(log.level);
    let output = tracing_subscriber::fmt::layer()
        .with_writer(|| Output)
        .log_internal_errors(false);
    let output = match log.format {
        LogFormat::Json => output.json().flatten_event(true).boxed(),
        LogFormat::Text => {
            let fields = debug_fn(|line, field, value| write_field(line, field.name(), value));
            let output = output
                .with_target(false)
                .with_ansi(wants_colour(&io::stderr()));
            output.fmt_fields(fields.delimited(" ")).boxed()
        }
    };
    tracing_subscriber::registry()
        .with(output)
        .with(filter_fn(is_wanted))
        .init();
}

pub(crate) fn set_level(level: LogLevel) {
    LEVEL.store(level as usize, Ordering::Relaxed);
    // Each call site remembers the filter's answer, which makes an unwanted event free.
    tracing::callsite::rebuild_interest_cache();
}

fn is_wanted(event: &Metadata<'_>) -> bool {
    let level = LEVELS[LEVEL.load(Ordering::Relaxed)];
    let source = event.target().split("::").next().unwrap_or_default();
    // Libraries warn about each bad client, so anyone could fill the log through them.
    let is_ours = OUR_CRATES.contains(&source) || level == Level::TRACE;
    source == QUERIES || is_ours && *event.level() <= LevelFilter::from_level(level)
}

/// Escapes every field, so that no text from a peer can forge a line.
fn write_field(line: &mut impl Write, name: &str, value: &dyn fmt::Debug) -> fmt::Result {
    let text = printable(&format!("{value:?}"));
    if name == "message" {
        line.write_str(&text)
    } else {
        write!(line, "{name}={text}")
    }
}
