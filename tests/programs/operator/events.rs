//! `perpctl events`, which prints a line for each change of a service's state.

use nix::sys::signal::Signal;

use super::name_with_special_characters;
use crate::support::{Daemon, Job, SLEEP, Service, Shell, assert_contains, until};

/// Waits until `perpctl events` has subscribed, so that it misses no later event. To find out, this
/// pauses and continues `probe` until the file `.events` shows a pause.
fn await_subscription(sh: &Shell, perpd: &Daemon, probe: &Service) {
    until(|| {
        perpd.send_command(probe, 'p');
        perpd.send_command(probe, 'c');
        sh.read(".events").contains("paused")
    });
}

#[test]
fn events_prints_each_state_change_of_the_named_services_until_perpd_exits() {
    let sh = Shell::new();
    let probe = sh.base.service("probe", SLEEP);
    let other = sh.base.service("other", SLEEP);
    let web = sh
        .base
        .service("web", &format!("echo >&5; {SLEEP}"))
        .conf("ready = fd:5")
        .logged()
        .inactive();
    let mut perpd = Daemon::start(&sh.base);
    let mut perpctl =
        Job::start(&mut sh.command("exec perpctl events web probe > .events 2> .errors"));
    await_subscription(&sh, &perpd, &probe);
    perpd.send_command(&other, 'k');
    assert_eq!(sh.run("perpctl start web").code, 0);
    let status = perpd.status(&web).unwrap();
    let main = status.main.pid.unwrap();
    let logger = status.log.unwrap().pid.unwrap();
    sh.await_text(".events", "web main up");
    perpd.shut_down();
    assert_eq!(perpctl.await_exit().code(), Some(111));
    assert_contains(&sh.read(".errors"), "has closed the connection");

    let events = sh.read(".events");
    let lines: Vec<_> = events
        .lines()
        .map(|line| line.split_once("Z ").unwrap().1)
        .filter(|event| !event.starts_with("probe"))
        .collect();
    let expected = [
        &format!("web log up (pid {logger}): logger was started"),
        &format!("web main starting (pid {main}): main has yet to write a newline to descriptor 5"),
        &format!("web main up (pid {main}): main is ready"),
        &format!("web main stopping (pid {main}): it was deactivated"),
        "web main resetting: it was deactivated",
        "web main down: it was deactivated",
        &format!("web log stopping (pid {logger}): it was deactivated"),
        "web log resetting: it was deactivated",
        "web log down: it was deactivated",
        "web main inactive: it was deactivated",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn a_subscriber_that_falls_behind_receives_the_count_of_missed_events() {
    const PAUSES: usize = 4000;
    let sh = Shell::new();
    let probe = sh.base.service("probe", SLEEP);
    let web = sh.base.service(name_with_special_characters(), SLEEP);
    let perpd = Daemon::start(&sh.base);
    let pid = perpd.await_sleep(&web);
    let perpctl = Job::start(&mut sh.command("exec perpctl events --json > .events"));
    await_subscription(&sh, &perpd, &probe);
    perpctl.signal(Signal::SIGSTOP);
    for _ in 0..PAUSES {
        perpd.send_command(&web, 'p');
        perpd.send_command(&web, 'c');
    }
    perpctl.signal(Signal::SIGCONT);
    sh.await_text(".events", "{\"missed\": ");
    perpd.send_command(&probe, 'd');
    sh.await_text(".events", "\"state\": \"down\"");

    let events = sh.read(".events");
    let lines: Vec<_> = events
        .lines()
        .filter(|line| !line.contains("\"probe\""))
        .collect();
    let mut shown_or_missed = 0;
    for line in &lines {
        match line.strip_prefix("{\"missed\": ") {
            Some(rest) => shown_or_missed += rest.trim_end_matches('}').parse::<usize>().unwrap(),
            None => shown_or_missed += 1,
        }
    }
    assert_eq!(shown_or_missed, 2 * PAUSES);
    let (time, rest) = lines[0].strip_prefix("{\"time\": \"").unwrap().split_at(27);
    assert_eq!(
        time.replace(|c: char| c.is_ascii_digit(), "0"),
        "0000-00-00T00:00:00.000000Z"
    );
    let name = r#"a \"b\"\\ 'c'\u000a\u001b[2J\u009b\\xffé"#;
    assert_eq!(
        rest,
        format!(
            r#"", "name": "{name}", "process": "main", "state": "paused", "pid": {pid}, "reason": "it was paused"}}"#
        )
    );
}
