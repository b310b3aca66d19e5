//! Random orderings of events. `host` holds each action to the rules; these tests add what must
//! be true in the end.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGKILL, SIGTERM, SIGUSR1};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::world::{Dir, LOGGED, PLAIN, World, conf};
use crate::definition::{Definition, Layout};
use crate::proto::{Aim, Command, ProcessFlags, ServiceFlags, State, Target};
use crate::supervisor::{
    BlockReason, Configuration, Leftovers, Notification, Reason, Role, Script, Supervisor,
};
use crate::sys::process::{Exit, Pid, SignalNumber};

const DIRS: usize = 4;

const ANNOUNCEMENTS: [Notification; 4] = [
    Notification::Executed,
    Notification::Newline,
    Notification::Ready,
    Notification::Alive,
];

const RARE_ANNOUNCEMENTS: [Notification; 4] = [
    Notification::WatchdogTrigger,
    Notification::Extension(Duration::from_secs(3)),
    Notification::WatchdogPeriod(None),
    Notification::RestartReset,
];

/// A `service.conf` may have one line from each of these.
const LINES: [&[&str]; 12] = [
    &[
        "ready = notify",
        "ready = fd:5",
        "ready = check",
        "ready = exit",
    ],
    &["ready-timeout = 2s"],
    &["check-interval = 700ms\ncheck-timeout = 900ms\ncheck-failures = 2"],
    &["watchdog = 1500ms"],
    &[
        "restart = always",
        "restart = on-failure",
        "restart = never",
    ],
    &[
        "restart-delay = 0",
        "restart-delay = 200ms..3s",
        "restart-delay = 2s",
    ],
    &["restart-limit = 2/5s"],
    &["stop-signal = USR1"],
    &["stop-timeout = 0", "stop-timeout = 800ms"],
    &["reset-timeout = 600ms"],
    &["kill = group", "kill = tree"],
    &["listen = unix:socket"],
];

#[derive(Clone, Debug)]
enum Step {
    SetSticky(Dir, bool),
    Command(Dir, Command, Target),
    End(Index, Exit),
    Announce(Dir, Notification),
    Rewrite(Dir, Configuration),
    SetLeftovers(Leftovers),
    AddressesAreTaken(bool),
    Pursue(Dir, Aim),
    /// Every service gets the order in one command, the highest number first.
    PursueAll(Aim),
    /// The second directory takes the name of the first.
    Replace(Dir, Dir),
    OrphanEnds,
    Wait(u64),
    /// Time passes while the host is busy, so deadlines are missed.
    Lag(u64),
    ForksFail(bool),
    SetUnread(Dir, u32),
    ShutDown,
    Upgrade,
    Crash,
}

/// Most needs are on lower numbers, so that there are chains as well as cycles. One number is no service's.
fn files(dir: usize, may_be_essential: bool) -> impl Strategy<Value = Configuration> {
    let lines = LINES.map(|choices| prop::option::weighted(0.25, select(choices)));
    let needs: [_; DIRS + 1] =
        std::array::from_fn(|need| prop::bool::weighted(if need < dir { 0.45 } else { 0.03 }));
    let good =
        (lines, needs, prop::bool::weighted(0.05)).prop_map(move |(lines, needs, is_essential)| {
            let needs: Vec<_> = (0..=DIRS)
                .filter(|&need| needs[need])
                .map(|need| need.to_string())
                .collect();
            let lines: Vec<_> = lines.into_iter().flatten().collect();
            let essential = is_essential && may_be_essential;
            conf(&format!(
                "needs = {}\nessential = {essential}\n{}",
                needs.join(" "),
                lines.join("\n")
            ))
        });
    prop_oneof![6 => Just(Configuration::Plain), 15 => good, 1 => Just(Configuration::Invalid("a flaw".into()))]
}

type Base = [(Definition, Configuration); DIRS];

fn bases(may_shut_down: bool) -> impl Strategy<Value = Base> {
    let flag = || prop::bool::weighted(0.15);
    let kinds = [
        PLAIN,
        LOGGED,
        LOGGED,
        Definition {
            layout: Layout::Foreign,
            ..LOGGED
        },
    ];
    std::array::from_fn(|dir| {
        let definition = (select(kinds.to_vec()), flag(), flag()).prop_map(
            |(definition, flag_down, flag_once)| Definition {
                flag_down,
                flag_once,
                ..definition
            },
        );
        (definition, files(dir, may_shut_down))
    })
}

