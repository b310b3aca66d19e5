//! How tinylog cleans, timestamps and truncates lines.

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socketpair};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{archives, contents, log, start_tinylog};
use crate::support::{Job, Shell, procfs};

#[test]
fn lines_are_cleaned_and_empty_ones_skipped() {
    let sh = Shell::new();
    log(
        &sh,
        "",
        b"\none\r\n\r\n \na\tb\0c\x1b[0m\rd\x7f\xff\xc3\xa9\r\r\nlast\r",
    );
    assert_eq!(
        fs::read(sh.path("log/current")).unwrap(),
        b"one\n \na\tb?c?[0m?d\x7f\xff\xc3\xa9?\nlast?\n"
    );
}

#[test]
fn a_stamp_is_in_utc_and_counts_towards_the_limit() {
    let sh = Shell::new();
    sh.write("input", "x".repeat(2000));
    let hours =
        sh.output("date -u +%Y%m%dT%H; TZ=XXX-9 tinylog -t log < input; date -u +%Y%m%dT%H");
    let line = sh.read("log/current");
    assert!(
        hours.lines().any(|hour| line.starts_with(hour)),
        "{hours} {line}"
    );
    assert_eq!(&line[15..16], ".");
    assert_eq!(&line[22..], &*format!(": {}\n", "x".repeat(976)));
}

#[test]
fn invalid_options_are_refused_before_the_directory_is_created() {
    let sh = Shell::new();
    for options in [
        "-k ''",
        "-k -1",
        "-k 4294967296",
        "-s 4k",
        "-s 18446744073709551617",
        "--max-line +5",
    ] {
        sh.run(&format!("tinylog {options} log"))
            .assert_failed(100, "must be a whole number up to 4294967295");
    }
    sh.run("tinylog -t --max-line 24 log")
        .assert_failed(100, "must be above 24");
    sh.run("tinylog -t")
        .assert_failed(100, "no directory was given");
    assert!(!sh.path("log").exists());
}

#[test]
fn an_endless_line_takes_bounded_memory_and_a_file_of_its_own() {
    // The sizes count newlines: 6 bytes for `first`, then the long line, and 5 bytes for `last`.
    let with_own_file = vec![6, (40 << 20) + 1, 5];
    for (options, expected_sizes) in [
        ("--max-line 0", with_own_file.clone()),
        ("--max-line 4294967295 -s 9000000", with_own_file),
        ("", vec![6 + 1000 + 1 + 5]),
    ] {
        let sh = Shell::new();
        let (mut pipe, mut logger) = start_tinylog(&sh, options);
        for _ in 0..40 {
            pipe.send(&"x".repeat(1 << 20));
        }
        let kilobytes = procfs::status(logger.pid(), "RssAnon");
        assert!(
            kilobytes.trim_end_matches(" kB").parse::<u32>().unwrap() < 2000,
            "{kilobytes}"
        );
        pipe.send("\nlast\n");
        pipe.finish(&mut logger);
        let sizes: Vec<_> = contents(&sh).iter().map(String::len).collect();
        assert_eq!(sizes, expected_sizes);
    }
}

/// A simple model of tinylog: returns the content of each log file, given the whole input at once.
fn expected_files(input: &[u8], max_line: usize, size_limit: usize) -> Vec<Vec<u8>> {
    let mut files = vec![Vec::new()];
    for raw in input.split_inclusive(|&byte| byte == b'\n') {
        let text = raw
            .strip_suffix(b"\r\n")
            .or(raw.strip_suffix(b"\n"))
            .unwrap_or(raw);
        let mut line = Vec::new();
        let characters = text.utf8_chunks().flat_map(|chunk| {
            let valid = chunk.valid().split_inclusive(|_| true).map(str::as_bytes);
            valid.chain(chunk.invalid().chunks(1))
        });
        for character in characters {
            if max_line > 0 && line.len() + character.len() > max_line {
                break;
            }
            for &byte in character {
                let is_control = byte < b' ' && byte != b'\t';
                line.push(if is_control { b'?' } else { byte });
            }
        }
        if !text.is_empty() {
            line.push(b'\n');
            if files
                .last()
                .is_some_and(|file| !file.is_empty() && file.len() + line.len() >= size_limit)
            {
                files.push(Vec::new());
            }
            files.last_mut().unwrap().extend(line);
        }
    }
    files
}

/// Runs tinylog on `input`, split into pieces of the given `lengths`. Stdin is a socket that keeps
/// message boundaries, so each piece is exactly one read.
fn log_in_pieces(sh: &Shell, options: &str, mut input: &[u8], lengths: &[usize]) {
    let (ours, theirs) = socketpair(
        AddressFamily::Unix,
        SockType::SeqPacket,
        None,
        SockFlag::SOCK_CLOEXEC,
    )
    .unwrap();
    let mut logger = Job::start(
        sh.command(&format!("exec tinylog -k 9999 {options} log"))
            .stdin(theirs),
    );
    let mut socket = UnixStream::from(ours);
    for &length in lengths.iter().cycle() {
        if input.is_empty() {
            break;
        }
        let (piece, rest) = input.split_at(length.min(input.len()));
        input = rest;
        socket.write_all(piece).unwrap();
    }
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(logger.await_exit().code(), Some(0));
}

fn fragment() -> impl Strategy<Value = Vec<u8>> {
    let short = [
        &b"\n"[..],
        b"\r\n",
        b"\r",
        b"\0",
        b"\t",
        b"a",
        b"\xff",
        b"\xe6\x97",
        "é".as_bytes(),
        "🙂".as_bytes(),
    ];
    let long = (
        prop::sample::select(vec!["x", "日"]),
        prop_oneof![4 => 1..900_usize, 1 => 5_000..17_000_usize],
    );
    prop_oneof![
        6 => prop::sample::select(short.to_vec()).prop_map(<[u8]>::to_vec),
        1 => long.prop_map(|(character, count)| character.repeat(count).into_bytes()),
    ]
}

proptest! {
    #![proptest_config(Config { cases: 80, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_log_does_not_depend_on_how_the_input_was_cut_into_reads(
        fragments in prop::collection::vec(fragment(), 0..80),
        lengths in prop::collection::vec(prop_oneof![3 => 1..5_usize, 1 => 1..2_000_usize, 1 => 1..=65_536_usize], 1..6),
        max_line in prop::sample::select(vec![0, 0, 1, 3, 10, 1000, 16_384, 16_385, 20_000]),
        size_limit in prop::sample::select(vec![2000, 20_000, 40_000]),
    ) {
        let sh = Shell::new();
let input = fragments.concat();
        log_in_pieces(&sh, &format!("--max-line {max_line} -s {size_limit}"), &input, &lengths);
        let names = archives(&sh).into_iter().chain(["current".into()]);
        let files: Vec<_> = names.map(|name| fs::read(sh.path("log").join(name)).unwrap()).collect();
        prop_assert!(files == expected_files(&input, max_line, size_limit));
    }
}
