//! Resource limits, as set by runlimit and by runtool's `-R`.

use crate::support::Shell;

/// Returns the soft limit in `row` of `/proc/self/limits`, as a program run by `command` sees it.
#[track_caller]
fn soft_limit(sh: &Shell, command: &str, row: &str) -> String {
    let table = sh.output(&format!("{command} cat /proc/self/limits"));
    let line = table
        .lines()
        .find_map(|line| line.strip_prefix("Max ")?.strip_prefix(row))
        .unwrap();
    line.split_whitespace().next().unwrap().to_owned()
}

#[test]
fn each_letter_sets_its_limit_in_64_bits() {
    let sh = Shell::new();
    for (letter, row, value) in [
        ('a', "address space", "5000000000"),
        ('c', "core file size", "0"),
        ('d', "data size", "4294967296"),
        ('f', "file size", "18446744073709551614"),
        ('o', "open files", "77"),
        ('p', "processes", "555"),
        ('r', "resident set", "700000000"),
        ('s', "stack size", "4000000"),
        ('t', "cpu time", "99"),
        ('m', "stack size", "30000000"),
    ] {
        for tool in [
            format!("runlimit -{letter}{value}"),
            format!("runtool -R {letter}={value}:"),
        ] {
            let set = soft_limit(&sh, &tool, row);
            // A 32-bit program may run on a 64-bit kernel, which keeps a large limit, or on a 32-bit
            // kernel, which treats it as unlimited. Everywhere else the limit must be exact.
            let exceeds_word_size = value.parse::<usize>().is_err();
            if exceeds_word_size {
                assert!([value, "unlimited"].contains(&&*set), "{tool}: {set}");
            } else {
                assert_eq!(set, value, "{tool}");
            }
        }
    }
    assert_eq!(
        soft_limit(&sh, "runlimit -l 04096", "locked memory"),
        "4096"
    );
}

#[test]
fn the_soft_limit_is_capped_at_the_hard_limit_which_never_changes() {
    let sh = Shell::new();
    let tools = [
        "runlimit -o =",
        "runlimit -o _",
        "runlimit -o '^ # all'",
        "runlimit -o 201",
        "runtool -R o=5:o=!:t=",
    ];
    for tool in tools {
        assert_eq!(
            sh.output(&format!(
                "prlimit --nofile=100:200 {tool} sh -c 'ulimit -Sn; ulimit -Hn'"
            )),
            "200\n200\n"
        );
    }
    sh.run("prlimit --nofile=100:200 runlimit -vo 201 true")
        .assert_failed(0, "RLIMIT_NOFILE is cut down to its hard limit, 200");
}

#[test]
fn options_override_the_file_and_the_file_overrides_the_environment() {
    let sh = Shell::new();
    sh.write(
        "f",
        "RLIMIT_NOFILE=bad\n=skipped\nRLIMIT_CPU = 61\nRLIMIT_CPU=bad\nRLIMIT_VMEM=7\n",
    );
    let command = "RLIMIT_CPU=bad RLIMIT_FSIZE=72 runlimit -E -o 49 -s 5000000 -m 900000000 -d 800000000 -F f -o 50";
    for (row, value) in [
        ("open files", "50"),
        ("cpu time", "61"),
        ("file size", "72"),
        ("address space", "900000000"),
        ("data size", "800000000"),
    ] {
        assert_eq!(soft_limit(&sh, command, row), value, "{row}");
    }
    assert_ne!(soft_limit(&sh, command, "stack size"), "5000000");
    assert_eq!(
        soft_limit(&sh, "RLIMIT_CPU=5 runlimit", "cpu time"),
        soft_limit(&sh, "", "cpu time")
    );
}

#[test]
fn an_invalid_limit_is_refused_and_the_message_names_its_source() {
    let sh = Shell::new();
    for value in [
        "-f ''",
        "-f=5",
        "-f -1",
        "-f 10k",
        "-f 18446744073709551616",
    ] {
        sh.run(&format!("runlimit {value} echo ran"))
            .assert_failed(100, "RLIMIT_FSIZE must be ^ or a whole number");
    }
    for (line, code, cause) in [
        (
            "RLIMIT_NICE=1",
            111,
            "stdin, line 1: there is no limit called 'RLIMIT_NICE'",
        ),
        ("RLIMIT_CPU", 111, "stdin, line 1: there is no '='"),
        ("RLIMIT_CPU=5 # s", 100, "stdin, line 1: RLIMIT_CPU must be"),
    ] {
        sh.run(&format!("echo '{line}' | runlimit -F - echo ran"))
            .assert_failed(code, cause);
    }
    sh.run("RLIMIT_CPU= runlimit -E echo ran")
        .assert_failed(100, "$RLIMIT_CPU must be");
    for list in ["o", "l=1", "x=1", "o=^", "o=1k", "o=1::t=1"] {
        sh.run(&format!("runtool -R {list} echo ran"))
            .assert_failed(100, "is not one of");
    }
}
