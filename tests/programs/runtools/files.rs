//! Tools that read arguments or variables from files, in every supported encoding and line ending.

use crate::support::{Shell, procfs, until};

/// Returns `text` as different editors would save it: with LF, CR or CRLF, with or without a final
/// newline, and in UTF-8 or UTF-16 with a byte order mark.
fn encodings_of(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ]
}

#[test]
fn every_tool_reads_every_encoding_and_line_ending() {
    let sh = Shell::new();
    for (file, text, lines, output) in [
        (
            "f",
            "# note\n\n Zürich \n🙂\n",
            &["runargs f echo", "runtool -A f echo"][..],
            "Zürich 🙂\n",
        ),
        (
            "f",
            "echo\nZürich\n",
            &["runfile f", "runfile - < f"],
            "Zürich\n",
        ),
        (
            "f",
            "CITY=Zürich\nA=1\n",
            &["runenv -i f env", "runtool -E f env"],
            "CITY=Zürich\nA=1\n",
        ),
        (
            "d/CITY",
            "Zürich\nignored\n",
            &["runenv -i d env"],
            "CITY=Zürich\n",
        ),
        (
            "f",
            "RLIMIT_CORE=0\nrlimit_nofile = 77\n",
            &["runlimit -F f sh -c 'ulimit -n'"],
            "77\n",
        ),
    ] {
        for form in encodings_of(text) {
            sh.write(file, &form);
            for line in lines {
                assert_eq!(sh.output(line), output, "{line}: {form:?}");
            }
        }
    }
}

#[test]
fn an_invalid_file_is_refused_with_its_name_and_line_number() {
    let sh = Shell::new();
    for tool in [
        "runargs",
        "runfile",
        "runenv",
        "runlimit -F",
        "runtool -a",
        "runtool -e",
    ] {
        for (content, cause) in [
            (&b"# fine\n#\0\n"[..], "f, line 2: there is a NUL byte"),
            (
                b"\xff\xfe#\0\n\0\x00\xd8a\0",
                "f, line 2: the file begins as UTF-16",
            ),
            (b"\xfe\xff\0", "f, line 1: the file begins as UTF-16"),
        ] {
            sh.write("f", content);
            sh.run(&format!("{tool} f echo ran"))
                .assert_failed(111, cause);
        }
        sh.run(&format!("{tool} absent echo ran"))
            .assert_failed(111, "cannot read absent: No such file");
    }
    sh.run("runargs . echo ran")
        .assert_failed(111, "cannot read .: Is a directory");
    sh.run("runargs - echo ran <&-")
        .assert_failed(111, "cannot read stdin: Bad file");
    sh.run("yes | runargs - echo ran")
        .assert_failed(111, "larger than 16 MiB");
    sh.run("echo '# none' | runfile - echo")
        .assert_failed(100, "stdin names no program");
}

#[test]
fn runargs_waits_for_the_writer_of_a_fifo() {
    let sh = Shell::new();
    sh.output("mkfifo fifo");
    let mut job = sh.start("runargs fifo echo > out");
    until(|| {
        procfs::file(job.pid(), "comm") == "runargs\n"
            && procfs::status(job.pid(), "State").starts_with('S')
    });
    sh.output("{ echo one; echo two; } > fifo");
    assert_eq!(job.await_exit().code(), Some(0));
    assert_eq!(sh.read("out"), "one two\n");
}

#[test]
fn each_line_is_one_argument_without_shell_expansion() {
    let sh = Shell::new();
    let long = "x".repeat(100_000);
    sh.write(
        "f",
        format!("\x0b one two\t\x0c\n  # note\n'q' $HOME\\n # kept\n{long}"),
    );
    sh.script("show", r#"printf '[%s]' "$@""#);
    let from_file = format!("[one two]['q' $HOME\\n # kept][{long}]");
    assert!(sh.output("runargs f ./show given") == format!("{from_file}[given]"));
    assert!(sh.output("runargs -i - ./show given < f") == format!("[given]{from_file}"));
    sh.write_with_mode(
        "script",
        format!(
            "#!{}\n./show\na b\n",
            crate::support::program("runfile").display()
        ),
        0o755,
    );
    assert_eq!(sh.output("./script -c"), "[a b][-c]");
}

#[test]
fn a_file_sets_and_unsets_variables() {
    let sh = Shell::new();
    sh.write(
        "f",
        "S = a  b \nQ=a=b # c\nE=\nDB2\n=none\nT=1\nT=2\nX=\\_a\\tb\\n\\\\n\\q\\\n",
    );
    let changed = "S=a  b\nQ=a=b # c\nE=\nT=2\nX= a\tb\n\\n\\q\\\n";
    let line = |options| format!("env -i DB1=1 DB2=2 T=0 \"$(command -v runenv)\" {options} f env");
    assert_eq!(sh.output(&line("")), format!("DB1=1\n{changed}"));
    assert_eq!(
        sh.output(&line("-iU 5555:6666")),
        format!("{changed}UID=5555\nGID=6666\n")
    );
    assert_eq!(
        sh.output("echo PATH=/nowhere | runenv - printenv PATH"),
        "/nowhere\n"
    );
    sh.run("printf 'A=1\\nexport B=secret' | runenv - echo")
        .assert_failed(111, "stdin, line 2: there is white space");
    sh.run("mkfifo fifo; runenv fifo echo")
        .assert_failed(100, "neither a regular file nor a directory");
}

#[test]
fn runenv_reads_one_variable_from_each_file_of_a_directory() {
    let sh = Shell::new();
    for (name, content) in [
        ("A", " one \ntwo\0"),
        ("B", "# kept\\_"),
        ("C", ""),
        ("D", " \nsecond"),
        (".d/E", "linked"),
    ] {
        sh.write(&format!("d/{name}"), content);
    }
    let shown =
        sh.output(r#"ln -s .d/E d/E; C=x D=x runenv d sh -c 'echo "$A|$B|${C-no}|${D-no}|$E"'"#);
    assert_eq!(shown, "one|# kept |no|no|linked\n");
    sh.run(": > d/F=G; runenv d echo")
        .assert_failed(111, "d/F=G: a variable's name cannot contain '='");
    sh.run("rm d/F=G; mkdir d/sub; runenv d echo")
        .assert_failed(111, "cannot read d/sub: Is a directory");
}
