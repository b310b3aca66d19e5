//! One system call after another is made to fail, by strace, in a run that goes through all kinds of work.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use nix::sys::signal::Signal;
use perp::client::{Client, Error, News};
use perp::proto::{self, Aim, Details, State, Target};

use super::{Dice, size};
use crate::support::{Base, Daemon, Job, NOTIFY, SLEEP, Service, procfs, program, read, until};

const ERRORS: &str = include_str!("errors.txt");

/// These fail only for bad arguments, or not at all. Without `brk` there is no memory, and that ends perpd.
/// `close` closes whatever it returns, which strace cannot play.
const INFALLIBLE: &str = "brk close exit_group geteuid getpid gettid getuid lseek rt_sigaction rt_sigprocmask rt_sigreturn sched_yield setitimer umask";

/// After these the programs are to recover by themselves. After others, an order may have to be repeated.
const PASSING: [&str; 6] = ["EAGAIN", "EINTR", "EMFILE", "ENFILE", "ENOBUFS", "ENOMEM"];

/// The end of its name, which the C libraries spell in two ways.
const EPOLL_WAIT: &str = "wait(";

/// A call that is made more often is failed at so many places, evenly spread.
const MOST_PLACES: usize = 100;

#[derive(Clone, Debug)]
struct Fault {
    call: String,
    error: &'static str,
    /// It is this call of its kind, counting from 1.
    place: usize,
}

fn traced(base: &Base, name: &str, fault: Option<&Fault>) -> Command {
    let mut strace = base.command("strace");
    strace.args(["-D", "-qq", "-e", "signal=none", "-o", "trace"]);
    strace
        .args(fault.map(|it| format!("-einject={}:error={}:when={}", it.call, it.error, it.place)));
    strace.arg(program(name));
    strace
}

/// The calls of a trace, each with whether the program was through its start-up, which `first_work` ends.
fn calls<'a>(
    trace: &'a str,
    first_work: &'a str,
) -> impl Iterator<Item = (&'a str, &'a str, bool)> {
    let mut is_at_work = false;
    trace.lines().filter_map(move |line| {
        let (call, _) = line.split_once('(')?;
        is_at_work |= line.contains(first_work);
        let entry = (call, line, is_at_work);
        is_at_work &= !(call == "execve" && line.ends_with("= 0"));
        Some(entry)
    })
}

/// Every place with some error, and every error at some place. The seed says which meets which.
fn faults(trace: &str, first_work: &str) -> Vec<Fault> {
    let mut places: BTreeMap<_, (usize, Vec<usize>)> = BTreeMap::new();
    for (call, _, is_at_work) in calls(trace, first_work).skip(1) {
        let (count, places) = places.entry(call).or_default();
        *count += 1;
        places.extend(is_at_work.then_some(*count));
    }
    let is_among = |names: &str, call: &str| names.split(' ').any(|name| name == call);
    places.retain(|call, (_, places)| !places.is_empty() && !is_among(INFALLIBLE, call));
    // musl has all its memory from this, as glibc has from `brk`.
    places.retain(|&call, _| !(cfg!(target_env = "musl") && call == "mmap"));
    let shift = Dice::new().below(1000);
    let of_call = |(call, (_, places)): (&str, (_, Vec<_>))| {
        let (_, errors) = ERRORS
            .lines()
            .filter(|line| !line.starts_with('#'))
            .filter_map(|line| line.split_once(": "))
            .find(|(names, _)| is_among(names, call))
            .unwrap_or_else(|| panic!("no errors are listed for {call}"));
        let errors: Vec<_> = errors.split(' ').collect();
        let count = places.len().min(MOST_PLACES).max(errors.len());
        let fault = |index: usize| Fault {
            call: call.to_owned(),
            error: errors[(index + shift) % errors.len()],
            place: places[index * places.len() / count],
        };
        (0..count).map(fault).collect::<Vec<_>>()
    };
    places.into_iter().flat_map(of_call).collect()
}

/// A fault that falls into a start-up may end the program.
fn fail_in_turn(first_work: &str, run: fn(&Base, Option<&Fault>)) {
    let trace_of = |base: &Base| read(base.scratch.path().join("trace"));
    let base = Base::new();
    run(&base, None);
    let (mut faults, mut dice) = (faults(&trace_of(&base), first_work), Dice::new());
    (0..faults.len()).for_each(|place| faults.swap(place, dice.below(place + 1)));
    faults.truncate(size(8, usize::MAX));
    let try_one = |fault: &Fault| {
        let base = Base::new();
        base.expect_orphans();
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&base, Some(fault))));
        let trace = trace_of(&base);
        match (
            outcome,
            calls(&trace, first_work).find(|(_, line, _)| line.contains("(INJECTED)")),
        ) {
            (Ok(()), hit) => Ok(hit.is_some_and(|(_, _, is_at_work)| is_at_work)),
            (Err(_), Some((_, _, false))) => Ok(false),
            (Err(_), hit) => Err(format!("{fault:?}: {hit:?}")),
        }
    };
    let outcomes: Vec<_> = thread::scope(|scope| {
        let shares = faults
            .chunks(faults.len().div_ceil(4))
            .map(|share| scope.spawn(|| share.iter().map(try_one).collect::<Vec<_>>()));
        shares
            .collect::<Vec<_>>()
            .into_iter()
            .flat_map(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    });
    let (hits, kinds) = (
        outcomes.iter().filter(|it| **it == Ok(true)).count(),
        faults
            .iter()
            .map(|it| &it.call)
            .collect::<std::collections::BTreeSet<_>>(),
    );
    println!(
        "{hits} faults of {} struck after start-up, in {} kinds of call",
        faults.len(),
        kinds.len()
    );
    assert_eq!(
        outcomes
            .into_iter()
            .filter_map(Result::err)
            .collect::<Vec<_>>(),
        [""; 0]
    );
    assert!(hits > 0);
}

