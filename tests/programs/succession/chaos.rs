//! perpd is killed, or upgraded, at random moments while services write, crash and take orders.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, thread};

use nix::sys::signal::Signal;
use perp::client::{Client, Error, News};
use perp::proto::{ProcessFlags, ServiceFlags, ServiceKey};

use super::{Random, state_file, trial_size};
use crate::support::{Base, Daemon, PATIENCE, SLEEP, Service, program, read};

/// Two scripts of one process at the same time meet at this lock.
const DETECT_DUPLICATE: &str = "exec 9> $0.lock; flock -n 9 || echo $0 $* >> ../twice";

/// Numbers its lines, until TERM or for as many as it is told, and then notes how many those were.
const WRITER: &str = r#"exec perl -e '$| = 1; $SIG{TERM} = sub { $stop = 1 }; $n = 0;
    until ($stop || $n && $n == $ARGV[0]) { print "$$ ", ++$n, "\n"; select undef, undef, undef, 0.002 }
    open T, ">>tally"; print T "$$ $n\n"; close T; exit 7'"#;

struct Workload {
    /// They run from a start-up to a shutdown.
    steady: [Service; 2],
    /// It ends every few milliseconds.
    churning: Service,
    /// They are ordered up and down.
    switched: [Service; 2],
    /// It is activated and deactivated.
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
            perpd.await_status(service, |it| !it.flags.contains(ServiceFlags::CULL));
        }
    }

    /// Does something whose consequences are still unfolding when it returns.
    fn make_random_change(&self, perpd: &Daemon, random: &mut Random, wanted_up: &mut [bool; 2]) {
        let which = random.below(2);
        if random.below(2) == 0 {
            wanted_up[which] ^= true;
            perpd.order(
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
            "an order was forgotten"
        );
    }

    /// After the last shutdown.
    fn assert_nothing_lost(&self, base: &Base) {
        assert_eq!(
            (base.scripts(), read(base.path.join("twice"))),
            (Vec::new(), String::new())
        );
        let pair = |line: &str| {
            line.split_once(' ')
                .map(|(pid, count)| (pid.to_owned(), count.parse::<usize>().unwrap()))
                .unwrap()
        };
        let (mut lines, mut runs) = (0, 0);
        for service in self.all() {
            let mut files: Vec<_> = fs::read_dir(service.file("log"))
                .unwrap()
                .map(|it| it.unwrap().path())
                .collect();
            files.retain(|file| !file.ends_with("tinylog.pid"));
            files.sort();
            // Each run as its pid and its last number. Pids come round again.
            let mut logged: Vec<(String, usize)> = Vec::new();
            for (pid, number) in files.iter().map(read).collect::<String>().lines().map(pair) {
                let before = logged.pop_if(|_| number > 1).unwrap_or((pid.clone(), 0));
                assert_eq!(
                    before,
                    (pid.clone(), number - 1),
                    "in the log of {:?}",
                    service.path
                );
                logged.push((pid, number));
            }
            let tally: Vec<_> = service
                .lines("tally")
                .iter()
                .map(|line| pair(line))
                .collect();
            assert!(
                logged
                    .iter()
                    .eq(tally.iter().filter(|(_, count)| *count > 0)),
                "{:?} lost the end of a run",
                service.path
            );
            (lines, runs) = (
                lines + logged.iter().map(|(_, count)| count).sum::<usize>(),
                runs + logged.len(),
            );
        }
        println!("{lines} lines of {runs} runs were each logged once");
    }
}

/// From none to 30 ms, with as many under a millisecond as over.
fn pause(random: &mut Random) {
    let longest = 30 << random.below(11);
    thread::sleep(Duration::from_micros(random.below(longest) as u64));
}

