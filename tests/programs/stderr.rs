//! If perpd's stderr is full, broken or closed, log lines are lost but supervision continues.

use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::os::fd::AsFd;

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::support::{Base, Daemon, SLEEP, Service, procfs, until};

/// Kills the main process of `web`, and asserts that perpd restarts it.
fn assert_supervises(perpd: &Daemon, web: &Service) {
    perpd.await_sleep(web);
    let calls = web.lines("calls").len();
    perpd.send_command(web, 'k');
    assert_eq!(web.await_lines("calls", calls + 2)[calls + 1], "start web");
}

fn with_full_stderr(base: &Base) -> (Daemon<'_>, PipeReader) {
    let (reader, mut writer) = io::pipe().unwrap();
    fcntl(writer.as_fd(), FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    fcntl(writer.as_fd(), FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    (
        Daemon::with_stderr(base, &mut base.tool("perpd"), writer),
        reader,
    )
}

#[test]
fn a_full_stderr_blocks_neither_supervision_nor_shutdown() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let (mut perpd, _reader) = with_full_stderr(&base);
    assert_supervises(&perpd, &web);
    until(|| procfs::waits_without_timeout(perpd.pid()));
    perpd.shut_down();
}

#[test]
fn lines_that_do_not_fit_the_backlog_are_counted_and_reported_later() {
    const ROUNDS: usize = 200;
    let base = Base::new();
    let web = base
        .service("w".repeat(255), SLEEP)
        .with("flag.down")
        .inactive();
    // Without an active service, perpd would first log that none is active.
    base.service("other", SLEEP).with("flag.down");
    let (perpd, reader) = with_full_stderr(&base);
    for active in [true, false].repeat(ROUNDS) {
        web.set_active(active);
        perpd.rescan();
        assert_eq!(perpd.status(&web).is_some(), active);
    }
    let mut kept = 0;
    for line in BufReader::new(reader).lines().map(Result::unwrap) {
        if let Some((_, lost)) = line.split_once("log lines lost while stderr took none: ") {
            // Each round logs three lines: "activated", "deactivating" and "deactivated".
            assert_eq!(kept + lost.parse::<usize>().unwrap(), 3 * ROUNDS);
            return;
        }
        if line.contains("www") {
            kept += 1;
        }
    }
    panic!("the loss was not reported");
}

#[test]
fn supervision_continues_when_stderr_is_a_broken_pipe_or_a_full_disk() {
    let full = File::options().write(true).open("/dev/full").unwrap();
    for stderr in [
        std::process::Stdio::from(io::pipe().unwrap().1),
        full.into(),
    ] {
        let base = Base::new();
        let web = base.service("web", SLEEP);
        let mut perpd = Daemon::with_stderr(&base, &mut base.tool("perpd"), stderr);
        assert_supervises(&perpd, &web);
        perpd.shut_down();
    }
}

#[test]
fn closed_standard_descriptors_become_dev_null() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::from(&base, &mut base.perpd_after("exec <&- >&- 2>&-"));
    let descriptors = procfs::descriptors(perpd.await_sleep(&web));
    assert_eq!(
        [0, 1, 2].map(|fd| descriptors[&fd].to_str().unwrap()),
        ["/dev/null"; 3]
    );
    assert_supervises(&perpd, &web);
}
