//! The status reports: the table of `perpctl status`, JSON, and Prometheus metrics.

use std::fs;

use super::name_with_special_characters;
use crate::support::{Base, Daemon, GATE, RunResult, SLEEP, Shell, assert_contains, until};

/// Replaces each pid and uptime in `json` with `N`.
fn mask_pids_and_uptimes(json: &str) -> String {
    let mut masked = json.to_owned();
    for key in ["\"pid\": ", "\"uptime\": "] {
        let mut pieces = Vec::new();
        for piece in masked.split(key) {
            let after_number = piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
            if after_number.len() < piece.len() {
                pieces.push(format!("N{after_number}"));
            } else {
                pieces.push(piece.to_owned());
            }
        }
        masked = pieces.join(key);
    }
    masked
}

/// Starts perpd with one service in each lasting state. Each service is named after its state.
fn start_with_every_state(base: &Base) -> Daemon<'_> {
    let conf = |name, start, text| base.service(name, start).conf(text);
    conf("backoff", "kill -9 $$", "restart-delay = 1h");
    conf("done", "true", "ready = exit");
    conf("down", SLEEP, "").with("flag.down");
    conf("failed", "exit 3", "restart = never");
    conf("inactive", SLEEP, "").inactive();
    base.directory("resetting").main("true", GATE);
    conf("starting", SLEEP, "ready = notify");
    conf("waiting", SLEEP, "needs = down");
    let paused = conf("paused", SLEEP, "");
    let stopping = base.service("stopping", &format!("trap '' TERM; {SLEEP}"));
    let up = conf("up", SLEEP, "").logged();
    fs::write(base.path.join("a-file"), "").unwrap();
    let perpd = Daemon::start(base);
    for (service, letter) in [(paused, 'p'), (stopping, 'd'), (up, 'u')] {
        perpd.await_sleep(&service);
        perpd.send_command(&service, letter);
    }
    until(|| {
        let table = base.run("perpctl status").stdout;
        table
            .lines()
            .skip(1)
            .all(|line| line.split_whitespace().next() == line.split_whitespace().nth(1))
    });
    perpd
}

#[test]
fn status_shows_every_state_with_its_reason_and_exits_1_for_unhealthy_states() {
    let base = Base::new();
    let _perpd = start_with_every_state(&base);
    let expected = "\
SERVICE   STATE     PID  UPTIME  RESTARTS  LAST EXIT  REASON
backoff   backoff   -    -       0         SIGKILL    main ended by signal 9 SIGKILL
done      done      -    -       0         exit 0     main exited 0
down      down      -    -       0         -          it is flagged down
failed    failed    -    -       0         exit 3     main exited 3
inactive  inactive  -    -       -         -          it has no sticky bit; 'perpctl start' activates it
waiting   waiting   -    -       0         -          it needs down to be ready
";
    assert_eq!(
        base.run("perpctl status backoff done down failed inactive waiting"),
        RunResult::new(1, expected, "")
    );
    assert_eq!(base.run("perpctl status").stdout.lines().count(), 12);
    for name in [
        "backoff",
        "failed",
        "paused",
        "resetting",
        "starting",
        "waiting",
    ] {
        assert_eq!(
            base.run(&format!("perpctl status {name}")).code,
            1,
            "{name}"
        );
    }
    assert_eq!(
        base.run("perpctl status up done down inactive stopping")
            .code,
        0
    );
    base.run("perpctl status wating")
        .assert_failed(111, "the nearest is 'waiting'");
}

#[test]
fn json_and_metrics_report_the_same_states() {
    let base = Base::new();
    let _perpd = start_with_every_state(&base);
    let expected = r#"[{"name": "backoff", "state": "backoff", "pid": null, "uptime": null, "restarts": 0, "last_exit": {"signal": "SIGKILL"}, "reason": "main ended by signal 9 SIGKILL", "log": null},
 {"name": "failed", "state": "failed", "pid": null, "uptime": null, "restarts": 0, "last_exit": {"code": 3}, "reason": "main exited 3", "log": null},
 {"name": "up", "state": "up", "pid": N, "uptime": N, "restarts": 0, "last_exit": null, "reason": null, "log": {"state": "up", "pid": N, "uptime": N}}]
"#;
    for line in [
        "perpstat --json backoff failed up",
        "perpls --json -r up failed backoff",
    ] {
        assert_eq!(mask_pids_and_uptimes(&base.run(line).stdout), expected);
    }
    let metrics = base.run("perpstat --prometheus up failed up").stdout;
    for (sample, count) in [
        ("\nperp_service_up{service=\"up\"} 1\n", 1),
        ("\nperp_service_up{service=\"failed\"} 0\n", 1),
        (
            "\nperp_service_state{service=\"failed\",state=\"failed\"} 1\n",
            1,
        ),
        ("\nperp_service_state{service=\"failed\",", 11),
        ("\nperp_service_restarts_total{service=\"up\"} 0\n", 1),
        ("\nperp_service_start_time_seconds{", 1),
    ] {
        assert_eq!(
            metrics.matches(sample).count(),
            count,
            "{sample} in {metrics}"
        );
    }
}