fn steps(may_shut_down: bool) -> impl Strategy<Value = Vec<Step>> {
    let dir = || (0..DIRS).prop_map(Dir);
    let command =
        select(&b"uuuoddUDpckth"[..]).prop_map(|letter| Command::from_letter(letter).unwrap());
    let target = any::<(bool, bool)>().prop_map(|(logger, group)| Target { logger, group });
    let exit = select(
        &[
            Exit::Code(0),
            Exit::Code(111),
            Exit::Signal(SignalNumber(9)),
        ][..],
    );
    let step = prop_oneof![
        15 => (dir(), prop::bool::weighted(0.7)).prop_map(|(dir, sticky)| Step::SetSticky(dir, sticky)),
        50 => (dir(), command, target).prop_map(|(dir, command, target)| Step::Command(dir, command, target)),
        90 => (any::<Index>(), exit).prop_map(|(which, exit)| Step::End(which, exit)),
        70 => (dir(), select(ANNOUNCEMENTS.to_vec())).prop_map(|(dir, word)| Step::Announce(dir, word)),
        8 => dir().prop_flat_map(move |dir| files(dir.0, may_shut_down).prop_map(move |it| Step::Rewrite(dir, it))),
        5 => select(&[Leftovers::Gone, Leftovers::Perhaps, Leftovers::Alive][..]).prop_map(Step::SetLeftovers),
        4 => any::<bool>().prop_map(Step::AddressesAreTaken),
        20 => (dir(), select(&[Aim::Start, Aim::Restart, Aim::Stop][..])).prop_map(|(dir, aim)| Step::Pursue(dir, aim)),
        6 => select(&[Aim::Restart, Aim::Stop][..]).prop_map(Step::PursueAll),
        8 => (dir(), dir()).prop_map(|(old, new)| Step::Replace(old, new)),
        6 => (dir(), select(RARE_ANNOUNCEMENTS.to_vec())).prop_map(|(dir, word)| Step::Announce(dir, word)),
        2 => Just(Step::OrphanEnds),
        45 => (0..1500_u64).prop_map(Step::Wait),
        10 => (0..3000_u64).prop_map(Step::Lag),
        10 => prop::bool::weighted(0.3).prop_map(Step::ForksFail),
        15 => (dir(), 0..5_u32).prop_map(|(dir, bytes)| Step::SetUnread(dir, bytes)),
        12 => Just(Step::Upgrade),
        4 => Just(Step::Crash),
        1 => Just(if may_shut_down { Step::ShutDown } else { Step::Wait(0) }),
    ];
    prop::collection::vec(step, 0..150)
}

fn play(base: Base, steps: Vec<Step>) -> World {
    let mut world = World::of(base.into());
    for step in steps {
        match step {
            Step::SetSticky(dir, sticky) => world.set_sticky(dir, sticky),
            Step::Command(dir, command, target) => drop(world.command(dir, command, target)),
            Step::End(_, _) if world.running.is_empty() => {}
            Step::End(which, exit) => {
                world.end(
                    *which.get(&world.running.keys().copied().collect::<Vec<_>>()),
                    exit,
                );
            }
            Step::Announce(dir, notification) => world.announce(dir, notification),
            Step::Rewrite(dir, files) => world.rewrite(dir, files),
            Step::SetLeftovers(leftovers) => world.leftovers = leftovers,
            Step::AddressesAreTaken(taken) => world.addresses_are_taken = taken,
            Step::Pursue(dir, aim) => {
                if world
                    .status(dir)
                    .is_some_and(|status| !status.flags.contains(ServiceFlags::CULL))
                {
                    world.request(dir, aim);
                }
            }
            Step::PursueAll(aim) => {
                let mut dirs: Vec<_> = world
                    .supervisor
                    .active()
                    .map(|id| world.dir_of(id))
                    .collect();
                dirs.sort_by(|a, b| b.cmp(a));
                world.pursue_together(&dirs, aim);
            }
            Step::Replace(..) if world.supervisor.is_shutting_down() => {}
            Step::Replace(old, new) => world.replace(old, new),
            Step::OrphanEnds => {
                world.dispatch(|supervisor, now| {
                    supervisor.exited(Pid::new(1).unwrap(), Exit::Code(0), now)
                });
            }
            Step::Wait(milliseconds) => world.wait(milliseconds),
            Step::Lag(milliseconds) => world.now = world.now + Duration::from_millis(milliseconds),
            Step::ForksFail(fail) => world.forks_fail = fail,
            Step::SetUnread(dir, bytes) => world.set_unread(dir, bytes),
            Step::Upgrade => world.upgrade(),
            Step::Crash if world.supervisor.is_shutting_down() => {}
            Step::Crash => world.crash_and_adopt(),
            Step::ShutDown => world.dispatch(Supervisor::shut_down),
        }
    }
    world
}

