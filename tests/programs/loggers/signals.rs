//! tinylog loses and repeats no input when it receives SIGHUP or SIGTERM.

use std::os::unix::process::ExitStatusExt;

use nix::sys::signal::Signal;

use super::{Pipe, archives, contents, numbered_lines, start_tinylog, suffixes};
use crate::support::{Shell, mode, suspend, until};

#[test]
fn a_hangup_rotates_at_once_and_an_unfinished_line_goes_whole_into_the_new_file() {
    // The short line is still in memory at the signal. The long one is already partly in the file.
    for half in ["half".to_owned(), "x".repeat(50_000)] {
        let sh = Shell::new();
        let (mut pipe, mut logger) = start_tinylog(&sh, "--max-line 0");
        pipe.send(&half);
        pipe.await_empty();
        for _ in 0..2 {
            logger.signal(Signal::SIGHUP);
            until(|| !archives(&sh).is_empty());
        }
        pipe.send(" and the rest\n");
        pipe.finish(&mut logger);
        assert!(contents(&sh) == ["first\n".to_owned(), format!("{half} and the rest\n")]);
    }
}

#[test]
fn on_term_tinylog_reads_the_rest_of_the_current_line_and_no_more() {
    let long = "x".repeat(1500);
    for (begun, waiting, logged, left) in [
        ("one ", "half\r\nnext\n", "one half\n", "next\n"),
        ("one\r", "\nnext\n", "one\n", "next\n"),
        ("one ", "half", "one half\n", ""),
        ("whole\n", "next\n", "whole\n", "next\n"),
        (
            &long,
            "xxx\nnext\n",
            &format!("{}\n", &long[..1000]),
            "next\n",
        ),
    ] {
        let sh = Shell::new();
        let (mut pipe, mut logger) = start_tinylog(&sh, "");
        pipe.send(begun);
        pipe.await_empty();
        suspend(logger.pid());
        pipe.send(waiting);
        logger.signal(Signal::SIGTERM);
        logger.signal(Signal::SIGCONT);
        assert_eq!(logger.await_exit().code(), Some(0));
        assert_eq!(contents(&sh), [format!("first\n{logged}")]);
        assert_eq!(mode(sh.path("log/current")), 0o744);
        pipe.finish(&mut pipe.start(&sh, "cat > left"));
        assert_eq!(sh.read("left"), left);
    }
}

#[test]
fn loggers_that_are_signalled_in_turn_under_a_flood_keep_every_byte() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let mut logger = std::thread::scope(|scope| {
        let writer = scope.spawn(|| pipe.send(&numbered_lines(0..50_000)));
        loop {
            let mut logger = pipe.start(&sh, "tinylog -k9999 -s500000 log");
            sh.await_text("log/tinylog.pid", &format!("{}\n", logger.pid()));
            if writer.is_finished() {
                return logger;
            }
            logger.signal(Signal::SIGHUP);
            logger.terminate();
        }
    });
    pipe.finish(&mut logger);
    // SIGTERM splits a line whose end has not arrived yet, so the comparison ignores newlines.
    assert!(
        contents(&sh).concat().replace('\n', "") == numbered_lines(0..50_000).replace('\n', "")
    );
    assert!(suffixes(&sh).iter().all(|suffix| suffix == ".s"));
}

#[test]
fn on_term_tinylog_waits_for_a_running_compressor() {
    let sh = Shell::new();
    sh.script(
        "packer",
        "echo began > ../began; until [ -e ../go ]; do sleep 0.02; done; exec cat",
    );
    let pipe = Pipe::new();
    pipe.send(&numbered_lines(0..20));
    let mut logger = pipe.start(&sh, "env TINYLOG_ZIP=../packer tinylog -zs2000 log");
    sh.await_text("began", "began");
    logger.signal(Signal::SIGTERM);
    sh.write("go", "");
    assert_eq!(logger.await_exit().code(), Some(0));
    assert_eq!(suffixes(&sh), [".s.Z"]);
    assert_eq!(
        contents(&sh),
        [numbered_lines(0..19), numbered_lines(19..20)]
    );
}

#[test]
fn other_signals_keep_their_default_action() {
    let sh = Shell::new();
    let (_pipe, mut logger) = start_tinylog(&sh, "");
    logger.signal(Signal::SIGUSR1);
    assert_eq!(logger.await_exit().signal(), Some(libc::SIGUSR1));
    assert_eq!(mode(sh.path("log/current")), 0o644);
}
