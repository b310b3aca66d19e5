//! perpd survives the failure of any one system call, and recovers from it.

use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use perp::client::{Client, Error, News};
use perp::proto::{self, Aim, Details, State, Target};

use super::{Fault, TRANSIENT_ERRORS, inject_each_fault, traced};
use crate::support::{Base, Daemon, NOTIFY, SLEEP, Service, program, read, until};

/// The end of its name, which the C libraries spell in two ways.
const EPOLL_WAIT: &str = "wait(";

/// Someone who tries again when a connection breaks, and who repeats an order only if `repeats`.
struct Operator<'a> {
    base: &'a Base,
    perpd: Daemon<'a>,
    repeats_commands: bool,
}

impl Operator<'_> {
    fn act_until(
        &mut self,
        act: impl Fn(&Daemon, &mut Client) -> Result<(), Error>,
        is_done: impl Fn(&[Details]) -> bool,
    ) {
        let mut acted_at: Option<Instant> = None;
        until(|| {
            assert!(self.perpd.is_running(), "perpd has ended");
            let Ok(mut client) = Client::connect(&self.base.path) else {
                return false;
            };
            if acted_at
                .is_none_or(|at| self.repeats_commands && at.elapsed() > Duration::from_secs(2))
            {
                // A fault that is no shortage may fail a service, until it is ordered up.
                let all = if acted_at.is_some() {
                    client.list().unwrap_or_default()
                } else {
                    Vec::new()
                };
                for failed in all.iter().filter(|it| it.state == State::Failed) {
                    let _ = client.command(failed.service, proto::Command::Up, Target::MAIN);
                }
                acted_at = act(&self.perpd, &mut client).ok().map(|()| Instant::now());
            }
            acted_at.is_some() && client.list().is_ok_and(|all| is_done(&all))
        });
    }
}

/// Where the services' first processes come from.
#[derive(PartialEq)]
enum Startup {
    Started,
    Adopted,
}

fn supervise(base: &Base, fault: Option<&Fault>, startup: Startup) {
    let alone = "exec 9> lock; flock -n 9 || echo >> ../twice";
    let service = |name, start: &str, conf| {
        base.service(name, &format!("{alone}; {start}"))
            .conf(conf)
            .inactive()
    };
    let services: [Service; 4] = [
        service("a", SLEEP, "restart-delay = 0\nkill = group").logged(),
        service(
            "b",
            &format!("exec {NOTIFY} READY=1 sleep 600"),
            "needs = a\nready = notify\nlisten = unix:socket",
        ),
        service("c", &format!("echo >&5; {SLEEP}"), "ready = fd:5"),
        service("d", SLEEP, "ready = check").script("rc.check", "exit 0"),
    ];
    if startup == Startup::Adopted {
        services.iter().for_each(|service| service.set_active(true));
        let first = Daemon::start(base);
        ["b: up", "c: up", "d: up"]
            .into_iter()
            .for_each(|line| first.await_log(line));
        first.crash();
    }
    let perpd = Daemon::launch(base, &mut traced(base, "perpd", fault), base.daemon_log());
    let mut operator = Operator {
        base,
        perpd,
        repeats_commands: fault.is_some_and(|it| !TRANSIENT_ERRORS.contains(&it.error)),
    };
    let are_up =
        |all: &[Details]| all.len() == services.len() && all.iter().all(|it| it.state == State::Up);
    let order = |client: &mut Client, service: &Service, command| {
        client.command(service.key(), command, Target::MAIN)
    };
    let wait = |client: &mut Client, aim| {
        let mut feed = client.feed()?;
        feed.subscribe()?;
        feed.wait(&[(services[1].key(), aim)])
    };

    let activate = |perpd: &Daemon, client: &mut Client| {
        // A script whose word was lost would be starting for ever.
        let stuck = client
            .list()?
            .into_iter()
            .filter(|it| it.state == State::Starting);
        stuck.for_each(|it| drop(client.command(it.service, proto::Command::Kill, Target::MAIN)));
        services.iter().for_each(|service| service.set_active(true));
        perpd.rescan();
        Ok(())
    };
    operator.act_until(activate, are_up);
    let has_restarted = |all: &[Details]| {
        all.iter()
            .any(|it| it.restarts > 0 && it.name == "a" && it.state == State::Up)
    };
    operator.act_until(
        |_, client| order(client, &services[0], proto::Command::Kill),
        has_restarted,
    );
    operator.act_until(
        |_, client| wait(client, Aim::Stop),
        |all| all.iter().any(|it| it.state == State::Down),
    );
    operator.act_until(
        |_, client| wait(client, Aim::Start),
        |all| all.iter().any(|it| it.name == "b" && it.state.is_running()),
    );
    let control = base.path.join(".control");
    fs::remove_file(control.join("perpd.state")).ok();
    operator.act_until(activate, |all| {
        are_up(all) && control.join("perpd.state").exists()
    });
    let upgrade = |_: &Daemon, client: &mut Client| {
        let mut feed = client.feed()?;
        feed.reexec()?;
        match feed.next(Some(Duration::from_secs(15)))? {
            Some(News::Outcome(outcome)) if outcome.reached => Ok(()),
            _ => Err(Error::Unsupported),
        }
    };
    operator.act_until(upgrade, |all| all.len() == services.len());

    operator.perpd.signal(Signal::SIGTERM);
    let began = Instant::now();
    until(|| {
        if operator.repeats_commands && began.elapsed() > Duration::from_secs(2) {
            services
                .iter()
                .for_each(|it| drop(operator.perpd.try_order(it, 'k', Target::MAIN)));
        }
        !operator.perpd.is_running()
    });
    operator.perpd.await_exit();
    assert_eq!(
        (base.scripts(), read(base.path.join("twice"))),
        (Vec::new(), String::new())
    );
}

#[test]
#[ignore = "needs strace"]
fn perpd_recovers_from_any_one_failed_system_call() {
    inject_each_fault(EPOLL_WAIT, |base, fault| {
        supervise(base, fault, Startup::Started)
    });
}

#[test]
#[ignore = "needs strace"]
fn perpd_with_adopted_services_recovers_from_any_one_failed_system_call() {
    inject_each_fault(EPOLL_WAIT, |base, fault| {
        supervise(base, fault, Startup::Adopted)
    });
}

#[test]
#[ignore = "needs strace"]
fn a_transient_error_in_reading_settings_or_a_notification_is_retried() {
    for (call, only) in [
        ("read", "web/service.conf"),
        ("statx", "web/service.conf"),
        ("recvmsg", ""),
    ] {
        let base = Base::new();
        base.service("web", &format!("exec {NOTIFY} READY=1 sleep 600"))
            .conf("ready = notify");
        let mut strace = base.command("strace");
        strace.args([
            "-Dqqo",
            "trace",
            &format!("-einject={call}:error=ENOMEM:when=1"),
        ]);
        strace.args((!only.is_empty()).then(|| format!("-P{}", base.path.join(only).display())));
        Daemon::from(&base, strace.arg(program("perpd"))).await_log("web: up");
    }
}
