//! Random orderings of events. `invariants` checks each action on the way, and these tests check
//! the final state. The environment variable `ORDERINGS` sets the number of cases.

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

const NOTIFICATIONS: [Notification; 4] = [
    Notification::Executed,
    Notification::Newline,
    Notification::Ready,
    Notification::Alive,
];

const RARE_NOTIFICATIONS: [Notification; 4] = [
    Notification::WatchdogTrigger,
    Notification::ExtendTimeout(Duration::from_secs(3)),
    Notification::WatchdogPeriod(None),
    Notification::RestartReset,
];

/// A generated `service.conf` has at most one entry from each of these groups.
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
enum SimulatedEvent {
    SetSticky(Dir, bool),
    Command(Dir, Command, Target),
    End(Index, Exit),
    Notify(Dir, Notification),
    Rewrite(Dir, Configuration),
    SetLeftovers(Leftovers),
    AddressesAreTaken(bool),
    Request(Dir, Aim),
    /// One command names every service, the highest number first.
    RequestAll(Aim),
    /// The second directory takes the name of the first.
    Replace(Dir, Dir),
    OrphanEnds,
    Wait(u64),
    /// Time passes while the daemon is busy, so deadlines are missed.
    Lag(u64),
    ForksFail(bool),
    SetUnread(Dir, u32),
    ShutDown,
    Upgrade,
    Crash,
}

/// Generates the settings of one service. Most dependencies are on lower numbers, so that there are
/// chains as well as cycles. The number `DIRS` belongs to no service, and gives a missing
/// dependency.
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
    prop_oneof![6 => Just(Configuration::Plain), 15 => good, 1 => Just(Configuration::Invalid("an error".into()))]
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

fn steps(may_shut_down: bool) -> impl Strategy<Value = Vec<SimulatedEvent>> {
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
        15 => (dir(), prop::bool::weighted(0.7))
            .prop_map(|(dir, sticky)| SimulatedEvent::SetSticky(dir, sticky)),
        50 => (dir(), command, target)
            .prop_map(|(dir, command, target)| SimulatedEvent::Command(dir, command, target)),
        90 => (any::<Index>(), exit).prop_map(|(which, exit)| SimulatedEvent::End(which, exit)),
        70 => (dir(), select(NOTIFICATIONS.to_vec()))
            .prop_map(|(dir, notification)| SimulatedEvent::Notify(dir, notification)),
        8 => dir().prop_flat_map(move |dir| files(dir.0, may_shut_down)
            .prop_map(move |files| SimulatedEvent::Rewrite(dir, files))),
        5 => select(&[Leftovers::Gone, Leftovers::MaybeZombies, Leftovers::Alive][..])
            .prop_map(SimulatedEvent::SetLeftovers),
        4 => any::<bool>().prop_map(SimulatedEvent::AddressesAreTaken),
        20 => (dir(), select(&[Aim::Start, Aim::Restart, Aim::Stop][..]))
            .prop_map(|(dir, aim)| SimulatedEvent::Request(dir, aim)),
        6 => select(&[Aim::Restart, Aim::Stop][..]).prop_map(SimulatedEvent::RequestAll),
        8 => (dir(), dir()).prop_map(|(old, new)| SimulatedEvent::Replace(old, new)),
        6 => (dir(), select(RARE_NOTIFICATIONS.to_vec()))
            .prop_map(|(dir, notification)| SimulatedEvent::Notify(dir, notification)),
        2 => Just(SimulatedEvent::OrphanEnds),
        45 => (0..1500_u64).prop_map(SimulatedEvent::Wait),
        10 => (0..3000_u64).prop_map(SimulatedEvent::Lag),
        10 => prop::bool::weighted(0.3).prop_map(SimulatedEvent::ForksFail),
        15 => (dir(), 0..5_u32).prop_map(|(dir, bytes)| SimulatedEvent::SetUnread(dir, bytes)),
        12 => Just(SimulatedEvent::Upgrade),
        4 => Just(SimulatedEvent::Crash),
        1 => Just(if may_shut_down { SimulatedEvent::ShutDown } else { SimulatedEvent::Wait(0) }),
    ];
    prop::collection::vec(step, 0..150)
}

/// Starts a world with these services, and applies the events to it.
fn play(base: Base, steps: Vec<SimulatedEvent>) -> World {
    let mut world = World::of(base.into());
    for step in steps {
        match step {
            SimulatedEvent::SetSticky(dir, sticky) => world.set_sticky(dir, sticky),
            SimulatedEvent::Command(dir, command, target) => {
                // A service that is being deactivated, or is gone, may refuse the command.
                let _ = world.command(dir, command, target);
            }
            SimulatedEvent::End(_, _) if world.running.is_empty() => {}
            SimulatedEvent::End(which, exit) => {
                world.end(
                    *which.get(&world.running.keys().copied().collect::<Vec<_>>()),
                    exit,
                );
            }
            SimulatedEvent::Notify(dir, notification) => world.notify(dir, notification),
            SimulatedEvent::Rewrite(dir, files) => world.rewrite(dir, files),
            SimulatedEvent::SetLeftovers(leftovers) => world.leftovers = leftovers,
            SimulatedEvent::AddressesAreTaken(taken) => world.addresses_are_taken = taken,
            SimulatedEvent::Request(dir, aim) => {
                if world
                    .status(dir)
                    .is_some_and(|status| !status.flags.contains(ServiceFlags::CULL))
                {
                    world.request(dir, aim);
                }
            }
            SimulatedEvent::RequestAll(aim) => {
                let mut dirs: Vec<_> = world
                    .supervisor
                    .active()
                    .map(|id| world.dir_of(id))
                    .collect();
                dirs.sort_by(|a, b| b.cmp(a));
                world.request_together(&dirs, aim);
            }
            SimulatedEvent::Replace(..) if world.supervisor.is_shutting_down() => {}
            SimulatedEvent::Replace(old, new) => world.replace(old, new),
            SimulatedEvent::OrphanEnds => {
                world.dispatch(|supervisor, now| {
                    supervisor.exited(Pid::new(1).unwrap(), Exit::Code(0), now)
                });
            }
            SimulatedEvent::Wait(milliseconds) => world.wait(milliseconds),
            SimulatedEvent::Lag(milliseconds) => {
                world.now = world.now + Duration::from_millis(milliseconds)
            }
            SimulatedEvent::ForksFail(fail) => world.forks_fail = fail,
            SimulatedEvent::SetUnread(dir, bytes) => world.set_unread(dir, bytes),
            SimulatedEvent::Upgrade => world.upgrade(),
            SimulatedEvent::Crash if world.supervisor.is_shutting_down() => {}
            SimulatedEvent::Crash => world.crash_and_adopt(),
            SimulatedEvent::ShutDown => world.dispatch(Supervisor::shut_down),
        }
    }
    world
}

