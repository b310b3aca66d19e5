//! Output that lacks a final newline. A supervisor sends SIGURG to the logger when the writer has
//! exited, and the logger then ends the unfinished line.

use nix::sys::signal::Signal;

use super::{Pipe, contents, numbered_lines, start_tinylog};
use crate::support::{Shell, procfs, suspend, until};

#[test]
fn urg_ends_a_line_that_is_in_memory_or_still_in_the_pipe() {
    for (command, file) in [
        ("tinylog --max-line 0 log", "log/current"),
        ("tinylog --stdout > out", "out"),
    ] {
        let sh = Shell::new();
        let mut pipe = Pipe::new();
        let mut logger = pipe.start(&sh, command);
        pipe.send("bad password");
        pipe.await_empty();
        logger.signal(Signal::SIGURG);
        sh.await_text(file, "bad password\n");

        suspend(logger.pid());
        let waiting = numbered_lines(0..200) + &"x".repeat(40_000);
        pipe.send(&waiting);
        logger.signal(Signal::SIGURG);
        logger.signal(Signal::SIGCONT);
        sh.await_text(file, "x\n");
        pipe.send("next run\n");
        pipe.finish(&mut logger);
        assert!(
            sh.read(file) == format!("bad password\n{waiting}\nnext run\n"),
            "{command}"
        );
    }
}

#[test]
fn urg_adds_no_empty_line_and_neither_does_a_newline_after_it() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = start_tinylog(&sh, "-t");
    for text in ["", "one", "\n", "two", "\r\n", "three\n"] {
        pipe.send(text);
        logger.signal(Signal::SIGURG);
        until(|| {
            procfs::status(logger.pid(), "ShdPnd")
                .trim_matches('0')
                .is_empty()
        });
        pipe.await_empty();
        sh.await_text("log/current", &format!("{}\n", text.trim()));
    }
    pipe.finish(&mut logger);
    let log = sh.read("log/current");
    assert_eq!(
        log.lines().map(|line| &line[24..]).collect::<Vec<_>>(),
        ["first", "one", "two", "three"]
    );
}

#[test]
fn urg_ends_a_truncated_line_so_that_the_next_is_kept() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = start_tinylog(&sh, "--max-line 5");
    // Suspend the logger so that it finds the text and the signal together. The change of the file
    // then proves that it has handled the signal.
    suspend(logger.pid());
    pipe.send("1234567890123");
    logger.signal(Signal::SIGURG);
    logger.signal(Signal::SIGCONT);
    sh.await_text("log/current", "12345\n");
    pipe.send("next\n");
    pipe.finish(&mut logger);
    assert_eq!(contents(&sh), ["first\n12345\nnext\n"]);
}

#[test]
fn rundeux_passes_urg_to_its_logger_and_sends_it_when_the_program_ends() {
    let sh = Shell::new();
    sh.script(
        "program",
        "[ -e ran ] && { until grep -q bad log/current; do sleep 0.02; done; echo second run; exec sleep 600; }
        echo first; printf prompt; touch ran
        until [ -e go ]; do sleep 0.02; done; printf 'bad password'",
    );
    let mut rundeux = sh.start("rundeux ./program :: tinylog log");
    sh.await_text("log/current", "first\n");
    until(|| sh.path("ran").exists());
    rundeux.signal(Signal::SIGURG);
    sh.await_text("log/current", "prompt\n");
    sh.output("touch go");
    sh.await_text("log/current", "second run\n");
    rundeux.terminate();
    assert_eq!(contents(&sh), ["first\nprompt\nbad password\nsecond run\n"]);
}

#[test]
fn rundeux_repeats_urg_while_the_program_is_down_for_a_logger_that_is_still_starting() {
    let sh = Shell::new();
    sh.script("program", "echo run >> events");
    sh.script(
        "logger",
        "trap 'echo urg >> events' URG; while :; do sleep 0.02; done",
    );
    let _rundeux = sh.start("rundeux ./program :: ./logger");
    sh.await_text("events", "urg\nurg\nurg\n");
}
