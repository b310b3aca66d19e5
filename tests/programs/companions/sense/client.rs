//! `perpsense --ask`, against perpsense and against a mock that replies as other servers do.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;

use serde_json::Value;

use super::start;
use crate::support::{Base, Daemon, RunResult, SLEEP, Shell, until};

#[test]
fn ask_sends_every_kind_of_request_and_prints_one_line_per_result() {
    let sh = Shell::new();
    sh.base
        .service("web", r#"exec perl -e 'sleep 600' "$(printf '\377')""#);
    sh.base.service("odd\x1b", SLEEP);
    let _perpd = Daemon::start(&sh.base);
    let (_server, mut client) = start(&sh.base);
    let [odd, web] = ["odd\x1b", "web"].map(|name| client.uuid(name).unwrap());
    assert_eq!(
        sh.output("perpsense --ask discovery"),
        format!("{odd} odd\\x1b\n{web} web\n")
    );
    assert_eq!(
        sh.output(&format!(
            "perpsense --ask increase web; perpsense --ask Increase {web}"
        )),
        "high\nadversarial\n"
    );
    until(|| {
        sh.output("perpsense --ask 'filter type=raw' web")
            .contains(r#""hex": "7065726c002d6500736c6565702036303000ff00"}"#)
    });
    assert_eq!(
        sh.output("cd /; perpsense -s $PERP_BASE/.control/sense.sock --ask off web"),
        "off\n"
    );

    let records = sh.output("perpsense --ask records web");
    for (number, line) in (1..).zip(records.lines()) {
        assert_eq!(
            serde_json::from_str::<Value>(line).unwrap()["number"],
            number
        );
        assert_eq!(
            sh.output(&format!("perpsense --ask record {number} web")),
            format!("{line}\n")
        );
    }
    assert!(records.lines().count() > 3);
    assert_eq!(sh.output("perpsense --ask records web"), "");
    assert_eq!(
        sh.run("perpsense --ask 'record 9999' web"),
        RunResult::new(1, "", "")
    );
    sh.run("perpsense --ask on wbe")
        .assert_failed(111, "there is no sensor 'wbe'; did you mean 'web'?");
}

#[test]
fn ask_reads_the_published_reply_shapes_and_those_of_the_kernel_server() {
    const UUID: &str = "2f1c0a52-7d3e-4b6a-9c11-5e8d0f4a7b20";
    let sh = Shell::new();
    let listener = UnixListener::bind(sh.path("kernel")).unwrap();
    let ask = |request: &str, replies: &[&str]| {
        let mut job = sh.start(&format!("perpsense -s kernel --ask {request} procs > out"));
        let (mut stream, _) = listener.accept().unwrap();
        // Like the kernel's server, the mock ignores a quoted handshake.
        let mut requests = BufReader::new(stream.try_clone().unwrap())
            .lines()
            .filter(|line| line.as_ref().unwrap().contains("request"));
        for answer in [&[r#""discovery", [["procs", "UUID"]]"#], replies] {
            requests.next();
            for items in answer {
                write!(
                    stream,
                    "{{\"Virtue-protocol-version\": 0.1, reply: [9f, {}]}}\n\0",
                    items.replace("UUID", UUID)
                )
                .unwrap();
            }
        }
        (job.await_exit().code().unwrap(), sh.read("out"))
    };
    assert_eq!(ask("increase", &["High"]), (0, "high\n".to_owned()));
    let shapes = [
        r#""procs", "kernel-ps", "UUID", "0", {"pid": 1}, "9f3a""#,
        r#""procs", "kernel-lsof", "UUID", {"pid": 2}"#,
        r#""procs", "kernel-sysfs", "UUID", "0", "3", "/a", {"type": "raw", "length": "9"}"#,
        "procs, {pid: 4}",
        "[procs, five]",
        r#""procs", "UUID""#,
    ];
    let printed = "{\"pid\": 1}\n{\"pid\": 2}\n{\"type\": \"raw\", \"length\": \"9\"}\n{\"pid\": 4}\n\"five\"\n";
    assert_eq!(ask("records", &shapes), (0, printed.to_owned()));
    assert_eq!(ask("records", &["procs"]), (0, String::new()));
    assert_eq!(ask("low", &["]"]).0, 111);
}

#[test]
fn perpsense_reports_usage_errors_and_a_missing_server_or_base() {
    let base = Base::new();
    for (words, cause) in [
        ("--ask dance web", "unknown request 'dance'"),
        ("--ask records", "no sensor was named"),
        ("--ask records web db", "too many operands"),
        ("--ask record x web", "unknown request 'record x'"),
        ("discovery", "'discovery' is a request"),
        (
            "-g 0 --ask discovery",
            "-g (--group) and --ask do not go together",
        ),
        ("-s feed", "-s goes with --ask"),
        ("-g no-such-group", "there is no group"),
    ] {
        base.run(&format!("perpsense {words}"))
            .assert_failed(100, cause);
    }
    base.run("perpsense --ask discovery")
        .assert_failed(111, &format!("no perpsense serves {}", base.path.display()));
    RunResult::of(base.tool("perpsense").env_remove("PERP_BASE"))
        .assert_failed(111, "perpd not running on");
    assert!(!base.scratch.path().join(".control").exists());
    base.run("perpsense -b nowhere")
        .assert_failed(111, "cannot enter the base directory");
}
