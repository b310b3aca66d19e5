//! A scratch directory in which to run lines of shell, with the built programs on `PATH`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use perp::proto::Pid;

use super::base::write_file;
use super::{Base, Job, RunResult, nix_pid, program, read, until};

pub struct Shell {
    pub base: Base,
}

impl Shell {
    pub fn new() -> Self {
        Self { base: Base::new() }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.base.path.join(name)
    }

    /// Returns a command that runs a line of shell in the base directory, with a minimal environment.
    pub fn command(&self, line: &str) -> Command {
        self.with_shell_arguments(self.base.command("/bin/sh"), line)
    }

    fn with_shell_arguments(&self, mut command: Command, line: &str) -> Command {
        let path = format!(
            "{}:/usr/sbin:/usr/bin:/sbin:/bin",
            program("perpd").parent().unwrap().display()
        );
        command
            .env_clear()
            .env("PATH", path)
            .env("PERP_BASE", &self.base.path)
            .env("NO_INIT", "1");
        command
            .current_dir(&self.base.path)
            .stdin(Stdio::null())
            .arg("-c")
            .arg(line);
        command
    }

    /// Like `command`, but with `sh -e` in a new mount namespace, where the shell is root and can mount.
    pub fn isolated(&self, line: &str) -> Command {
        let mut command = self.base.command("unshare");
        if !nix::unistd::geteuid().is_root() {
            command.arg("--map-root-user");
        }
        command.args(["--mount", "--propagation=private", "/bin/sh", "-e"]);
        self.with_shell_arguments(command, line)
    }

    /// Like `command`, but as the unprivileged user, with copies of the built `tools` on `PATH`.
    pub fn unprivileged(&self, tools: &[&str], line: &str) -> Command {
        for tool in tools {
            // Only the side effect matters here: the tool is copied into the scratch directory.
            self.base.unprivileged_tool(tool);
        }
        let line = format!(
            "PATH={}:/usr/bin:/bin; {line}",
            self.base.scratch.path().display()
        );
        self.with_shell_arguments(self.base.unprivileged("/bin/sh"), &line)
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> RunResult {
        RunResult::of(&mut self.command(line))
    }

    /// Runs a line, asserts that it exits 0 with nothing on stderr, and returns its stdout.
    #[track_caller]
    pub fn output(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!((ran.code, ran.stderr.as_str()), (0, ""), "{line}");
        ran.stdout
    }

    /// Starts a command in the background, with its stderr appended to the file `stderr`. The shell
    /// executes the command, so the job's pid is that of the command itself.
    pub fn start(&self, command: &str) -> Job {
        Job::start(&mut self.command(&format!("exec {command} 2>>stderr")))
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        self.write_with_mode(name, content, 0o644);
    }

    pub fn script(&self, name: &str, body: &str) {
        self.write_with_mode(name, format!("#!/bin/sh\n{body}\n"), 0o755);
    }

    /// Writes a script that appends its pid to `pids`, prints `ready`, and then prints the name of each
    /// signal that it receives. On SIGTERM it runs the shell code `on_term` instead.
    pub fn echoing_script(&self, name: &str, on_term: &str) {
        let traps =
            "for s in HUP INT QUIT USR1 USR2 ALRM TSTP CONT; do trap \"echo SIG$s\" $s; done";
        let idle = "echo $$ >> pids; echo ready; while :; do sleep 0.02; done";
        self.script(name, &format!("{traps}\ntrap '{on_term}' TERM\n{idle}"));
    }

    pub fn write_with_mode(&self, name: &str, content: impl AsRef<[u8]>, mode: u32) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        write_file(&self.path(name), content.as_ref(), mode);
    }

    pub fn read(&self, name: &str) -> String {
        read(self.path(name))
    }

    #[track_caller]
    pub fn await_text(&self, name: &str, text: &str) {
        until(|| self.read(name).contains(text));
    }

    /// Waits for a line of a file, counting from 1, and returns the pid on it.
    #[track_caller]
    pub fn await_pid(&self, name: &str, line: usize) -> Pid {
        until(|| self.read(name).matches('\n').count() >= line);
        let text = self.read(name);
        let number = text.lines().nth(line - 1).unwrap();
        Pid::new(number.parse().unwrap()).unwrap()
    }

    pub fn signal(&self, pid: Pid, signal: Signal) {
        kill(nix_pid(pid), signal).unwrap();
    }
}