#[test]
fn killing_perpd_at_random_moments_loses_no_line_or_command_and_duplicates_no_process() {
    let (base, mut random, mut moments) = (Base::new(), Random::new(), BTreeMap::<_, usize>::new());
    let workload = Workload::new(&base);
    let (mut wanted_up, mut all_are_active) = ([true; 2], false);
    for _ in 0..trial_size(40, 1000) {
        let moment = [
            "start-up", "start-up", "work", "work", "work", "work", "shutdown",
        ][random.below(7)];
        *moments.entry(moment).or_default() += 1;
        if moment == "start-up" {
            let perpd = Daemon::launch(&base, &mut base.tool("perpd"), base.daemon_log());
            (0..3).for_each(|_| pause(&mut random));
            perpd.crash();
            continue;
        }
        let perpd = Daemon::start(&base);
        if !std::mem::replace(&mut all_are_active, moment != "shutdown") {
            workload.await_all_active(&perpd);
        }
        workload.assert_wanted(&perpd, wanted_up);
        workload.make_random_change(&perpd, &mut random, &mut wanted_up);
        if moment == "shutdown" {
            perpd.signal(Signal::SIGTERM);
        }
        pause(&mut random);
        perpd.crash();
        // Only a shutdown that was completed forgets orders.
        if !state_file(&base).exists() {
            wanted_up = [true; 2];
        }
    }
    let mut perpd = Daemon::start(&base);
    workload.await_all_active(&perpd);
    perpd.shut_down();
    println!("killed during {moments:?}");
    workload.assert_nothing_lost(&base);
}

/// `false` if perpd says that it is about to exit, or has.
fn upgrade(base: &Base, meanwhile: impl FnOnce()) -> bool {
    let ask = || -> Result<_, Error> {
        let mut feed = Client::connect(&base.path)?.feed()?;
        feed.reexec()?;
        meanwhile();
        feed.next(Some(PATIENCE))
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

#[test]
fn upgrading_at_random_moments_loses_no_line_command_client_or_exit_status() {
    const UPGRADES_PER_DAEMON: usize = 10;
    let (base, mut random) = (Base::new(), Random::new());
    let workload = Workload::new(&base);
    let (mut answers, mut in_shutdown) = (0, 0);
    for _ in 0..trial_size(30, 1000) / UPGRADES_PER_DAEMON {
        let mut perpd = Daemon::launch(&base, &mut base.tool("perpd"), base.daemon_log());
        while Client::connect(&base.path).is_err() {
            thread::yield_now();
        }
        let (mut wanted_up, is_over) = ([true; 2], AtomicBool::new(false));
        let ask = || {
            let answer = Client::connect(&base.path).and_then(|mut it| {
                it.query(ServiceKey {
                    device: 0,
                    inode: 0,
                })
            });
            assert!(
                matches!(answer, Err(Error::Refused(_))),
                "a client was turned away: {answer:?}"
            );
            thread::sleep(Duration::from_millis(1));
        };
        answers += thread::scope(|scope| {
            let client = scope.spawn(|| {
                (0..)
                    .take_while(|_| !is_over.load(Ordering::Relaxed))
                    .map(|_| ask())
                    .count()
            });
            let rounds = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                for _ in 0..UPGRADES_PER_DAEMON {
                    assert!(upgrade(&base, || {
                        pause(&mut random);
                        workload.make_random_change(&perpd, &mut random, &mut wanted_up);
                        if random.below(4) == 0 {
                            perpd.order_logger(&workload.steady[0], 't');
                        }
                    }));
                    workload.assert_wanted(&perpd, wanted_up);
                }
            }));
            is_over.store(true, Ordering::Relaxed);
            rounds.and(client.join()).unwrap()
        });
        in_shutdown += usize::from(upgrade(&base, || perpd.signal(Signal::SIGTERM)));
        perpd.await_exit();
    }
    println!(
        "{answers} clients were answered meanwhile; {in_shutdown} more upgrades came in shutdowns"
    );
    workload.assert_nothing_lost(&base);
    for service in workload.all() {
        let calls = service.lines("calls");
        // A script that is stopped at once notes no start.
        let is_true = |reset: &String| reset.ends_with("exit 7") || reset.ends_with("SIGTERM");
        assert!(
            calls
                .iter()
                .enumerate()
                .all(|(place, call)| is_true(call) || is_true(&calls[place + 1])),
            "{calls:?}"
        );
    }
}
