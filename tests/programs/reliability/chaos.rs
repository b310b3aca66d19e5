//! Kills or upgrades perpd at random moments, while services write, crash and receive commands.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, thread};

use nix::sys::signal::Signal;
use perp::client::{Client, Error, News};
use perp::proto::{ProcessFlags, ServiceFlags, ServiceKey};

use super::{Random, state_file, trial_size};
use crate::support::{Base, Daemon, SLEEP, Service, TEST_TIMEOUT, program, read};

/// Shell code that takes a lock, and appends to `twice` if another run of the same script holds it.
const DETECT_DUPLICATE: &str = "exec 9> $0.lock; flock -n 9 || echo $0 $* >> ../twice";

/// A main process that prints lines of its pid and a counter, until SIGTERM or until the count in its
/// argument. It then appends its last line to `tally`, for comparison with the log, and exits 7.
const WRITER: &str = r#"exec perl -e '$| = 1; $SIG{TERM} = sub { $stop = 1 }; $n = 0;
    until ($stop || $n && $n == $ARGV[0]) { print "$$ ", ++$n, "\n"; select undef, undef, undef, 0.002 }
    open T, ">>tally"; print T "$$ $n\n"; close T; exit 7'"#;

/// The services that run during a trial.
struct Workload {
    /// Services that run from perpd's start-up to its shutdown.
    steady: [Service; 2],
    /// A service that exits every few milliseconds.
    churning: Service,
    /// Services that get `up` and `down` commands.
    switched: [Service; 2],
    /// A service that is activated and deactivated.
    toggled: Service,
}

impl Workload {
    fn new(base: &Base) -> Self {
        let logger = format!(
            "{DETECT_DUPLICATE}; exec {} -s 50000 -k 99999 log",
            program("tinylog").display()
        );
        let service = |name, start: &str| {
            base.directory(name)
                .main(&format!("{DETECT_DUPLICATE}; {start}"), DETECT_DUPLICATE)
                .logger(&logger)
        };
        let equipped = "ready = fd:5\nlisten = unix:socket\nkill = group\nrestart-delay = 0";
        Self {
            steady: [
                service("plain", WRITER),
                service("needy", WRITER).conf("needs = plain"),
            ],
            churning: service("churning", &format!("{WRITER} 3")).conf("restart-delay = 0"),
            switched: [
                service("switched", WRITER),
                service("equipped", &format!("echo >&5; {SLEEP}")).conf(equipped),
            ],
            toggled: service("toggled", WRITER),
        }
    }

    fn all(&self) -> impl Iterator<Item = &Service> {
        self.steady
            .iter()
            .chain(&self.switched)
            .chain([&self.churning, &self.toggled])
    }

    fn await_all_active(&self, perpd: &Daemon) {
        self.toggled.set_active(true);
        perpd.rescan();
        for service in self.all() {
            perpd.await_status(service, |status| !status.flags.contains(ServiceFlags::CULL));
        }
    }

    /// Starts, stops, activates or deactivates a service, and returns without waiting for the effect.
    /// `wanted_up` tracks the last command that each of the `switched` services got.
    fn make_random_change(&self, perpd: &Daemon, random: &mut Random, wanted_up: &mut [bool; 2]) {
        let which = random.below(2);
        if random.below(2) == 0 {
            wanted_up[which] = !wanted_up[which];
            perpd.send_command(
                &self.switched[which],
                if wanted_up[which] { 'u' } else { 'd' },
            );
        } else {
            self.toggled.set_active(which == 0);
            perpd.rescan();
        }
    }

    fn assert_wanted(&self, perpd: &Daemon, wanted_up: [bool; 2]) {
        let is_wanted_up = |service| {
            !perpd
                .status(service)
                .unwrap()
                .main
                .flags
                .contains(ProcessFlags::WANT_DOWN)
        };
        assert_eq!(
            self.switched.each_ref().map(is_wanted_up),
            wanted_up,
            "a command was forgotten"
        );
    }

