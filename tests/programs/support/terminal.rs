//! Runs one of the built programs on a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{Termios, tcgetattr};

use super::{Base, Job, RunResult, program, until};

pub struct Terminal {
    pub job: Job,
    pub master: PtyMaster,
    pub output: String,
    slave: File,
    original_modes: Termios,
}

fn resize(base: &Base, slave: &File, columns: u16, rows: u16) {
    let size = ["cols", &columns.to_string(), "rows", &rows.to_string()];
    let mut stty = base.command("stty");
    stty.args(size).stdin(slave.try_clone().unwrap());
    assert_eq!(RunResult::of(&mut stty).code, 0);
}

impl Terminal {
    /// Starts a program in a new session, on a terminal of 80 columns and 24 rows.
    pub fn start(base: &Base, name: &str, arguments: &[&str]) -> Self {
        // The master must be close-on-exec from the start. Otherwise another test's children could
        // inherit it, and closing it here would not hang up the terminal.
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)
                .unwrap();
        unlockpt(&master).unwrap();
        let mut options = File::options();
        let slave = options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NOCTTY)
            .open(ptsname_r(&master).unwrap())
            .unwrap();
        resize(base, &slave, 80, 24);
        let original_modes = tcgetattr(&slave).unwrap();
        let mut command = base.command("setsid");
        command
            .arg("--ctty")
            .arg(program(name))
            .args(arguments)
            .env("TERM", "xterm");
        command
            .stdin(slave.try_clone().unwrap())
            .stdout(slave.try_clone().unwrap())
            .stderr(slave.try_clone().unwrap());
        Self {
            job: Job::start(&mut command),
            master,
            slave,
            original_modes,
            output: String::new(),
        }
    }

    #[cfg(feature = "companions")]
    pub fn resize(&self, base: &Base, columns: u16, rows: u16) {
        resize(base, &self.slave, columns, rows);
    }

    #[track_caller]
    pub fn await_output(&mut self, text: &str) {
        until(|| {
            let mut bytes = Vec::new();
            let _ = self.master.read_to_end(&mut bytes);
            self.output += &String::from_utf8_lossy(&bytes);
            self.output.contains(text)
        });
    }

    pub fn press(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    /// True if the terminal has the modes that it had before the program started.
    pub fn has_original_modes(&self) -> bool {
        // Only the flags are compared, because musl leaves other fields uninitialized.
        let flags = |modes: &Termios| {
            (
                modes.input_flags,
                modes.output_flags,
                modes.control_flags,
                modes.local_flags,
            )
        };
        flags(&tcgetattr(&self.slave).unwrap()) == flags(&self.original_modes)
    }

    #[track_caller]
    pub fn await_original_modes(&self) {
        until(|| self.has_original_modes());
    }
}