/// Someone who tries again when a connection breaks, and who repeats an order only if `repeats`.
struct Operator<'a> {
    base: &'a Base,
    perpd: Daemon<'a>,
    repeats: bool,
}

impl Operator<'_> {
    fn achieve(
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
            if acted_at.is_none_or(|at| self.repeats && at.elapsed() > Duration::from_secs(2)) {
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
enum Beginning {
    Started,
    Adopted,
}

fn supervise(base: &Base, fault: Option<&Fault>, beginning: Beginning) {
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
    if beginning == Beginning::Adopted {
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
        repeats: fault.is_some_and(|it| !PASSING.contains(&it.error)),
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
    operator.achieve(activate, are_up);
    let has_restarted = |all: &[Details]| {
        all.iter()
            .any(|it| it.restarts > 0 && it.name == "a" && it.state == State::Up)
    };
    operator.achieve(
        |_, client| order(client, &services[0], proto::Command::Kill),
        has_restarted,
    );
    operator.achieve(
        |_, client| wait(client, Aim::Stop),
        |all| all.iter().any(|it| it.state == State::Down),
    );
    operator.achieve(
        |_, client| wait(client, Aim::Start),
        |all| all.iter().any(|it| it.name == "b" && it.state.is_running()),
    );
    let control = base.path.join(".control");
    fs::remove_file(control.join("perpd.state")).ok();
    operator.achieve(activate, |all| {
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
    operator.achieve(upgrade, |all| all.len() == services.len());

    operator.perpd.signal(Signal::SIGTERM);
    let began = Instant::now();
    until(|| {
        if operator.repeats && began.elapsed() > Duration::from_secs(2) {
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
fn perpd_survives_and_recovers() {
    fail_in_turn(EPOLL_WAIT, |base, fault| {
        supervise(base, fault, Beginning::Started)
    });
}

#[test]
#[ignore = "needs strace"]
fn so_does_one_that_has_adopted_its_services() {
    fail_in_turn(EPOLL_WAIT, |base, fault| {
        supervise(base, fault, Beginning::Adopted)
    });
}

/// A logger that gives up is started again on the same pipe, as perpd would.
fn log(base: &Base, fault: Option<&Fault>) {
    let lines: String = (0..90).map(|number| format!("{number:099}\n")).collect();
    let (output, mut input) = io::pipe().unwrap();
    let start = |mut command: Command| {
        command
            .args(["-z", "-s2000", "-k99", "log"])
            .env("TINYLOG_ZIP", "/bin/cat");
        Job::start(
            command
                .stdin(output.try_clone().unwrap())
                .stderr(base.daemon_log()),
        )
    };
    let (directory, mut logger) = (
        base.scratch.path().join("log"),
        start(traced(base, "tinylog", fault)),
    );
    input.write_all(&lines.as_bytes()[..4550]).unwrap();
    until(|| !logger.is_running() || logged(&directory).len() == 4500);
    if procfs::is_alive(logger.pid()) {
        logger.signal(Signal::SIGHUP);
    }
    input.write_all(&lines.as_bytes()[4550..]).unwrap();
    drop(input);
    match logger.await_exit().code() {
        Some(0) => assert!(logged(&directory) == lines),
        Some(111) if fault.is_some_and(|it| !PASSING.contains(&it.error)) => {
            assert_eq!(start(base.tool("tinylog")).await_exit().code(), Some(0));
            // The line that was in hand is in two pieces.
            assert!(logged(&directory).replace('\n', "") == lines.replace('\n', ""));
        }
        other => panic!("it exited {other:?}"),
    }
}

/// An archive that could not be removed is there beside its compressed form.
fn logged(directory: &Path) -> String {
    let names = fs::read_dir(directory)
        .into_iter()
        .flatten()
        .map(|it| it.unwrap().file_name().into_string().unwrap());
    let files = names.filter(|name| name.starts_with('_') || name == "current");
    let by_stem: BTreeMap<_, _> = files
        .map(|name| (name.trim_end_matches(".Z").to_owned(), name))
        .collect();
    by_stem
        .values()
        .map(|name| read(directory.join(name)))
        .collect()
}

#[test]
#[ignore = "needs strace"]
fn a_passing_failure_to_read_settings_or_a_notification_is_overcome() {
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

#[test]
#[ignore = "needs strace"]
fn tinylog_loses_no_line() {
    fail_in_turn("poll(", log);
}

#[test]
#[ignore = "needs strace"]
fn nor_does_it_end_when_any_one_read_is_interrupted() {
    // The first reads are the dynamic loader's.
    for place in 2..8 {
        log(
            &Base::new(),
            Some(&Fault {
                call: "read".into(),
                error: "EINTR",
                place,
            }),
        );
    }
}