/// Simulates a minute without faults: forks work, services send every notification that they
/// should, checks pass and reset scripts exit. Any other process exits only if it gets a stop
/// signal or is a one-shot.
fn run_quiet_minute(world: &mut World) {
    world.forks_fail = false;
    for _ in 0..120 {
        world.wait(500);
        for dir in world.dirs() {
            if world.pid(dir, Role::Main).is_some() && world.state(dir) == State::Starting {
                for notification in NOTIFICATIONS {
                    world.notify(dir, notification);
                }
            } else if world.is_watched(dir) {
                world.notify(dir, Notification::Alive);
            }
        }
        for (pid, process) in world.running.clone() {
            let was_signalled = process
                .signals
                .iter()
                .any(|&signal| signal == SIGTERM || signal == SIGUSR1 || signal == SIGKILL);
            let is_brief = process.script != Script::Start || process.role == Role::Check;
            if was_signalled
                || is_brief
                || (process.role == Role::Main && world.is_one_shot(process.dir))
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
    fn a_shutdown_always_completes(base in bases(true), steps in steps(true)) {
        let mut world = play(base, steps);
        world.dispatch(Supervisor::shut_down);
        run_quiet_minute(&mut world);
        prop_assert!(world.supervisor.is_finished());
        prop_assert!(world.running.is_empty());
        prop_assert_eq!(world.supervisor.next_deadline(), None);
    }

    #[test]
    fn an_upgrade_after_every_step_changes_nothing(base in bases(true), mut steps in steps(true)) {
        use SimulatedEvent::{Crash, Replace, SetSticky, Upgrade, Wait};
        // After a release, the two worlds may give the next service different ids, and so break
        // ties differently. So the events that cause a release are left out.
        steps.retain(|step| !matches!(step, Upgrade | Crash | SetSticky(_, false) | Replace(..)));
        let [plain, upgraded] = [Wait(0), Upgrade].map(|between| {
            let mut interleaved = Vec::new();
            for step in &steps {
                interleaved.extend([step.clone(), Wait(0), between.clone(), Wait(0)]);
            }
            let world = play(base.clone(), interleaved);
            let mut services = Vec::new();
            for dir in world.dirs() {
                let status = world.status(dir);
                services.push(status.map(|status| (status, world.state_and_reason(dir))));
            }
            (services, world.supervisor.next_deadline(), world.log_events)
        });
        prop_assert_eq!(plain, upgraded);
    }

    #[test]
    fn every_service_reaches_its_wanted_state_and_then_nothing_is_due(base in bases(false), steps in steps(false)) {
        let mut world = play(base, steps);
        run_quiet_minute(&mut world);
        prop_assert!(world.supervisor.next_deadline().is_none() || world.dirs().any(|dir| world.is_watched(dir)));
        for dir in world.dirs() {
            prop_assert_eq!(world.status(dir).is_some(), world.sticky[dir.0]);
            let Some(status) = world.status(dir) else { continue };
            prop_assert!(!status.flags.intersects(ServiceFlags::CULL | ServiceFlags::CYCLE));
            let logger_is_wanted = status.log.is_some_and(|log| !log.flags.contains(ProcessFlags::WANT_DOWN));
            prop_assert_eq!(world.pid(dir, Role::Logger).is_some(), logger_is_wanted);
            let (state, reason) = world.state_and_reason(dir);
            prop_assert!(state == State::Waiting || !world.is_awaited(dir), "a wait never ends in {state}");
            prop_assert_eq!(world.pid(dir, Role::Main).is_some(), matches!(state, State::Up | State::Paused));
            match (state, reason) {
                (State::Down | State::Done, _) => prop_assert!(status.main.flags.contains(ProcessFlags::WANT_DOWN)),
                (State::Up, _) => prop_assert!(!status.main.flags.contains(ProcessFlags::WANT_DOWN)),
                (State::Waiting, _) => prop_assert!(!world.are_dependencies_ready(dir) && !world.depends_on(dir, dir)),
                (State::Failed, Reason::BlockReason(BlockReason::Cycle(_))) => prop_assert!(world.depends_on(dir, dir)),
                (State::Failed, _) => prop_assert!(status.main.flags.contains(ProcessFlags::FAILING)),
                (state, _) => prop_assert_eq!(state, State::Paused),
            }
        }
    }
}
