//! The output of perpstat and perpls for every state. A mock daemon reports fixed states.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use perp::lasagna::tain::Tain;
use perp::proto::{
    ErrorCode, Pid, ProcessFlags, ProcessStatus, Reply, Request, ServiceFlags, Status,
};

use crate::support::mock::MockDaemon;
use crate::support::{Base, Daemon, RunResult, SLEEP, until};

/// The state that the mock daemon reports for one process.
#[derive(Clone, Copy)]
struct ProcessFixture {
    /// The pid, or 0 if the process is not running.
    pid: u32,
    /// Whole seconds since the last script of the process began.
    seconds: u64,
    flags: ProcessFlags,
}

const fn process(pid: u32, seconds: u64, flags: ProcessFlags) -> ProcessFixture {
    ProcessFixture {
        pid,
        seconds,
        flags,
    }
}

const NONE: ProcessFlags = ProcessFlags::empty();
/// Each service of the mock daemon: its name, its flags, its main process and its logger.
const STATES: [(&str, ServiceFlags, ProcessFixture, Option<ProcessFixture>); 9] = [
    (
        "backoff",
        ServiceFlags::empty(),
        process(0, 2, ProcessFlags::IS_RESET),
        Some(process(0, 3, ProcessFlags::WANT_DOWN)),
    ),
    (
        "cycle",
        ServiceFlags::CULL.union(ServiceFlags::CYCLE),
        process(31, 40, ProcessFlags::WANT_DOWN),
        None,
    ),
    (
        "down",
        ServiceFlags::empty(),
        process(0, 5, ProcessFlags::WANT_DOWN),
        None,
    ),
    (
        "once",
        ServiceFlags::empty(),
        process(32, 9, ProcessFlags::IS_ONCE),
        None,
    ),
    (
        "paused",
        ServiceFlags::empty(),
        process(33, 70, ProcessFlags::PAUSED),
        None,
    ),
    (
        "reset",
        ServiceFlags::empty(),
        process(34, 1, ProcessFlags::IS_RESET),
        None,
    ),
    (
        "stuck",
        ServiceFlags::empty(),
        process(35, 60, ProcessFlags::WANT_DOWN),
        None,
    ),
    (
        "up",
        ServiceFlags::empty(),
        process(36, 10, NONE),
        Some(process(37, 20, NONE)),
    ),
    ("young", ServiceFlags::empty(), process(38, 0, NONE), None),
];

/// Returns a timestamp whose age rounds to `seconds`. The extra 490 ms keep it rounding to that
/// value for almost a second, while the client runs.
fn ago(seconds: u64) -> Tain {
    (SystemTime::now() + Duration::from_millis(490) - Duration::from_secs(seconds)).into()
}

fn status(flags: ServiceFlags, main: ProcessFixture, log: Option<ProcessFixture>) -> Status {
    let to_status = |fixture: ProcessFixture| ProcessStatus {
        pid: Pid::new(fixture.pid),
        since: ago(fixture.seconds),
        flags: fixture.flags,
    };
    let mut flags = flags | ServiceFlags::ACTIVE;
    if log.is_some() {
        flags |= ServiceFlags::HAS_LOG;
    }
    let main = to_status(main);
    let log = log.map(to_status);
    Status {
        daemon_pid: Pid::new(30),
        daemon_since: ago(200),
        since: ago(100),
        flags,
        main,
        log,
    }
}

fn mock_with_every_state(base: &Base) -> MockDaemon {
    let states = HashMap::from(STATES.map(|state| (base.service(state.0, SLEEP).key(), state)));
    base.service("off", SLEEP).inactive();
    base.service("unseen", SLEEP);
    MockDaemon::start(base, move |request| {
        let Request::Query(key) = request else {
            return None;
        };
        let reply = match states.get(&key) {
            Some(&(_, flags, main, log)) => Reply::Status(status(flags, main, log)),
            None => Reply::Code(ErrorCode::ENOTDIR),
        };
        let mut bytes = Vec::new();
        reply.encode(&mut bytes);
        Some(bytes)
    })
}

