//! A running perpd, which leaves no process behind however its test ends.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill, killpg};
use perp::client::{Client, Error};
use perp::proto::{self, ErrorCode, Pid, ProcessFlags, Status, Target};

use super::{Base, Service, TEST_TIMEOUT, nix_pid, procfs, read, until, wait_for};

pub struct Daemon<'a> {
    base: &'a Base,
    child: Child,
    log: PathBuf,
}

impl<'a> Daemon<'a> {
    /// Starts perpd, and returns once its first scan is done.
    #[track_caller]
    pub fn start(base: &'a Base) -> Self {
        Self::from(base, &mut base.tool("perpd"))
    }

    /// Like `start`, with a command that runs perpd in some other way.
    #[track_caller]
    pub fn from(base: &'a Base, command: &mut Command) -> Self {
        Self::with_stderr(base, command, base.daemon_log())
    }

    /// Like `from`, with stderr going elsewhere than to `perpd.log`.
    #[track_caller]
    pub fn with_stderr(base: &'a Base, command: &mut Command, stderr: impl Into<Stdio>) -> Self {
        let daemon = Self::launch(base, command, stderr);
        // perpd answers no query before its first scan is done, so any reply will do.
        let unknown_service = proto::ServiceKey {
            device: 0,
            inode: 0,
        };
        until(|| {
            let reply =
                Client::connect(&base.path).and_then(|mut client| client.query(unknown_service));
            matches!(reply, Err(Error::Refused(_)))
        });
        daemon
    }

    /// Starts perpd without waiting for it to answer.
    pub fn launch(base: &'a Base, command: &mut Command, stderr: impl Into<Stdio>) -> Self {
        let child = spawn(command.stdout(Stdio::null()).stderr(stderr));
        Self {
            base,
            child,
            log: base.scratch.path().join("perpd.log"),
        }
    }

    /// Kills perpd with SIGKILL. Its services keep running, at most until the base is dropped.
    pub fn crash(mut self) {
        self.base.expect_orphans();
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn pid(&self) -> Pid {
        Pid::new(self.child.id()).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(nix_pid(self.pid()), signal).unwrap();
    }

    /// Requests a scan. No wait is needed, because perpd scans before it answers any later request.
    pub fn rescan(&self) {
        self.signal(Signal::SIGHUP);
    }

    #[track_caller]
    pub fn shut_down(&mut self) {
        self.signal(Signal::SIGTERM);
        self.await_exit();
    }

    /// Waits for perpd to exit, and asserts that it exits 0.
    #[track_caller]
    pub fn await_exit(&mut self) {
        assert_eq!(self.await_exit_code(), 0);
    }

    #[track_caller]
    pub fn await_exit_code(&mut self) -> i32 {
        wait_for(|| self.child.try_wait().unwrap())
            .code()
            .expect("perpd was killed by a signal")
    }

    /// Returns all that the perpds of this base have logged so far.
    pub fn log(&self) -> String {
        read(&self.log)
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        until(|| self.log().contains(text));
    }

    pub fn connect(&self) -> UnixStream {
        let stream = UnixStream::connect(self.base.path.join(".control/perpd.sock")).unwrap();
        stream.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
        stream
    }

    /// Queries a service. Returns `None` if perpd does not supervise it.
    #[track_caller]
    pub fn status(&self, service: &Service) -> Option<Status> {
        let mut client = Client::connect(&self.base.path).unwrap();
        match client.query(service.key()) {
            Err(Error::Refused(ErrorCode::ENOTDIR)) => None,
            result => Some(result.unwrap()),
        }
    }

    #[track_caller]
    pub fn await_status(&self, service: &Service, holds: impl Fn(&Status) -> bool) -> Status {
        wait_for(|| self.status(service).filter(&holds))
    }

    /// Waits until the main process has executed `sleep`, and returns its pid.
    #[track_caller]
    pub fn await_sleep(&self, service: &Service) -> Pid {
        wait_for(|| {
            self.status(service)?
                .main
                .pid
                .filter(|&pid| procfs::file(pid, "comm") == "sleep\n")
        })
    }

    /// Asserts that the log contains `text` exactly `times` times. It waits for them first, because
    /// perpd writes its log at the end of an event loop iteration, after its replies and its starts.
    #[track_caller]
    pub fn assert_logged(&self, text: &str, times: usize) {
        let count = || self.log().matches(text).count();
        until(|| count() >= times);
        assert_eq!(count(), times, "{text}");
    }

    /// Waits until the service is wanted down and neither its main process nor its reset script runs.
    #[track_caller]
    pub fn await_down(&self, service: &Service) -> Status {
        self.await_status(service, |status| {
            status.main.pid.is_none() && status.main.flags.contains(ProcessFlags::WANT_DOWN)
        })
    }

    /// Sends the command with the given perpctl letter, such as `u` for up, `d` for down or `k` for kill.
    pub fn try_send_command(
        &self,
        service: &Service,
        letter: char,
        target: Target,
    ) -> Result<(), Error> {
        let command = proto::Command::from_letter(letter as u8).unwrap();
        Client::connect(&self.base.path)?.command(service.key(), command, target)
    }

    /// Sends a command to the main process, and asserts that perpd accepts it.
    #[track_caller]
    pub fn send_command(&self, service: &Service, letter: char) {
        self.try_send_command(service, letter, Target::MAIN)
            .unwrap();
    }

    /// Sends a command to the logger, and asserts that perpd accepts it.
    #[track_caller]
    pub fn send_logger_command(&self, service: &Service, letter: char) {
        self.try_send_command(service, letter, Target::LOGGER)
            .unwrap();
    }
}

/// Spawns perpd. If the environment sets `DENY_NEWER_CALLS` to `ENOSYS` or `EPERM`, the newer system
/// calls fail with that error, so that any test can be run as if on an old kernel.
fn spawn(command: &mut Command) -> Child {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    if let Ok(name) = std::env::var("DENY_NEWER_CALLS") {
        let errno = match name.as_str() {
            "ENOSYS" => libc::ENOSYS,
            "EPERM" => libc::EPERM,
            _ => panic!("DENY_NEWER_CALLS must be ENOSYS or EPERM"),
        };
        return super::seccomp::denying(&super::seccomp::NEWER_CALLS, &[], errno, || {
            command.spawn().unwrap()
        });
    }
    command.spawn().unwrap()
}

impl Drop for Daemon<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "perpd's log ends:\n{}",
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        }
        let began = Instant::now();
        while let Ok(None) = self.child.try_wait() {
            self.signal(Signal::SIGTERM);
            self.signal(Signal::SIGCONT);
            for child in procfs::children(self.pid()).into_iter().map(nix_pid) {
                if killpg(child, Signal::SIGKILL).is_err() {
                    let _ = kill(child, Signal::SIGKILL);
                }
            }
            self.base.kill_orphans();
            if began.elapsed() > TEST_TIMEOUT {
                self.signal(Signal::SIGKILL);
            }
            thread::sleep(Duration::from_millis(10));
        }
    }
}
