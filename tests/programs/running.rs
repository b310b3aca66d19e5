//! The cycle of start and reset, and the process state that a script inherits.

use std::fs;
use std::path::Path;
use std::time::Duration;

use nix::sys::signal::{SigSet, Signal};
use perp::proto::{ProcessFlags, ServiceFlags};

use crate::support::{Base, Daemon, SLEEP, assert_contains, procfs, until};

#[test]
fn the_reset_script_receives_the_exit_code_or_signal_of_main() {
    let base = Base::new();
    let endings = [
        ("exit 7", "exit 7".to_owned()),
        ("kill -KILL $$", "signal 9 SIGKILL".to_owned()),
        ("kill -40 $$", "signal 40 SIGUNKNOWN".to_owned()),
    ];
    let services = [0, 1, 2].map(|index| base.service(index.to_string(), endings[index].0));
    let _perpd = Daemon::start(&base);
    for (name, (service, (_, ending))) in services.iter().zip(endings).enumerate() {
        let start = format!("start {name}");
        assert_eq!(
            service.await_lines("calls", 3),
            [&start, &format!("reset {name} {ending}"), &start].map(String::as_str)
        );
    }
}

#[test]
fn the_reset_script_receives_the_pid_and_uptime_of_main() {
    let base = Base::new();
    let web = base
        .service("web", "")
        .main(SLEEP, "echo $PERP_SVPID $PERP_SVSECS > told");
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    let began = perpd.status(&web).unwrap().main.since;
    until(|| base.run("perpok -u 1 web").code == 0);
    perpd.send_command(&web, 'd');
    let max_seconds = perpd.await_down(&web).main.since.abs_diff(began).as_secs() + 1;

    let reported = web.await_lines("told", 1).remove(0);
    let (reported_pid, seconds) = reported.split_once(' ').unwrap();
    assert_eq!(reported_pid, pid.to_string());
    assert!(
        (1..=max_seconds).contains(&seconds.parse().unwrap()),
        "{reported}"
    );
}

#[test]
fn a_restart_waits_for_the_reset() {
    let base = Base::new();
    let web = base.service("web", "").main("exit 1", SLEEP);
    let clock = base.service("clock", "exit 0");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    clock.await_lines("calls", 5);
    assert_eq!(web.lines("calls"), ["start web", "reset web exit 1"]);
    perpd.send_command(&web, 'k');
    assert_eq!(web.await_lines("calls", 3)[2], "start web");
}

#[test]
fn a_crash_loop_is_limited_to_one_start_a_second() {
    let base = Base::new();
    let web = base.service("web", "[ $(wc -l < calls) -lt 5 ] || exec sleep 600");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    let status = perpd.status(&web).unwrap();
    assert!(status.main.since.abs_diff(status.since) >= Duration::from_secs(2));
}

#[test]
fn flags_are_read_at_activation_only() {
    let base = Base::new();
    let down = base.service("down", SLEEP).with("flag.down");
    let once = base.service("once", "exit 0").with("flag.once");
    let late = base.service("late", SLEEP);
    let perpd = Daemon::start(&base);

    let status = perpd.await_down(&down);
    assert_eq!(status.flags, ServiceFlags::ACTIVE | ServiceFlags::FLAG_DOWN);
    assert_eq!(status.main.since, status.since);
    assert!(
        perpd
            .await_down(&once)
            .main
            .flags
            .contains(ProcessFlags::IS_ONCE)
    );
    perpd.await_sleep(&late);
    late.touch("flag.down");
    perpd.rescan();
    perpd.send_command(&late, 't');
    assert_eq!(late.await_lines("calls", 3)[2], "start late");
    assert_eq!(once.lines("calls"), ["start once", "reset once exit 0"]);
    assert!(down.lines("calls").is_empty());
}

#[test]
fn a_script_has_its_own_session_directory_and_variables() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let mut command = base.tool("perpd");
    let perpd = Daemon::from(
        &base,
        command
            .arg("base")
            .env("PERP_SVSECS", "stale")
            .env("KEPT", "a=b"),
    );
    let pid = perpd.await_sleep(&web);

    assert!(procfs::status(pid, "NSsid").ends_with(&pid.to_string()));
    assert_eq!(fs::read_link(format!("/proc/{pid}/cwd")).unwrap(), web.path);
    assert_eq!(procfs::descriptors(pid)[&0], Path::new("/dev/null"));
    let variable = |name| procfs::variable(pid, name);
    assert_eq!(variable("PERP_BASE").as_deref(), base.path.to_str());
    assert_eq!(variable("PERP_SVPID"), Some(pid.to_string()));
    assert_eq!(variable("PERP_SVSECS"), None);
    assert_eq!(variable("KEPT").as_deref(), Some("a=b"));
}

#[test]
fn a_script_keeps_the_umask_and_limits_but_no_signal_state_or_descriptor() {
    let base = Base::new();
    // A shell would reset some of the inherited state by itself, so the script is only a `#!` line.
    let web = base.service("web", "").write(
        "rc.main",
        "#!/usr/bin/env -S sh -c 'exec sleep 600'\n",
        0o755,
    );
    let mut command =
        base.perpd_after("umask 027; ulimit -Sn 100; trap '' HUP QUIT CHLD; exec 7</dev/zero");
    SigSet::from_iter([Signal::SIGUSR1]).thread_block().unwrap();
    let perpd = Daemon::from(&base, &mut command);
    let pid = perpd.await_sleep(&web);

    for mask in ["SigBlk", "SigIgn"] {
        assert_eq!(procfs::status(pid, mask).trim_matches('0'), "", "{mask}");
    }
    assert_eq!(procfs::status(pid, "Umask"), "0027");
    let limits = procfs::file(pid, "limits");
    let words: Vec<_> = limits.split_whitespace().collect();
    assert_contains(&words.join(" "), "open files 100 ");
    procfs::await_only_standard_descriptors(pid);
    assert_eq!(procfs::descriptors(perpd.pid())[&7], Path::new("/dev/zero"));
}

#[test]
fn a_child_that_perpd_inherits_is_reaped_and_disturbs_no_service() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::from(
        &base,
        &mut base.perpd_after("{ until [ -e base/web/calls ]; do sleep 0.1; done & }"),
    );
    let pid = perpd.await_sleep(&web);
    until(|| procfs::children(perpd.pid()) == [pid]);
    assert_eq!(web.lines("calls"), ["start web"]);
}

#[test]
fn an_idle_perpd_sleeps_without_a_timeout() {
    let base = Base::new();
    let web = base.service("web", SLEEP).logged();
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    perpd.send_command(&web, 'k');
    until(|| perpd.await_sleep(&web) != first);
    until(|| procfs::waits_without_timeout(perpd.pid()));
}
