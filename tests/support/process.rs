//! Scratch folders and child processes that end with the test.

use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use super::{wait_for, wait_until};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_dsecdns");

/// Output as text, to compare or to show in an assertion.
pub(crate) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// Runs a command that must exist and succeed, and gives its standard output.
#[track_caller]
pub(crate) fn run_tool(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
    assert!(
        output.status.success(),
        "{command:?} failed:\n{stdout}{stderr}"
    );
    stdout
}

/// A scratch folder, in which commands run.
pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    /// Replaces a file in one step.
    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let (draft, path) = (self.path().join(".draft"), self.path().join(name));
        fs::write(&draft, contents).unwrap();
        fs::rename(draft, &path).unwrap();
        path
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// Any program, to be run in this folder.
    pub(crate) fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(self.path())
            .stdin(Stdio::null());
        command
    }

    /// Runs `dsecdns`, which may fail.
    pub(crate) fn try_dsecdns(&self, arguments: &[&str]) -> Output {
        self.command(BINARY, arguments).output().unwrap()
    }

    /// Runs `dsecdns`, which must succeed.
    #[track_caller]
    pub(crate) fn dsecdns(&self, arguments: &[&str]) -> String {
        run_tool(&mut self.command(BINARY, arguments))
    }

    /// Makes a node key, and gives its fingerprint.
    pub(crate) fn generate_key(&self, file: &str) -> String {
        self.dsecdns(&["key", "generate", file]).trim().to_owned()
    }
}

/// A background process. Dropping it kills its process group, and shows its log if the test failed.
pub(crate) struct Process {
    child: Child,
    label: String,
    log: NamedTempFile,
}

impl Process {
    #[track_caller]
    pub(crate) fn spawn(command: &mut Command) -> Self {
        let (log, label) = (NamedTempFile::new().unwrap(), format!("{command:?}"));
        let output = File::options().append(true).open(log.path()).unwrap();
        command
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .process_group(0);
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {label}: {error}"));
        Self { child, label, log }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and standard error so far.
    pub(crate) fn log(&self) -> String {
        text(&fs::read(self.log.path()).unwrap())
    }

    pub(crate) fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    /// Sends a signal, named as for `kill`: `HUP`, `TERM`, `STOP`.
    pub(crate) fn signal(&self, name: &str) {
        assert!(kill(name, &self.id().to_string()), "{} is gone", self.label);
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_for("the process ends", || self.exit_status())
    }
}

fn kill(signal: &str, target: &str) -> bool {
    let line = format!("kill -s {signal} -- {target}");
    Command::new("sh")
        .args(["-c", &line])
        .output()
        .is_ok_and(|output| output.status.success())
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.exit_status().is_none() {
            kill("KILL", &format!("-{}", self.id()));
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- {}\n{}",
                self.label,
                lines[lines.len().saturating_sub(30)..].join("\n")
            );
        }
    }
}

/// `dsecdns serve` on the `dsecdns.toml` of a folder, with its data in `state`.
pub(crate) struct Server {
    process: Option<Process>,
    pub(crate) folder: Folder,
}

impl Server {
    /// Writes the config, with one thread, and returns once the server is ready.
    #[track_caller]
    pub(crate) fn start(folder: Folder, config: &str) -> Self {
        let mut server = Self::stopped(folder);
        server.write_config(config);
        server.restart();
        server
    }

    /// A server that [`Server::restart`] will start.
    pub(crate) fn stopped(folder: Folder) -> Self {
        Self {
            process: None,
            folder,
        }
    }

    pub(crate) fn write_config(&self, config: &str) {
        self.folder
            .write("dsecdns.toml", format!("threads = 1\n{config}"));
    }

    /// Kills the process if it runs, starts it, and returns once it is ready.
    #[track_caller]
    pub(crate) fn restart(&mut self) {
        self.restart_with(
            self.folder
                .command(BINARY, &["serve", "-c", "dsecdns.toml"]),
        );
    }

    /// The same with a command of the caller's, to set the environment or a wrapper.
    #[track_caller]
    pub(crate) fn restart_with(&mut self, mut command: Command) {
        self.kill();
        let socket = self.folder.path().join("state/control.sock");
        let process = self.process.insert(Process::spawn(&mut command));
        wait_until("the server is ready", || {
            assert_eq!(
                process.exit_status(),
                None,
                "the server ended:\n{}",
                process.log()
            );
            UnixStream::connect(&socket).is_ok()
        });
    }

    /// SIGKILL.
    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    pub(crate) fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("a running server")
    }

    pub(crate) fn log(&self) -> String {
        self.process.as_ref().map(Process::log).unwrap_or_default()
    }

    /// Runs a command against this server, such as `["explain", "bank.example"]`.
    #[track_caller]
    pub(crate) fn control(&self, arguments: &[&str]) -> Value {
        let output = self
            .folder
            .dsecdns(&[arguments, &["-c", "dsecdns.toml", "--json"]].concat());
        serde_json::from_str(&output).unwrap_or_else(|error| panic!("{error} in {output}"))
    }

    /// Returns when the files on disk are in force.
    #[track_caller]
    pub(crate) fn reload(&self) {
        self.control(&["reload"]);
    }
}