/// A calm minute: forks work, services say all that they should, checks pass and resets end. A start
/// ends when it is told to, or is a one-shot, and not before.
fn settle(world: &mut World) {
    world.forks_fail = false;
    for _ in 0..120 {
        world.wait(500);
        for dir in world.dirs() {
            if world.pid(dir, Role::Main).is_some() && world.state(dir) == State::Starting {
                ANNOUNCEMENTS
                    .into_iter()
                    .for_each(|notification| world.announce(dir, notification));
            } else if world.is_watched(dir) {
                world.announce(dir, Notification::Alive);
            }
        }
        for (pid, process) in world.running.clone() {
            let is_told = process
                .signals
                .iter()
                .any(|&signal| [SIGTERM, SIGUSR1, SIGKILL].iter().any(|it| signal == *it));
            let is_brief = process.script != Script::Start || process.role == Role::Check;
            if is_told || is_brief || (process.role == Role::Main && world.is_one_shot(process.dir))
            {
                world.end(pid, Exit::Code(0));
            }
        }
    }
    world.wait(0);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("ORDERINGS").map_or(400, |count| count.parse().unwrap()),
        rng_seed: RngSeed::Fixed(207),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_shutdown_completes(base in bases(true), steps in steps(true)) {
        let mut world = play(base, steps);
        world.dispatch(Supervisor::shut_down);
        settle(&mut world);
        prop_assert!(world.supervisor.is_finished());
        prop_assert!(world.running.is_empty());
        prop_assert_eq!(world.supervisor.next_deadline(), None);
    }

    #[test]
    fn an_upgrade_after_every_step_changes_nothing(base in bases(true), mut steps in steps(true)) {
        // After a release, the two may give the next service different ids, and so break ties differently.
        steps.retain(|step| !matches!(step, Step::Upgrade | Step::Crash | Step::SetSticky(_, false) | Step::Replace(..)));
        let [plain, upgraded] = [Step::Wait(0), Step::Upgrade].map(|between| {
            let pause = || [Step::Wait(0), between.clone(), Step::Wait(0)];
            let world = play(base.clone(), steps.iter().cloned().flat_map(|step| [step].into_iter().chain(pause())).collect());
            let services: Vec<_> = world.dirs().map(|dir| world.status(dir).map(|it| (it, world.condition(dir)))).collect();
            (services, world.supervisor.next_deadline(), world.notices)
        });
        prop_assert_eq!(plain, upgraded);
    }

    #[test]
    fn what_is_wanted_comes_about_and_then_nothing_is_due(base in bases(false), steps in steps(false)) {
        let mut world = play(base, steps);
        settle(&mut world);
        prop_assert!(world.supervisor.next_deadline().is_none() || world.dirs().any(|dir| world.is_watched(dir)));
        for dir in world.dirs() {
            prop_assert_eq!(world.status(dir).is_some(), world.sticky[dir.0]);
            let Some(status) = world.status(dir) else { continue };
            prop_assert!(!status.flags.intersects(ServiceFlags::CULL | ServiceFlags::CYCLE));
            let logger_is_wanted = status.log.is_some_and(|log| !log.flags.contains(ProcessFlags::WANT_DOWN));
            prop_assert_eq!(world.pid(dir, Role::Logger).is_some(), logger_is_wanted);
            let (state, reason) = world.condition(dir);
            prop_assert!(state == State::Waiting || !world.is_awaited(dir), "a wait never ends in {state}");
            prop_assert_eq!(world.pid(dir, Role::Main).is_some(), matches!(state, State::Up | State::Paused));
            match (state, reason) {
                (State::Down | State::Done, _) => prop_assert!(status.main.flags.contains(ProcessFlags::WANT_DOWN)),
                (State::Up, _) => prop_assert!(!status.main.flags.contains(ProcessFlags::WANT_DOWN)),
                (State::Waiting, _) => prop_assert!(!world.has_its_needs(dir) && !world.leads_to(dir, dir)),
                (State::Failed, Reason::BlockReason(BlockReason::Cycle(_))) => prop_assert!(world.leads_to(dir, dir)),
                (State::Failed, _) => prop_assert!(status.main.flags.contains(ProcessFlags::FAILING)),
                (state, _) => prop_assert_eq!(state, State::Paused),
            }
        }
    }
}
