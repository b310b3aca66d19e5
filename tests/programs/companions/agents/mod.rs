//! Tests of runagents, and the helpers that they share.

mod bad_agents;
mod cleanup;
mod command_line;
mod game;
mod limits;
mod messages;
mod redirects;
mod reports;
mod scheduling;
mod stalls;

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::process::Command;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use perp::proto::Pid;
use serde_json::Value;

use crate::support::{Job, Shell, TEST_TIMEOUT, procfs, until};

/// The redirects that every agent needs, to and from a controller that is program 0.
const LINKS: &str = "'--in=*0.stdout' '--out=*0.stdin'";

const SPIN: &str = "while :; do :; done";

/// Returns a shell in a scratch directory that any user may write to.
fn open_shell() -> Shell {
    let shell = Shell::new();
    shell.output("chmod 777 .");
    shell
}

/// Runs `test` as the current user, and again as an unprivileged user, who cannot create a cgroup.
fn as_both_users(test: impl Fn(&Shell, &dyn Fn(&str) -> Command)) {
    let first = open_shell();
    let second = open_shell();
    test(&first, &|line| first.command(line));
    test(&second, &|line| second.unprivileged(&["runagents"], line));
}

/// Runs runagents, checks that it exits 0, and returns its report. `launch` turns a shell command
/// line into a `Command`.
#[track_caller]
fn report_by(shell: &Shell, launch: &dyn Fn(&str) -> Command, words: &str) -> Vec<Value> {
    let mut job = Job::start(&mut launch(&format!(
        "exec runagents -j -hr=1 -sr=report {words}"
    )));
    assert_eq!(job.await_exit().code(), Some(0), "{words}");
    serde_json::from_str(&shell.read("report")).unwrap()
}

#[track_caller]
fn report(shell: &Shell, words: &str) -> Vec<Value> {
    report_by(shell, &|line| shell.command(line), words)
}

fn reasons(report: &[Value]) -> Vec<&str> {
    report
        .iter()
        .map(|record| record["TerminateReason"].as_str().unwrap())
        .collect()
}

fn error(record: &Value) -> &str {
    record["SpawnerError"][0].as_str().unwrap()
}

fn result(record: &Value, key: &str) -> f64 {
    record["Result"][key].as_f64().unwrap()
}

/// A run in which the test acts as the controller. The real controller process only sleeps, and the
/// test opens its stdin and stdout through `/proc`.
struct ControlledRun {
    job: Job,
    controller: Pid,
    commands: Option<File>,
    answers: BufReader<File>,
    shell: Shell,
}

impl ControlledRun {
    /// Starts a run. Each agent is given as its options and its shell script.
    fn start(agents: &[(&str, &str)]) -> Self {
        Self::with_controller("", agents)
    }

    fn with_controller(options: &str, agents: &[(&str, &str)]) -> Self {
        let shell = open_shell();
        shell.script(
            "judge",
            "trap 'exit 0' TERM; sleep 600 & sh -c 'echo $PPID > judge.pid'; wait",
        );
        let mut line =
            format!("runagents -j -hr=1 -sr=report --separator=/ --/ --controller {options} judge");
        for (number, (options, script)) in (1..).zip(agents) {
            shell.script(
                &format!("agent{number}"),
                &format!("echo $$ > agent{number}.pid\n{script}"),
            );
            line += &format!(" --/ {LINKS} {options} agent{number}");
        }
        let job = shell.start(&line);
        let controller = shell.await_pid("judge.pid", 1);
        let answers = BufReader::new(File::open(format!("/proc/{controller}/fd/0")).unwrap());
        let commands = Some(File::create(format!("/proc/{controller}/fd/1")).unwrap());
        Self {
            job,
            controller,
            commands,
            answers,
            shell,
        }
    }

    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.commands
            .as_ref()
            .unwrap()
            .write_all(bytes.as_ref())
            .unwrap();
    }

    /// Reads the controller's next line of input, which is empty at end of file.
    #[track_caller]
    fn line(&mut self) -> String {
        if self.answers.buffer().is_empty() {
            let mut pipe = [PollFd::new(
                self.answers.get_ref().as_fd(),
                PollFlags::POLLIN,
            )];
            let timeout = PollTimeout::try_from(TEST_TIMEOUT).unwrap();
            assert_eq!(
                crate::support::uninterrupted(|| Ok(poll(&mut pipe, timeout)?)),
                1,
                "no line came"
            );
        }
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        line
    }

    #[track_caller]
    fn exchange(&mut self, commands: &str, answer: &str) {
        self.send(commands);
        assert_eq!(self.line(), answer, "after {commands:?}");
    }

    /// Checks that all earlier commands have been executed, and that no other line has arrived.
    #[track_caller]
    fn assert_silence(&mut self) {
        self.exchange("999#\n", "999I#\n");
    }

    #[track_caller]
    fn agent(&self, number: usize) -> Pid {
        self.shell.await_pid(&format!("agent{number}.pid"), 1)
    }

    #[track_caller]
    fn await_stop(&self, number: usize) {
        let agent = self.agent(number);
        until(|| procfs::is_stopped(agent));
    }

    /// Makes the controller exit, and returns the report.
    #[track_caller]
    fn finish(&mut self) -> Vec<Value> {
        self.shell
            .signal(self.controller, nix::sys::signal::SIGTERM);
        self.await_report()
    }

    #[track_caller]
    fn await_report(&mut self) -> Vec<Value> {
        self.commands = None;
        assert_eq!(self.job.await_exit().code(), Some(0));
        assert_eq!(self.shell.read("stderr"), "");
        serde_json::from_str(&self.shell.read("report")).unwrap()
    }
}

impl Drop for ControlledRun {
    /// Ends the run with SIGTERM. Dropping the `Job` would kill the monitors too, and leave their
    /// cgroups behind.
    fn drop(&mut self) {
        if !std::thread::panicking() && self.job.is_running() {
            self.job.signal(nix::sys::signal::SIGTERM);
            self.job.await_exit();
        }
    }
}

/// An agent that sends back each line.
const ECHO: (&str, &str) = ("", "exec cat");