#[test]
fn restarts_are_counted_and_a_service_whose_directory_is_gone_is_still_shown() {
    let base = Base::new();
    let web = base.service("web", &format!("trap '' TERM; {SLEEP}"));
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.send_command(&web, 'k');
    until(|| web.starts() == 2);
    perpd.await_sleep(&web);
    fs::remove_dir_all(&web.path).unwrap();
    perpd.rescan();
    let json = base.run("perpstat --json").stdout;
    assert_contains(&json, r#"[{"name": "web", "state": "stopping""#);
    assert_contains(
        &json,
        r#""restarts": 1, "last_exit": {"signal": "SIGKILL"}, "reason": "it was deactivated""#,
    );
}

#[test]
fn special_characters_in_a_name_are_escaped_in_every_format() {
    let base = Base::new();
    base.service(name_with_special_characters(), SLEEP)
        .with("flag.down");
    let _perpd = Daemon::start(&base);
    assert_contains(
        &base.run("perpls --json").stdout,
        r#""name": "a \"b\"\\ 'c'\u000a\u001b[2J\u009b\\xffé","#,
    );
    assert_contains(
        &base.run("perpstat --prometheus").stdout,
        r#"{service="a \"b\"\\ 'c'\n\\x1b[2J\\x9b\\xffé"} 0"#,
    );
    assert_contains(
        &base.run("perpctl status").stdout,
        r#"a "b"\ 'c'\x0a\x1b[2J\xc2\x9b\xffé  down"#,
    );
}

#[test]
#[ignore = "needs jq and promtool"]
fn jq_accepts_the_json_and_promtool_accepts_the_metrics_and_alert_rules() {
    let sh = Shell::new();
    let perpd = start_with_every_state(&sh.base);
    sh.base.service(name_with_special_characters(), SLEEP);
    perpd.rescan();
    assert_eq!(
        sh.output("perpstat --json | jq -r '.[] | select(.last_exit.code == 3) | .name'"),
        "failed\n"
    );
    let job = crate::support::source("contrib/prometheus");
    let path = std::env::var_os("PATH").unwrap();
    let promtool = std::env::split_paths(&path)
        .map(|folder| folder.join("promtool"))
        .find(|candidate| candidate.exists())
        .expect("promtool is not on PATH");
    let promtool = promtool.display();
    assert_eq!(
        sh.output(&format!(
            "{}/perp-metrics .metrics && {promtool} check metrics < .metrics",
            job.display()
        )),
        ""
    );
    assert_contains(&sh.read(".metrics"), "perp_daemon_up 1\n");
    assert_contains(
        &sh.output(&format!(
            "{promtool} check rules {}/alerts.yml",
            job.display()
        )),
        "SUCCESS",
    );
}

#[test]
fn perpstat_without_operands_shows_every_service() {
    let base = Base::new();
    base.service("b", SLEEP).with("flag.down");
    base.service("a", SLEEP).inactive();
    fs::write(base.path.join("file"), "").unwrap();
    let _perpd = Daemon::start(&base);
    let ran = base.run("perpstat");
    assert_eq!(ran.code, 0, "{ran:?}");
    assert_eq!(ran.stdout.lines().count(), 4);
    assert_eq!(ran.stderr, "");
    assert!(ran.stdout.starts_with("a: not activated\nb: activated "));
}

#[test]
fn a_service_that_declared_readiness_is_shown_up_in_its_first_half_second() {
    let base = Base::new();
    base.service("web", &format!("echo >&5; {SLEEP}"))
        .conf("ready = fd:5")
        .inactive();
    let _perpd = Daemon::start(&base);
    assert_eq!(base.run("perpctl start web").code, 0);
    assert_contains(&base.run("perpstat web").stdout, "main: up ");
    assert_contains(&base.run("perpls").stdout, "[+ +++ ---]");
}

#[test]
fn the_table_is_coloured_only_on_a_terminal_that_wants_it() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP);
    let _perpd = Daemon::start(&sh.base);
    let on_terminal = |setting| {
        sh.output(&format!(
            "{setting} script -qc 'perpctl status' .typescript"
        ))
    };
    assert_contains(&on_terminal("TERM=xterm"), "\x1b[32mup");
    assert!(
        !on_terminal("TERM=xterm NO_COLOR=1").contains('\x1b')
            && !on_terminal("TERM=dumb").contains('\x1b')
    );
}
