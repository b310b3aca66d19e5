//! perpd survives the failure of any one system call, and recovers from it.

use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use perp::client::{Client, Error, News};
use perp::proto::{self, Aim, Details, State, Target};

use super::{Fault, inject_each_fault, traced};
use crate::support::{Base, Daemon, NOTIFY, SLEEP, Service, program, read, until};

/// The text that marks the end of perpd's start-up in a trace. It matches both `epoll_wait` and
/// `epoll_pwait`, because the C libraries differ in which they call.
const EPOLL_WAIT: &str = "wait(";

/// Acts as an administrator would. It always retries when a connection breaks, but repeats a command
/// that perpd has accepted only if `repeats_commands` is set.
struct Operator<'a> {
    base: &'a Base,
    perpd: Daemon<'a>,
    repeats_commands: bool,
}

impl Operator<'_> {
    /// Performs `act`, and waits until the list of services satisfies `is_done`.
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
            let is_due = match acted_at {
                None => true,
                Some(time) => self.repeats_commands && time.elapsed() > Duration::from_secs(2),
            };
            if is_due {
                if acted_at.is_some() {
                    start_failed_services(&mut client);
                }
                acted_at = match act(&self.perpd, &mut client) {
                    Ok(()) => Some(Instant::now()),
                    Err(_) => None,
                };
            }
            acted_at.is_some() && client.list().is_ok_and(|all| is_done(&all))
        });
    }
}

/// A fault that is not transient may leave a service failed until it gets an `up` command.
fn start_failed_services(client: &mut Client) {
    for details in client.list().unwrap_or_default() {
        if details.state == State::Failed {
            let _ = client.command(details.service, proto::Command::Up, Target::MAIN);
        }
    }
}

/// Whether the traced perpd starts the services itself, or adopts them after a crash.
#[derive(PartialEq)]
enum Startup {
    Started,
    Adopted,
}

/// The scenario: activate four services, kill one, stop and start another, recreate the state file,
/// upgrade, and shut down. No script may run twice at once or be left behind.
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
        for service in &services {
            service.set_active(true);
        }
        let first = Daemon::start(base);
        for line in ["b: up", "c: up", "d: up"] {
            first.await_log(line);
        }
        first.crash();
    }
    let perpd = Daemon::launch(base, &mut traced(base, "perpd", fault), base.daemon_log());
    let mut operator = Operator {
        base,
        perpd,
        repeats_commands: fault.is_some_and(|fault| !fault.is_transient()),
    };
    let are_up = |all: &[Details]| {
        all.len() == services.len() && all.iter().all(|details| details.state == State::Up)
    };
    let send = |client: &mut Client, service: &Service, command| {
        client.command(service.key(), command, Target::MAIN)
    };
    let wait = |client: &mut Client, aim| {
        let mut feed = client.feed()?;
        feed.subscribe()?;
        feed.wait(&[(services[1].key(), aim)])
    };

    let activate = |perpd: &Daemon, client: &mut Client| {
        // A service whose readiness notification was lost would stay in `Starting` for ever.
        for details in client.list()? {
            if details.state == State::Starting {
                let _ = client.command(details.service, proto::Command::Kill, Target::MAIN);
            }
        }
        for service in &services {
            service.set_active(true);
        }
        perpd.rescan();
        Ok(())
    };
    operator.act_until(activate, are_up);
    let has_restarted = |all: &[Details]| {
        all.iter().any(|details| {
            details.restarts > 0 && details.name == "a" && details.state == State::Up
        })
    };
    operator.act_until(
        |_, client| send(client, &services[0], proto::Command::Kill),
        has_restarted,
    );
    operator.act_until(
        |_, client| wait(client, Aim::Stop),
        |all| all.iter().any(|details| details.state == State::Down),
    );
    operator.act_until(
        |_, client| wait(client, Aim::Start),
        |all| {
            all.iter()
                .any(|details| details.name == "b" && details.state.is_running())
        },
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
            for service in &services {
                let _ = operator.perpd.try_send_command(service, 'k', Target::MAIN);
            }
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
    for (call, only_on_file) in [
        ("read", Some("web/service.conf")),
        ("statx", Some("web/service.conf")),
        ("recvmsg", None),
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
        if let Some(file) = only_on_file {
            strace.arg(format!("-P{}", base.path.join(file).display()));
        }
        Daemon::from(&base, strace.arg(program("perpd"))).await_log("web: up");
    }
}
