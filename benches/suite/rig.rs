//! A scratch base of trivial services, started by a supervisor or by a bare loop.
//!
//! Every script is the program in `service.c`. Each time it runs, it writes a *report* to a FIFO:
//! its pid for a start, or 0 for a reset. The benchmark times a supervisor by those reports.

use std::fs::{self, File};
use std::io::Read;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::stat::Mode;
use nix::sys::wait::wait;
use nix::unistd::{Pid, mkfifo};
use tempfile::TempDir;

use crate::report::milliseconds;
use crate::suites::{Suite, SuiteKind};

/// A supervisor has failed if none of its scripts reports within this time.
const REPORT_TIMEOUT_MS: u16 = 60_000;

/// A scratch directory with services in the layout that one suite expects.
pub struct Base {
    pub suite: Suite,
    pub names: Vec<String>,
    scratch: TempDir,
    reports: File,
}

impl Base {
    pub fn new(suite: &Suite, count: usize) -> Self {
        let scratch = TempDir::with_prefix("perp-bench-").unwrap();
        let [program, fifo, base] =
            ["service", "reports", "base"].map(|name| scratch.path().join(name));
        let mut cc = Command::new("cc");
        cc.args([
            "-O2",
            "-static",
            concat!(env!("CARGO_MANIFEST_DIR"), "/benches/suite/service.c"),
        ]);
        if suite.kind == SuiteKind::S6 {
            cc.arg("-DREADY_FD=3");
        }
        cc.arg(format!("-DREPORTS={fifo:?}"))
            .arg("-o")
            .arg(&program);
        assert!(cc.status().unwrap().success());
        mkfifo(&fifo, Mode::S_IRWXU).unwrap();
        fs::create_dir(&base).unwrap();
        let names: Vec<_> = (0..count).map(|number| format!("s{number:05}")).collect();
        suite.kind.lay_out(&base, &names, &program);
        let reports = File::options().read(true).write(true).open(fifo).unwrap();
        Self {
            suite: suite.clone(),
            names,
            scratch,
            reports,
        }
    }

    pub fn path(&self) -> PathBuf {
        self.scratch.path().join("base")
    }

    pub fn command(&self, line: &str) -> Command {
        self.suite.command(line, self.scratch.path())
    }

    /// Runs one of the suite's programs, and returns the milliseconds from spawn to exit.
    pub fn time(&self, line: &str) -> f64 {
        time(&mut self.command(line))
    }

    /// Waits for `count` reports, and returns them.
    fn take_reports(&self, count: usize) -> Vec<Pid> {
        let mut bytes = vec![0; 4 * count];
        let mut filled = 0;
        while filled < bytes.len() {
            assert!(
                self.has_report(REPORT_TIMEOUT_MS),
                "{} has not run its scripts",
                self.suite
            );
            filled += (&self.reports).read(&mut bytes[filled..]).unwrap();
        }
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&word| Pid::from_raw(i32::from_ne_bytes(word)))
            .collect()
    }

    fn has_report(&self, milliseconds: u16) -> bool {
        poll(
            &mut [PollFd::new(self.reports.as_fd(), PollFlags::POLLIN)],
            milliseconds,
        ) == Ok(1)
    }

    /// Starts and kills the services without a supervisor, which gives the lower bound for both.
    /// Returns the milliseconds until all run, and the milliseconds until all are reaped.
    pub fn spawn_loop(&self) -> [f64; 2] {
        let mut command = Command::new(self.scratch.path().join("service"));
        let began = Instant::now();
        command.env_clear();
        let mut children: Vec<_> = self
            .names
            .iter()
            .map(|_| command.spawn().unwrap())
            .collect();
        self.take_reports(children.len());
        let started = Instant::now();
        for child in &mut children {
            child.kill().unwrap();
        }
        for child in &mut children {
            let _ = child.wait();
        }
        [started - began, started.elapsed()].map(milliseconds)
    }

    /// Starts the suite's supervisor, and returns once all services run.
    pub fn supervise(&self) -> Daemon<'_> {
        self.supervise_with(&[])
    }

    pub fn supervise_with(&self, options: &[&str]) -> Daemon<'_> {
        let mut command = self.command(self.suite.kind.daemon());
        let began = Instant::now();
        let child = command.args(options).spawn().unwrap();
        let mut daemon = Daemon {
            base: self,
            child,
            services: Vec::new(),
            start_up: Duration::ZERO,
        };
        daemon.services = self.take_reports(self.names.len());
        daemon.start_up = began.elapsed();
        daemon
    }
}

/// Runs a command, and returns the milliseconds from spawn to exit.
pub fn time(command: &mut Command) -> f64 {
    let began = Instant::now();
    assert!(
        command.status().unwrap().success(),
        "{command:?} has failed"
    );
    milliseconds(began.elapsed())
}

/// A running supervisor, which is shut down when it is dropped.
pub struct Daemon<'a> {
    pub base: &'a Base,
    child: Child,
    /// The pids of the services, oldest first.
    services: Vec<Pid>,
    pub start_up: Duration,
}

impl Daemon<'_> {
    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    /// Returns the supervisor and its helper processes, such as runit's `runsv` for each service.
    fn own_processes(&self) -> Vec<Pid> {
        let children =
            fs::read_to_string(format!("/proc/{0}/task/{0}/children", self.pid())).unwrap();
        let children = children
            .split_whitespace()
            .map(|word| Pid::from_raw(word.parse().unwrap()));
        children
            .filter(|pid| !self.services.contains(pid))
            .chain([self.pid()])
            .collect()
    }

    /// Adds up a field of a file in `/proc/PID` over the supervisor's own processes.
    fn total(&self, file: &str, field: &str) -> f64 {
        let value_of = |pid: Pid| -> f64 {
            let text = fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
            let line = text
                .lines()
                .find_map(|line| line.strip_prefix(field))
                .unwrap();
            line.trim_end_matches("kB").trim().parse().unwrap()
        };
        self.own_processes().into_iter().map(value_of).sum()
    }

    pub fn private_kilobytes(&self) -> f64 {
        self.total("smaps_rollup", "Anonymous:")
    }

    /// Counts the supervisor's context switches. While the count stays the same, it makes no system call.
    pub fn context_switches(&self) -> f64 {
        self.total("status", "voluntary_ctxt_switches:")
            + self.total("status", "nonvoluntary_ctxt_switches:")
    }

    /// Kills the oldest service, and returns the milliseconds until it has been reset and runs again.
    pub fn restart(&mut self) -> f64 {
        let oldest = self.services.remove(0);
        let began = Instant::now();
        kill(oldest, Signal::SIGKILL).unwrap();
        let reports = self
            .base
            .take_reports(1 + usize::from(self.base.suite.kind.has_reset()));
        let took = began.elapsed();
        self.services.extend(reports.last());
        milliseconds(took)
    }

    /// Shuts the supervisor down, and returns the milliseconds until no process is left.
    /// This waits for all children of the benchmark, so no other supervisor may be running.
    pub fn stop(mut self) -> f64 {
        let began = Instant::now();
        self.shut_down();
        while wait().is_ok() {}
        milliseconds(began.elapsed())
    }

    fn shut_down(&mut self) {
        let kind = self.base.suite.kind;
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            kill(self.pid(), kind.shutdown_signal()).unwrap();
            self.child.wait().unwrap();
            if kind.has_reset() {
                self.base.take_reports(self.services.len());
            }
        }
    }
}

impl Drop for Daemon<'_> {
    fn drop(&mut self) {
        self.shut_down();
    }
}
