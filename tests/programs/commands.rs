//! The effect of each one-letter command, such as `u` (up) or `d` (down), on real processes.

use perp::proto::{Pid, ProcessFlags, Target};

use crate::support::{Base, Daemon, SLEEP, procfs, until};

#[test]
fn down_stops_a_service_up_starts_it_and_once_starts_it_without_restarts() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    for (letter, flags) in [('u', ProcessFlags::empty()), ('o', ProcessFlags::IS_ONCE)] {
        perpd.await_sleep(&web);
        perpd.send_command(&web, 'd');
        perpd.await_down(&web);
        perpd.send_command(&web, letter);
        let main = perpd.status(&web).unwrap().main;
        assert!(main.pid.is_some(), "started before the reply");
        assert_eq!(main.flags, flags, "started before the reply");
    }
    perpd.await_sleep(&web);
    perpd.send_command(&web, 't');
    perpd.await_down(&web);
    assert_eq!(
        web.lines("calls"),
        ["start web", "reset web signal 15 SIGTERM"].repeat(3)
    );
}

#[test]
fn each_letter_sends_its_signal() {
    let letters = "ahiqtw12";
    let names = [
        "ALRM", "HUP", "INT", "QUIT", "TERM", "WINCH", "USR1", "USR2",
    ];
    let traps = names
        .map(|name| format!("trap 'echo {name} >> got' {name}"))
        .join("\n");
    let base = Base::new();
    let web = base.service(
        "web",
        &format!("{traps}\necho ready > got\nwhile :; do sleep 0.05; done"),
    );
    let perpd = Daemon::start(&base);
    for (index, letter) in letters.chars().enumerate() {
        web.await_lines("got", index + 1);
        perpd.send_command(&web, letter);
    }
    assert_eq!(web.await_lines("got", 9)[1..], names);
}

#[test]
fn a_paused_service_can_be_continued_or_stopped() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    for (letter, paused) in [('p', true), ('c', false), ('p', true)] {
        perpd.send_command(&web, letter);
        let flags = perpd.status(&web).unwrap().main.flags;
        assert_eq!(flags.contains(ProcessFlags::PAUSED), paused);
        until(|| procfs::is_stopped(pid) == paused);
    }
    perpd.send_command(&web, 'd');
    assert_eq!(
        perpd.await_down(&web).main.flags,
        ProcessFlags::IS_RESET | ProcessFlags::WANT_DOWN
    );
}

#[test]
fn only_the_group_flag_reaches_children() {
    let base = Base::new();
    let web = base.service("web", "sleep 600 &\necho $! > child\nexec sleep 600");
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    let child = Pid::new(web.await_lines("child", 1)[0].parse().unwrap()).unwrap();
    perpd.send_command(&web, 'p');
    until(|| procfs::is_stopped(pid));
    assert!(!procfs::is_stopped(child));
    assert_eq!(base.run("perpctl -g down web").code, 0);
    until(|| !procfs::is_alive(child));
}

/// Which processes of a service are running.
#[derive(Debug, PartialEq)]
struct Running {
    main: bool,
    logger: bool,
}

#[test]
fn capital_commands_reach_main_and_logger_and_the_logger_flag_only_the_logger() {
    let base = Base::new();
    let web = base.service("web", SLEEP).logged();
    let perpd = Daemon::start(&base);
    let running = || {
        perpd.status(&web).map(|status| Running {
            main: status.main.pid.is_some(),
            logger: status.log.unwrap().pid.is_some(),
        })
    };
    for (line, expected) in [
        (
            "D",
            Running {
                main: false,
                logger: false,
            },
        ),
        (
            "U",
            Running {
                main: true,
                logger: true,
            },
        ),
        (
            "-L d",
            Running {
                main: true,
                logger: false,
            },
        ),
    ] {
        assert_eq!(base.run(&format!("perpctl {line} web")).code, 0);
        until(|| running().as_ref() == Some(&expected));
    }
    perpd.send_logger_command(&web, 'U');
    assert_eq!(
        running(),
        Some(Running {
            main: true,
            logger: false
        })
    );
}

#[test]
fn a_signal_sent_the_moment_a_process_is_started_is_not_lost() {
    let base = Base::new();
    let web = base.service("web", SLEEP).with("flag.down");
    let perpd = Daemon::start(&base);
    let mut client = perp::client::Client::connect(&base.path).unwrap();
    for round in 0..20 {
        let target = Target {
            logger: false,
            group: round % 2 == 1,
        };
        for command in [perp::proto::Command::Up, perp::proto::Command::Down] {
            client.command(web.key(), command, target).unwrap();
        }
        perpd.await_down(&web);
    }
    assert_eq!(
        web.lines("calls")
            .iter()
            .filter(|call| *call == "reset web signal 15 SIGTERM")
            .count(),
        20
    );
}

#[test]
fn a_command_for_a_process_that_does_not_exist_succeeds_and_does_nothing() {
    let base = Base::new();
    let web = base.service("web", SLEEP).with("flag.down");
    let perpd = Daemon::start(&base);
    let before = perpd.status(&web);
    for letter in "dpck".chars() {
        perpd.send_command(&web, letter);
        perpd.send_logger_command(&web, letter);
    }
    perpd.send_logger_command(&web, 'u');
    assert_eq!(perpd.status(&web), before);
}
