//! perptop on a real pseudo-terminal. Its screens are tested beside its source.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::ExitStatusExt;

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, posix_openpt, ptsname_r, unlockpt};
use nix::sys::signal::Signal;
use nix::sys::termios::{Termios, tcgetattr};

use crate::support::{Base, Daemon, Job, Ran, SLEEP, procfs, program, until};

const LEAVE_SCREEN: &str = "\x1b[?1049l";
const SHOW_CURSOR: &str = "\x1b[?25h";

struct Top {
    job: Job,
    terminal: PtyMaster,
    inner: File,
    modes: Termios,
    output: String,
}

impl Top {
    fn start(base: &Base) -> Self {
        // Close-on-exec from the start, or another test's children would keep it from hanging up.
        let terminal =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).unwrap();
        unlockpt(&terminal).unwrap();
        let mut options = File::options();
        let inner = options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NOCTTY)
            .open(ptsname_r(&terminal).unwrap())
            .unwrap();
        assert_eq!(
            Ran::of(
                base.command("stty").args(["rows", "24", "cols", "80"]).stdin(inner.try_clone().unwrap())
            )
            .code,
            0
        );
        let modes = tcgetattr(&inner).unwrap();
        let mut perptop = base.command("setsid");
        perptop
            .arg("--ctty")
            .arg(program("perptop"))
            .stdin(inner.try_clone().unwrap())
            .stdout(inner.try_clone().unwrap());
        let mut top = Self { job: Job::start(&mut perptop), terminal, inner, modes, output: String::new() };
        top.await_output("quit");
        top
    }

    #[track_caller]
    fn await_output(&mut self, text: &str) {
        until(|| {
            let mut bytes = Vec::new();
            let _ = self.terminal.read_to_end(&mut bytes);
            self.output += &String::from_utf8_lossy(&bytes);
            self.output.contains(text)
        });
    }

    fn press(&mut self, keys: &str) {
        self.terminal.write_all(keys.as_bytes()).unwrap();
    }

    #[track_caller]
    fn assert_restored(&mut self) {
        self.await_output(LEAVE_SCREEN);
        self.await_output(SHOW_CURSOR);
        // musl leaves the other fields as it finds them.
        let flags = |it: &Termios| (it.input_flags, it.output_flags, it.control_flags, it.local_flags);
        until(|| flags(&tcgetattr(&self.inner).unwrap()) == flags(&self.modes));
    }
}

#[test]
fn its_keys_start_restart_and_stop_and_it_shows_the_log() {
    let base = Base::new();
    base.service("db", SLEEP);
    let web = base.service("web", &format!("echo greetings; {SLEEP}"));
    let web = web.logger(&format!("exec {} log", program("tinylog").display())).inactive();
    let perpd = Daemon::start(&base);
    let mut top = Top::start(&base);
    top.press("/we\rs");
    top.await_output("greetings");
    top.press("r");
    until(|| web.starts() == 2);
    top.press("x");
    perpd.await_down(&web);
    top.press("q");
    top.assert_restored();
    assert_eq!(top.job.await_exit().code(), Some(0));
}

#[test]
fn it_gives_the_terminal_back_on_a_signal_and_outlives_perpd() {
    let base = Base::new();
    let mut perpd = Daemon::start(&base);
    for signal in [Signal::SIGTERM, Signal::SIGHUP, Signal::SIGINT] {
        let mut top = Top::start(&base);
        top.job.signal(signal);
        top.assert_restored();
        assert_eq!(top.job.await_exit().signal(), Some(signal as i32));
    }
    let mut top = Top::start(&base);
    top.press("\x1a");
    top.assert_restored();
    until(|| procfs::is_stopped(top.job.pid()));
    top.output.clear();
    top.job.signal(Signal::SIGCONT);
    perpd.shut_down();
    top.await_output("date:");
    top.press("\x03");
    top.assert_restored();
    assert_eq!(top.job.await_exit().code(), Some(0));
}

#[test]
fn it_ends_when_its_terminal_does() {
    let base = Base::new();
    let _perpd = Daemon::start(&base);
    let Top { mut job, terminal, .. } = Top::start(&base);
    drop(terminal);
    let exit = job.await_exit();
    assert!(exit.signal() == Some(Signal::SIGHUP as i32) || exit.code() == Some(111), "{exit}");
}

#[test]
fn without_a_terminal_it_says_what_else_to_use() {
    Base::new().run("perptop").assert_failed(111, "'perpctl status' prints the same as text");
}

#[test]
fn pasted_text_and_keys_with_alt_order_nothing() {
    let base = Base::new();
    let (db, web) = (base.service("db", SLEEP), base.service("web", SLEEP));
    let perpd = Daemon::start(&base);
    let untouched = perpd.await_sleep(&db);
    let mut top = Top::start(&base);
    top.await_output("\x1b[?2004h");
    top.press("\x1b[200~xq\x1b[201~\x1bx/\x1b[200~web\n\x1b[201~\rx");
    perpd.await_down(&web);
    assert_eq!(perpd.await_sleep(&db), untouched);
    top.press("q");
    top.await_output("\x1b[?2004l");
}
