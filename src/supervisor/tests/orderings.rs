//! Random orderings of events. `World` holds each action to the rules; these tests add what must
//! be true in the end.

use std::time::Duration;

use nix::sys::signal::Signal;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::world::{Dir, LOGGED, PLAIN, World};
use crate::definition::Definition;
use crate::proto::{Command, ProcessFlags, ServiceFlags, Target};
use crate::supervisor::{Role, Script, Supervisor};
use crate::sys::process::{Exit, Pid, SignalNumber};

const DIRS: usize = 3;

#[derive(Clone, Debug)]
enum Step {
    SetSticky(Dir, bool),
    Command(Dir, Command, Target),
    End(Index, Exit),
    OrphanEnds,
    Wait(u64),
    /// Time passes while the host is busy, so deadlines are missed.
    Lag(u64),
    ForksFail(bool),
    SetUnread(Dir, u32),
    ShutDown,
}

fn definitions() -> impl Strategy<Value = Vec<Definition>> {
    let flag = || prop::bool::weighted(0.2);
    let one = (select(&[PLAIN, LOGGED, LOGGED][..]), flag(), flag())
        .prop_map(|(definition, flag_down, flag_once)| Definition { flag_down, flag_once, ..definition });
    prop::collection::vec(one, DIRS)
}

fn steps(shutdown_weight: u32) -> impl Strategy<Value = Vec<Step>> {
    let dir = || (0..DIRS).prop_map(Dir);
    let command = select(&b"uuuoddUDpckth"[..]).prop_map(|letter| Command::from_letter(letter).unwrap());
    let target = any::<(bool, bool)>().prop_map(|(logger, group)| Target { logger, group });
    let exit = select(&[Exit::Code(0), Exit::Code(111), Exit::Signal(SignalNumber(9))][..]);
    let step = prop_oneof![
        20 => (dir(), prop::bool::weighted(0.6)).prop_map(|(dir, sticky)| Step::SetSticky(dir, sticky)),
        50 => (dir(), command, target).prop_map(|(dir, command, target)| Step::Command(dir, command, target)),
        90 => (any::<Index>(), exit).prop_map(|(which, exit)| Step::End(which, exit)),
        2 => Just(Step::OrphanEnds),
        30 => (0..1500_u64).prop_map(Step::Wait),
        10 => (0..3000_u64).prop_map(Step::Lag),
        10 => prop::bool::weighted(0.3).prop_map(Step::ForksFail),
        15 => (dir(), 0..5_u32).prop_map(|(dir, bytes)| Step::SetUnread(dir, bytes)),
        shutdown_weight => Just(Step::ShutDown),
    ];
    prop::collection::vec(step, 0..150)
}

fn play(definitions: &[Definition], steps: Vec<Step>) -> World {
    let mut world = World::start(definitions);
    for step in steps {
        match step {
            Step::SetSticky(dir, sticky) => world.set_sticky(dir, sticky),
            Step::Command(dir, command, target) => drop(world.command(dir, command, target)),
            Step::End(_, _) if world.running.is_empty() => {}
            Step::End(which, exit) => {
                world.end(*which.get(&world.running.keys().copied().collect::<Vec<_>>()), exit);
            }
            Step::OrphanEnds => {
                world.tell(|rules, now| rules.exited(Pid::new(1).unwrap(), Exit::Code(0), now));
            }
            Step::Wait(milliseconds) => world.wait(milliseconds),
            Step::Lag(milliseconds) => world.now = world.now + Duration::from_millis(milliseconds),
            Step::ForksFail(fail) => world.forks_fail = fail,
            Step::SetUnread(dir, bytes) => world.set_unread(dir, bytes),
            Step::ShutDown => world.tell(Supervisor::shut_down),
        }
    }
    world
}

/// A calm minute: forks work, resets end, and a start ends when it is told to and not before.
fn settle(world: &mut World) {
    world.forks_fail = false;
    for _ in 0..120 {
        world.wait(500);
        for (pid, process) in world.running.clone() {
            if process.script != Script::Start || process.signals.contains(&Signal::SIGTERM) {
                world.end(pid, Exit::Code(0));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(207),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_shutdown_completes(definitions in definitions(), steps in steps(1)) {
        let mut world = play(&definitions, steps);
        world.tell(Supervisor::shut_down);
        settle(&mut world);
        prop_assert!(world.rules.is_finished());
        prop_assert!(world.running.is_empty());
        prop_assert_eq!(world.rules.next_deadline(), None);
    }

    #[test]
    fn what_is_wanted_comes_about_and_then_nothing_is_due(definitions in definitions(), steps in steps(0)) {
        let mut world = play(&definitions, steps);
        settle(&mut world);
        prop_assert_eq!(world.rules.next_deadline(), None);
        for dir in world.dirs() {
            prop_assert_eq!(world.status(dir).is_some(), world.sticky[dir.0]);
            let Some(status) = world.status(dir) else { continue };
            prop_assert!(!status.flags.intersects(ServiceFlags::CULL | ServiceFlags::CYCLE));
            for (role, process) in [(Role::Main, Some(status.main)), (Role::Logger, status.log)] {
                let wanted_up = process.is_some_and(|process| !process.flags.contains(ProcessFlags::WANT_DOWN));
                prop_assert_eq!(world.pid(dir, role).is_some(), wanted_up);
            }
        }
    }
}