    /// Asserts that no process is left, that none ever ran twice, and that every line was logged
    /// exactly once. Call this after the last shutdown.
    fn assert_nothing_lost(&self, base: &Base) {
        assert_eq!(base.scripts(), []);
        assert_eq!(read(base.path.join("twice")), "");
        let mut lines = 0;
        let mut runs = 0;
        for service in self.all() {
            let logged = last_logged_lines(service);
            let mut written: Vec<_> = service
                .lines("tally")
                .iter()
                .map(|text| Line::parse(text))
                .collect();
            written.retain(|line| line.number > 0);
            assert!(
                logged == written,
                "{:?} lost the end of a run",
                service.path
            );
            lines += logged.iter().map(|line| line.number).sum::<usize>();
            runs += logged.len();
        }
        println!("{lines} lines of {runs} runs were each logged once");
    }
}

/// A line that `WRITER` has printed or has appended to `tally`.
#[derive(Debug, PartialEq)]
struct Line {
    pid: u32,
    number: usize,
}

impl Line {
    fn parse(text: &str) -> Self {
        let (pid, number) = text.split_once(' ').unwrap();
        Self {
            pid: pid.parse().unwrap(),
            number: number.parse().unwrap(),
        }
    }
}

/// Returns the last line of each run in a service's log, and asserts that no run has a gap.
fn last_logged_lines(service: &Service) -> Vec<Line> {
    let entries = fs::read_dir(service.file("log")).unwrap();
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| !file.ends_with("tinylog.pid"));
    files.sort();
    let log: String = files.iter().map(read).collect();

    let mut last_lines = Vec::new();
    for line in log.lines().map(Line::parse) {
        // Pids are reused, so a new run is recognized by the line number 1 and not by its pid.
        if line.number != 1 {
            let previous = Line {
                pid: line.pid,
                number: line.number - 1,
            };
            assert_eq!(
                last_lines.pop(),
                Some(previous),
                "in the log of {:?}",
                service.path
            );
        }
        last_lines.push(line);
    }
    last_lines
}

/// The phase of its life in which perpd is killed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Startup,
    Work,
    Shutdown,
}

/// Sleeps for 0 to 30 ms, as often for less than a millisecond as for more.
fn pause(random: &mut Random) {
    let longest = 30 << random.below(11);
    thread::sleep(Duration::from_micros(random.below(longest) as u64));
}

#[test]
fn killing_perpd_at_random_moments_loses_no_line_or_command_and_duplicates_no_process() {
    let base = Base::new();
    let mut random = Random::new();
    let mut kills = BTreeMap::<Phase, usize>::new();
    let workload = Workload::new(&base);
    let mut wanted_up = [true; 2];
    let mut all_are_active = false;
    for _ in 0..trial_size(40, 1000) {
        let phase = match random.below(7) {
            0..=1 => Phase::Startup,
            2..=5 => Phase::Work,
            _ => Phase::Shutdown,
        };
        *kills.entry(phase).or_default() += 1;
        if phase == Phase::Startup {
            let perpd = Daemon::launch(&base, &mut base.tool("perpd"), base.daemon_log());
            for _ in 0..3 {
                pause(&mut random);
            }
            perpd.crash();
            continue;
        }
        let perpd = Daemon::start(&base);
        if !all_are_active {
            workload.await_all_active(&perpd);
        }
        all_are_active = phase != Phase::Shutdown;
        workload.assert_wanted(&perpd, wanted_up);
        workload.make_random_change(&perpd, &mut random, &mut wanted_up);
        if phase == Phase::Shutdown {
            perpd.signal(Signal::SIGTERM);
        }
        pause(&mut random);
        perpd.crash();
        // Only a shutdown that was completed removes the state file, and so forgets the commands.
        if !state_file(&base).exists() {
            wanted_up = [true; 2];
        }
    }
    let mut perpd = Daemon::start(&base);
    workload.await_all_active(&perpd);
    perpd.shut_down();
    println!("killed during {kills:?}");
    workload.assert_nothing_lost(&base);
}

