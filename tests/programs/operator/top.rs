//! perptop on a real pseudo-terminal. Its screens are tested beside its source.

use std::os::unix::process::ExitStatusExt;

use nix::sys::signal::Signal;

use crate::support::{Base, Daemon, SLEEP, Terminal, procfs, program, suspend, until};

const LEAVE_SCREEN: &str = "\x1b[?1049l";
const SHOW_CURSOR: &str = "\x1b[?25h";

fn start(base: &Base) -> Terminal {
    let mut top = Terminal::start(base, "perptop", &[]);
    top.await_output("quit");
    top
}

#[track_caller]
fn assert_restored(top: &mut Terminal) {
    top.await_output(LEAVE_SCREEN);
    top.await_output(SHOW_CURSOR);
    top.await_original_modes();
}

#[test]
fn perptop_starts_restarts_and_stops_a_service_by_key_and_shows_its_log() {
    let base = Base::new();
    base.service("db", SLEEP);
    let web = base.service("web", &format!("echo greetings; {SLEEP}"));
    let web = web
        .logger(&format!("exec {} log", program("tinylog").display()))
        .inactive();
    let perpd = Daemon::start(&base);
    let mut top = start(&base);
    top.press("/we\rs");
    top.await_output("greetings");
    top.press("r");
    until(|| web.starts() == 2);
    top.press("x");
    perpd.await_down(&web);
    top.press("q");
    assert_restored(&mut top);
    assert_eq!(top.job.await_exit().code(), Some(0));
}

#[test]
fn perptop_restores_the_terminal_on_a_signal_and_outlives_perpd() {
    let base = Base::new();
    let mut perpd = Daemon::start(&base);
    for signal in [Signal::SIGTERM, Signal::SIGHUP, Signal::SIGINT] {
        let mut top = start(&base);
        top.job.signal(signal);
        assert_restored(&mut top);
        assert_eq!(top.job.await_exit().signal(), Some(signal as i32));
    }
    let mut top = start(&base);
    top.press("\x1a");
    assert_restored(&mut top);
    until(|| procfs::is_stopped(top.job.pid()));
    top.output.clear();
    top.job.signal(Signal::SIGCONT);
    perpd.shut_down();
    top.await_output("date:");
    top.press("\x03");
    assert_restored(&mut top);
    assert_eq!(top.job.await_exit().code(), Some(0));
}

#[test]
fn perptop_dies_of_sighup_when_its_controlling_terminal_is_closed() {
    let base = Base::new();
    let _perpd = Daemon::start(&base);
    let Terminal {
        mut job, master, ..
    } = start(&base);
    // A running perptop could see the I/O error before the signal. The kernel continues a stopped
    // session leader only after it has sent SIGHUP.
    suspend(job.pid());
    drop(master);
    assert_eq!(job.await_exit().signal(), Some(Signal::SIGHUP as i32));
}

#[test]
fn perptop_exits_111_when_its_terminal_is_closed_and_no_sighup_arrives() {
    let base = Base::new();
    let _perpd = Daemon::start(&base);
    let perptop = program("perptop");
    let arguments = ["--block-signal=HUP", perptop.to_str().unwrap()];
    let mut top = Terminal::start(&base, "/usr/bin/env", &arguments);
    top.await_output("quit");
    let Terminal {
        mut job, master, ..
    } = top;
    drop(master);
    assert_eq!(job.await_exit().code(), Some(111));
}

#[test]
fn without_a_terminal_perptop_suggests_perpctl_status() {
    Base::new()
        .run("perptop")
        .assert_failed(111, "'perpctl status' prints the same as text");
}

#[test]
fn pasted_text_and_keys_with_alt_send_no_command() {
    let base = Base::new();
    let db = base.service("db", SLEEP);
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let untouched = perpd.await_sleep(&db);
    let mut top = start(&base);
    top.await_output("\x1b[?2004h");
    top.press("\x1b[200~xq\x1b[201~\x1bx/\x1b[200~web\n\x1b[201~\rx");
    perpd.await_down(&web);
    assert_eq!(perpd.await_sleep(&db), untouched);
    top.press("q");
    top.await_output("\x1b[?2004l");
}