fn names(base: &Base, line: &str) -> String {
    let listing = base.run(line).stdout;
    listing
        .lines()
        .map(|line| line[13..].split(' ').next().unwrap())
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn perpls_shows_every_state() {
    let base = Base::new();
    let _perpd = mock_with_every_state(&base);
    let listing = "\
[+ !.. ...]  backoff  uptime: -s/-s  pids: -/-
[R !++ ---]  cycle    (service reactivation in progress)
[+ ... ---]  down     uptime: -s/-s  pids: -/-
[- --- ---]  off      (service not activated)
[+ +o+ ---]  once     uptime: 9s/-s  pids: 32/-
[+ ++p ---]  paused   uptime: 70s/-s  pids: 33/-
[+ ++r ---]  reset    uptime: 1s/-s  pids: 34/-
[+ !++ ---]  stuck    uptime: 60s/-s  pids: 35/-
[E --- ---]  unseen   error: error reported in status reply [ENOTDIR]
[+ +++ +++]  up       uptime: 10s/20s  pids: 36/37
[+ !.. ---]  young    uptime: -s/-s  pids: -/-
";
    assert_eq!(base.run("perpls"), RunResult::new(0, listing, ""));
    let missing = "[E --- ---]  none  error: failure stat() on service directory [ENOENT]\n";
    assert_eq!(base.run("perpls none"), RunResult::new(0, missing, ""));
}

#[test]
fn perpls_orders_by_operand_or_by_uptime() {
    let base = Base::new();
    let _perpd = mock_with_every_state(&base);
    assert_eq!(
        names(&base, "perpls up paused down once"),
        "up paused down once"
    );
    assert_eq!(
        names(&base, "perpls -t up paused down once"),
        "down once up paused"
    );
    assert_eq!(
        names(&base, "perpls -rt up paused down once"),
        "paused up once down"
    );
}

#[test]
fn perpls_colours_a_name_by_the_first_condition_that_applies() {
    let base = Base::new();
    let _perpd = mock_with_every_state(&base);
    let table = "df=0:er=1:ex=2:na=3:wu=4:wd=5:ad=6:ap=7:ar=8";
    let run = |option| RunResult::of(base.tool("perpls").env("PERPLS_COLORS", table).arg(option));
    let listing = run("-G").stdout;
    let codes: String = listing
        .lines()
        .map(|line| &line.split_once("\x1b[00m\x1b[").unwrap().1[..1])
        .collect();
    assert_eq!(codes, "42630785104");
    assert!(!run("-r").stdout.contains('\x1b'), "stdout is no terminal");
    assert_eq!(
        run("-K"),
        RunResult::new(0, "", &format!("perpls: color capabilities: {table}\n"))
    );
}

#[test]
fn perpstat_shows_every_state() {
    let base = Base::new();
    let _perpd = mock_with_every_state(&base);
    let report = "\
up: activated 100 seconds
  main: up 10 seconds (pid 36)
   log: up 20 seconds (pid 37)
backoff: activated 100 seconds
  main: down 2 seconds, want up!
   log: down 3 seconds
cycle: activated 100 seconds, deactivation in progress, flagged for reactivation
  main: up 40 seconds (pid 31)
   log: (no log)
off: not activated
";
    let complaint = "none: error: service directory not found\n";
    assert_eq!(
        base.run("perpstat up backoff none cycle off"),
        RunResult::new(0, report, complaint)
    );
    for (name, main) in [
        ("once", "up 9 seconds (pid 32), flagged once"),
        ("paused", "up 70 seconds (pid 33), paused"),
        ("reset", "resetting 1 seconds (pid 34)"),
        ("young", "down, want up!"),
    ] {
        let report = format!("{name}: activated 100 seconds\n  main: {main}\n   log: (no log)\n");
        assert_eq!(
            base.run(&format!("perpstat {name}")),
            RunResult::new(0, &report, "")
        );
    }
}

#[test]
fn perpls_and_perpstat_show_the_pids_of_a_real_service() {
    let base = Base::new();
    let web = base.service("web", SLEEP).logged();
    let perpd = Daemon::start(&base);
    let main = perpd.await_sleep(&web);
    let log = perpd.status(&web).unwrap().log.unwrap().pid.unwrap();
    until(|| {
        base.run("perpls")
            .stdout
            .ends_with(&format!("s  pids: {main}/{log}\n"))
    });
    let report = base.run("perpstat web").stdout;
    let main_line = report.lines().nth(1).unwrap();
    assert!(main_line.ends_with(&format!("(pid {main})")));
}