/// Requests an upgrade, and calls `meanwhile` before it waits for the result. Returns false if perpd
/// has exited or refuses because it is about to.
fn upgrade(base: &Base, meanwhile: impl FnOnce()) -> bool {
    let ask = || -> Result<_, Error> {
        let mut feed = Client::connect(&base.path)?.feed()?;
        feed.reexec()?;
        meanwhile();
        feed.next(Some(TEST_TIMEOUT))
    };
    match ask() {
        Ok(Some(News::Outcome(outcome))) if outcome.reached => true,
        Ok(Some(News::Outcome(outcome)))
            if outcome.reason.as_ref().unwrap().contains("about to exit") =>
        {
            false
        }
        Err(Error::Connect(_) | Error::Io(_)) => false,
        other => panic!("{other:?}"),
    }
}

/// Queries perpd until `is_over` is set, and returns the number of answers. Each query must get one.
fn query_until(base: &Base, is_over: &AtomicBool) -> usize {
    let unknown_service = ServiceKey {
        device: 0,
        inode: 0,
    };
    let mut answers = 0;
    while !is_over.load(Ordering::Relaxed) {
        let answer =
            Client::connect(&base.path).and_then(|mut client| client.query(unknown_service));
        assert!(
            matches!(answer, Err(Error::Refused(_))),
            "a client got no answer: {answer:?}"
        );
        answers += 1;
        thread::sleep(Duration::from_millis(1));
    }
    answers
}

#[test]
fn upgrading_at_random_moments_loses_no_line_command_client_or_exit_status() {
    const UPGRADES_PER_DAEMON: usize = 10;
    let base = Base::new();
    let mut random = Random::new();
    let workload = Workload::new(&base);
    let mut answers = 0;
    let mut in_shutdown = 0;
    for _ in 0..trial_size(30, 1000) / UPGRADES_PER_DAEMON {
        let mut perpd = Daemon::launch(&base, &mut base.tool("perpd"), base.daemon_log());
        while Client::connect(&base.path).is_err() {
            thread::yield_now();
        }
        let mut wanted_up = [true; 2];
        let is_over = AtomicBool::new(false);
        answers += thread::scope(|scope| {
            let client = scope.spawn(|| query_until(&base, &is_over));
            // A failed assertion must still stop the client, or the scope would never end.
            let rounds = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                for _ in 0..UPGRADES_PER_DAEMON {
                    assert!(upgrade(&base, || {
                        pause(&mut random);
                        workload.make_random_change(&perpd, &mut random, &mut wanted_up);
                        if random.below(4) == 0 {
                            perpd.send_logger_command(&workload.steady[0], 't');
                        }
                    }));
                    workload.assert_wanted(&perpd, wanted_up);
                }
            }));
            is_over.store(true, Ordering::Relaxed);
            rounds.and(client.join()).unwrap()
        });
        // This last upgrade races with the shutdown on purpose. Either way, perpd must exit 0.
        in_shutdown += usize::from(upgrade(&base, || perpd.signal(Signal::SIGTERM)));
        perpd.await_exit();
    }
    println!(
        "{answers} clients were answered meanwhile; {in_shutdown} more upgrades came in shutdowns"
    );
    workload.assert_nothing_lost(&base);
    for service in workload.all() {
        let calls = service.lines("calls");
        // Each start must be followed by a reset with the real exit status. Two resets can follow
        // each other, because a script that is stopped at once does not get to note its start.
        let is_real_reset = |call: &str| call.ends_with("exit 7") || call.ends_with("SIGTERM");
        for (index, call) in calls.iter().enumerate() {
            assert!(
                is_real_reset(call) || is_real_reset(&calls[index + 1]),
                "{calls:?}"
            );
        }
    }
}
