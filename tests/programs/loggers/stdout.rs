//! `tinylog --stdout`, which copies cleaned lines to stdout instead of a log directory.

use std::collections::BTreeMap;

use super::Pipe;
use crate::support::Shell;

#[test]
fn each_line_gets_the_prefix_and_is_cleaned_but_not_cut() {
    let sh = Shell::new();
    let long = "x".repeat(100_000);
    sh.write("input", format!("one\r\n\n\x1b[2J\n{long}\nlast"));
    let copy = |options| sh.output(&format!("tinylog --stdout {options} < input"));
    assert_eq!(copy(""), format!("one\n?[2J\n{long}\nlast\n"));
    for prefix in ["--prefix web", "--prefix web:", "--prefix 'web: '"] {
        assert_eq!(
            copy(prefix),
            format!("web: one\nweb: ?[2J\nweb: {long}\nweb: last\n")
        );
    }
    assert_eq!(
        copy("--prefix '[a\nb] ' --max-line 3"),
        "[a\\x0ab] one\n[a\\x0ab] ?[2\n[a\\x0ab] xxx\n[a\\x0ab] las\n"
    );
    assert_eq!(&copy("-t --prefix web")[22..33], ": web: one\n");
}

#[test]
fn a_line_beyond_a_mebibyte_is_continued_on_the_next() {
    let sh = Shell::new();
    sh.write("input", "x".repeat(3 << 20));
    let output = sh.output("tinylog --stdout -t --prefix web < input");
    assert_eq!(output.matches('x').count(), 3 << 20);
    assert!(
        output
            .lines()
            .all(|line| line[22..].starts_with(": web: x") && line.len() < 2 << 20)
    );
}

#[test]
fn lines_of_any_length_from_several_loggers_are_not_mixed_in_a_pipe() {
    let sh = Shell::new();
    let lengths = [10, 4090, 5000, 70_000, 300].repeat(40);
    for name in ["a", "b", "c"] {
        sh.write(
            name,
            lengths
                .iter()
                .map(|&len| name.repeat(len) + "\n")
                .collect::<String>(),
        );
    }
    let output =
        sh.output("for name in a b c; do tinylog --stdout --prefix $name < $name & done; wait");
    let mut seen: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (name, text) in output.lines().map(|line| line.split_once(": ").unwrap()) {
        assert!(text.trim_start_matches(name).is_empty());
        seen.entry(name).or_default().push(text.len());
    }
    assert_eq!(
        seen.into_values().collect::<Vec<_>>(),
        [lengths.clone(), lengths.clone(), lengths]
    );
}

#[test]
fn conflicting_options_are_refused_and_a_closed_stdout_is_an_error() {
    let sh = Shell::new();
    sh.run("tinylog --stdout log")
        .assert_failed(100, "--stdout takes no directory, but 'log' was given");
    sh.run("tinylog --stdout -z")
        .assert_failed(100, "--stdout and -z (--compress) do not go together");
    sh.run("tinylog --prefix web log")
        .assert_failed(100, "--prefix goes only with --stdout");
    sh.run("echo hello | tinylog --stdout >&-")
        .assert_failed(111, "cannot write to stdout");
    sh.run("yes | tinylog --stdout | true")
        .assert_failed(0, "cannot write to stdout: Broken pipe (EPIPE)");
    assert!(!sh.path("log").exists());
}

const COLOURED: &str =
    "\x1b[1;31mred\x1b[0m plain\n\x1b[01;31m\x1b[Kgrep\x1b[m\x1b[K\n\x1b[32mleft on\n";

const OTHER_ESCAPES: &str = "\x1b]0;title\x07 \x1b[2J \x1b[6n \x1b[?25m \x1b[31\n";

const OTHER_ESCAPES_CLEANED: &str = "?]0;title? ?[2J ?[6n ?[?25m ?[31\n";

#[test]
fn colours_are_removed_whole_when_stdout_is_no_terminal() {
    let sh = Shell::new();
    sh.write("input", format!("{COLOURED}\x1b[0m\n{OTHER_ESCAPES}"));
    assert_eq!(
        sh.output("tinylog --stdout < input"),
        format!("red plain\ngrep\nleft on\n{OTHER_ESCAPES_CLEANED}")
    );
}

#[test]
fn a_colour_that_is_divided_between_reads_is_still_removed() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let mut logger = pipe.start(&sh, "tinylog --stdout > out");
    for part in ["a\x1b", "[", "3", "1mb\x1b[0", "m\n"] {
        pipe.send(part);
        pipe.await_empty();
    }
    pipe.finish(&mut logger);
    assert_eq!(sh.read("out"), "ab\n");
}

#[test]
fn only_colours_reach_a_terminal_and_they_end_with_their_line() {
    let sh = Shell::new();
    let on_terminal = |options: &str| {
        let line = format!("script -qc 'tinylog --stdout {options} < input' .typescript");
        sh.output(&line).replace("\r\n", "\n")
    };
    sh.write("input", format!("{COLOURED}{OTHER_ESCAPES}\u{9b}2J\n"));
    let colours = "\x1b[1;31mred\x1b[0m plain\n\x1b[01;31mgrep\x1b[m\n\x1b[32mleft on\x1b[0m\n";
    assert_eq!(
        on_terminal(""),
        format!("{colours}{OTHER_ESCAPES_CLEANED}??2J\n")
    );
    sh.write("input", "\x1b[31mab\x1b[32mcd\n");
    assert_eq!(on_terminal("--max-line 9"), "\x1b[31mab\x1b[0m\n");
}
