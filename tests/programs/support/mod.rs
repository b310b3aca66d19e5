//! Fixtures and helpers that the integration tests share.
//!
//! A typical test creates a [`Base`] (a scratch base directory), adds a [`Service`] or several,
//! starts perpd as a [`Daemon`], and polls with [`until`] for what it expects. [`Shell`] runs lines
//! of shell, [`Job`] runs any other program in the background, and [`Terminal`] runs one on a
//! pseudo-terminal. Each fixture cleans up when it is dropped, even if the test has failed.

mod base;
mod daemon;
mod job;
pub mod mock;
pub mod procfs;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub mod seccomp;
mod service;
mod shell;
mod terminal;
pub mod wire;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

pub use base::{Base, write_file};
pub use daemon::Daemon;
pub use job::{Job, ProcessGuard, suspend};
pub use service::{GATE, NOTIFY, SLEEP, Service};
pub use shell::Shell;
pub use terminal::Terminal;

/// The timeout of every wait. It can be long, because only a failing test reaches it.
pub const TEST_TIMEOUT: Duration = Duration::from_secs(60);

/// Polls until `probe` returns a value, and returns that value. Panics after `TEST_TIMEOUT`.
#[track_caller]
pub fn wait_for<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(
            began.elapsed() < TEST_TIMEOUT,
            "timed out waiting for the condition"
        );
        thread::sleep(Duration::from_millis(10));
    }
}

/// Polls until a condition holds. Panics after `TEST_TIMEOUT`.
#[track_caller]
pub fn until(mut holds: impl FnMut() -> bool) {
    wait_for(|| holds().then_some(()));
}

/// Repeats a call for as long as it fails with EINTR. A call on a socket with a timeout can be
/// interrupted even by the exit of another test's child.
#[track_caller]
pub fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> T {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result.unwrap(),
        }
    }
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

/// Fails an `as_root` test at once, with a clear message, if an ordinary user runs it.
#[track_caller]
pub fn assert_root() {
    assert!(
        nix::unistd::geteuid().is_root(),
        "this test must run as root"
    );
}

/// Returns a file's text, or an empty string if the file cannot be read, so that tests can poll it.
pub fn read(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// Returns the path of one of the built programs. With `PERPBOX` set in the environment, the path
/// is a link to perpbox for each program that perpbox contains.
pub fn program(name: &str) -> PathBuf {
    static DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    let directory = DIRECTORY.get_or_init(|| {
        let built = Path::new(env!("CARGO_BIN_EXE_perpd")).parent().unwrap();
        if std::env::var_os("PERPBOX").is_some() {
            install_perpbox_links(built)
        } else {
            built.to_owned()
        }
    });
    directory.join(name)
}

/// Returns a directory of the built programs in which `perpbox --install` has put its links.
fn install_perpbox_links(built: &Path) -> PathBuf {
    let links = built.join("boxed");
    // Some tests execute this test binary again. That process must not replace the links while
    // other tests use them, so links that are newer than every program are kept.
    let stamp = links.join(".complete");
    let modified = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    if programs()
        .iter()
        .all(|name| modified(&built.join(name)) < modified(&stamp))
    {
        return links;
    }
    let _ = fs::remove_dir_all(&links);
    fs::create_dir(&links).unwrap();
    for name in programs() {
        fs::hard_link(built.join(&name), links.join(&name)).unwrap();
    }
    let mut install = Command::new(built.join("perpbox"));
    install.arg("--install").arg(&links);
    assert!(install.status().unwrap().success());
    fs::write(stamp, "").unwrap();
    links
}

/// Converts a pid to the type that the `nix` crate takes.
pub fn nix_pid(pid: perp::proto::Pid) -> nix::unistd::Pid {
    nix::unistd::Pid::from_raw(pid.get().cast_signed())
}

/// Returns the name of every program in `bin/`.
pub fn programs() -> Vec<String> {
    let files = fs::read_dir(source("bin"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    files
        .map(|file| file.file_stem().unwrap().to_str().unwrap().to_owned())
        .collect()
}

/// Returns the absolute path of a file in the repository.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Returns a file's permission bits, including the setuid, setgid and sticky bits.
pub fn mode(path: impl AsRef<Path>) -> u32 {
    fs::metadata(path).unwrap().mode() & 0o7777
}

/// The exit code and the output of a program that has run to its end.
#[derive(Debug, PartialEq, Eq)]
pub struct RunResult {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl RunResult {
    pub fn new(code: i32, stdout: &str, stderr: &str) -> Self {
        Self {
            code,
            stdout: stdout.to_owned(),
            stderr: stderr.to_owned(),
        }
    }

    /// Runs a command and waits for it to exit.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        let code = output
            .status
            .code()
            .expect("the program was killed by a signal");
        Self::new(code, &stdout, &stderr)
    }

    /// Asserts that the program exited with `code`, left stdout empty, and wrote `message` to stderr.
    #[track_caller]
    pub fn assert_failed(&self, code: i32, message: &str) {
        assert_eq!((self.code, self.stdout.as_str()), (code, ""), "{self:?}");
        assert_contains(&self.stderr, message);
    }
}
