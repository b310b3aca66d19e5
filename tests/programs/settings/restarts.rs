//! The keys `restart`, `restart-delay`, `restart-limit` and `essential`.

use perp::proto::ProcessFlags;

use crate::support::{Base, Daemon, GATE, SLEEP, assert_contains, until};

#[test]
fn the_restart_policy_decides_by_how_main_exited() {
    let base = Base::new();
    let service = |name, policy, start| {
        base.service(name, start)
            .conf(&format!("restart = {policy}\nrestart-delay = 10ms"))
    };
    let restarted = [
        service("a", "always", "true"),
        service("b", "on-failure", "false"),
        service("c", "on-failure", "kill $$"),
    ];
    let down = [
        service("d", "on-failure", "true"),
        service("e", "never", "true"),
        service("f", "on-failure", SLEEP),
    ];
    let failed = service("g", "never", "exit 3");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&down[2]);
    perpd.send_command(&down[2], 'k');

    until(|| restarted.iter().all(|service| service.starts() >= 3));
    for service in &down {
        assert_eq!(
            perpd.await_down(service).main.flags,
            ProcessFlags::IS_RESET | ProcessFlags::WANT_DOWN
        );
        assert_eq!(service.starts(), 1);
    }
    assert!(
        perpd
            .await_down(&failed)
            .main
            .flags
            .contains(ProcessFlags::FAILING)
    );
    perpd.await_log("g: failed: main exited 3");
    assert_contains(&base.run("perpls e g").stdout, "[+ ... ---]  e");
    assert_contains(&base.run("perpls e g").stdout, "[+ !.. ---]  g");
}

#[test]
fn the_restart_delay_doubles_until_the_restart_limit_and_up_resets_the_count() {
    let base = Base::new();
    let web = base
        .service("web", "exit 1")
        .conf("restart-delay = 150ms..1m\nrestart-limit = 4/1h");
    let perpd = Daemon::start(&base);
    let failed = perpd.await_down(&web);
    perpd.await_log("web: failed: 4 starts within 1h have failed");
    assert_eq!(web.starts(), 4);
    // Only the lower bound is checked, because a slow machine adds to the delays.
    assert!(failed.main.since.abs_diff(failed.since).as_millis() >= 150 + 300 + 600);

    perpd.send_command(&web, 'u');
    perpd.await_down(&web);
    assert_eq!(web.starts(), 8);
}

#[test]
fn a_long_restart_delay_does_not_delay_commands_or_a_shutdown() {
    let base = Base::new();
    let web = base.service("web", "exit 1").conf("restart-delay = 1h");
    let mut perpd = Daemon::start(&base);
    web.await_lines("calls", 2);
    perpd.send_command(&web, 'd');
    perpd.send_command(&web, 'u');
    web.await_lines("calls", 4);
    perpd.shut_down();
    assert_eq!(web.starts(), 2);
}

#[test]
fn perpd_exits_with_the_status_of_an_essential_service_that_is_not_restarted() {
    let third_time = "[ $(grep -c start calls) = 3 ]";
    for (conf, start, code, starts) in [
        ("", "exit 7", 7, 1),
        ("", "true", 0, 1),
        ("", "kill -9 $$", 137, 1),
        ("restart = on-failure", third_time, 0, 3),
        ("restart = always\nrestart-limit = 2/1h", "exit 9", 9, 2),
    ] {
        let base = Base::new();
        let job = base
            .service("job", &format!("{GATE}; {start}"))
            .conf(&format!("essential = yes\nrestart-delay = 0\n{conf}"));
        let side = base.service("side", SLEEP).conf("essential = yes");
        let mut perpd = Daemon::start(&base);
        perpd.await_sleep(&side);
        job.touch("go");
        assert_eq!(
            (
                perpd.await_exit_code(),
                job.starts(),
                job.lines("calls").len()
            ),
            (code, starts, 2 * starts)
        );
        assert_eq!(side.lines("calls")[1], "reset side signal 15 SIGTERM");
    }
}

#[test]
fn perpd_outlives_a_service_that_was_asked_to_end_or_is_not_essential() {
    let base = Base::new();
    let job = base.service("job", SLEEP).conf("essential = yes");
    let other = base
        .service("other", "exit 5")
        .conf("essential = no\nrestart = never");
    let mut perpd = Daemon::start(&base);
    perpd.await_down(&other);
    perpd.await_sleep(&job);
    perpd.send_command(&job, 't');
    job.await_lines("calls", 3);
    perpd.send_command(&job, 'd');
    perpd.await_down(&job);
    perpd.send_command(&job, 'u');
    perpd.await_sleep(&job);
    perpd.shut_down();
}
