//! Dependencies between services, from the `needs` key.

use std::ffi::OsStr;
use std::rc::Rc;

use nix::sys::signal::Signal::{SIGCONT, SIGTERM};

use super::world::{Dir, LOGGED, PLAIN, World, conf};
use crate::definition::Definition;
use crate::proto::{Command, ProcessFlags, State, Target};
use crate::supervisor::Notification::{Executed, Ready};
use crate::supervisor::Role::{Logger, Main};
use crate::supervisor::{BlockReason, Configuration, Reason, Scan, Supervisor};
use crate::sys::process::Exit;

const A: Dir = Dir(0);
const B: Dir = Dir(1);
const C: Dir = Dir(2);

fn name(text: &str) -> Rc<OsStr> {
    OsStr::new(text).into()
}

fn waiting(block_reason: BlockReason) -> (State, Reason) {
    (State::Waiting, Reason::BlockReason(block_reason))
}

/// Notifies readiness for a main process, without advancing the clock.
fn ready(world: &mut World, dir: Dir) {
    world.notify(dir, Executed);
    world.notify(dir, Ready);
    world.wait(0);
}

#[test]
fn main_waits_for_every_dependency_and_reports_the_first_unready_one() {
    let mut world = World::with(&["ready = notify", "ready = notify", "needs = 0, 1"]);
    assert_eq!(
        world.state_and_reason(C),
        waiting(BlockReason::UnreadyDependency(name("0")))
    );
    assert_eq!(world.flags(C, Main), ProcessFlags::empty());
    ready(&mut world, A);
    assert_eq!(
        world.state_and_reason(C),
        waiting(BlockReason::UnreadyDependency(name("1")))
    );
    ready(&mut world, B);
    assert_eq!(world.state(C), State::Up);
}

#[test]
fn a_dependency_without_settings_is_ready_once_it_has_been_executed() {
    let mut world = World::with(&["", "needs = 0"]);
    world.crash(A, Exit::Code(111));
    world.wait(5000);
    assert_eq!(
        (world.state(A), world.starts(B, Main)),
        (State::Starting, 0)
    );
    ready(&mut world, A);
    assert_eq!(world.starts(B, Main), 1);
}

#[test]
fn a_service_that_becomes_a_dependency_is_ready_100_ms_after_its_start() {
    let mut world = World::with(&["", "restart = never"]);
    world.command(B, Command::Down, Target::MAIN).unwrap();
    world.crash(B, Exit::Code(0));
    world.wait(40);
    world.rewrite(B, conf("needs = 0"));
    world.command(B, Command::Up, Target::MAIN).unwrap();
    world.wait(59);
    assert_eq!(world.state(B), State::Waiting);
    world.wait(1);
    assert_eq!(world.state(B), State::Up);
}

#[test]
fn a_dependency_that_exits_does_not_stop_a_dependent_but_blocks_its_restart() {
    let mut world = World::with(&["ready = notify", "needs = 0"]);
    ready(&mut world, A);
    world.crash(A, Exit::Code(1));
    world.wait(5000);
    assert!(world.signals(B, Main).is_empty());
    world.crash(B, Exit::Code(1));
    assert_eq!(world.state(B), State::Waiting);
    ready(&mut world, A);
    assert_eq!(world.starts(B, Main), 2);
}

#[test]
fn a_missing_dependency_is_reported_first_and_can_be_activated_later() {
    let mut world = World::with(&["ready = notify", "ready = notify", "needs = 0 1"]);
    world.set_sticky(B, false);
    world.crash(B, Exit::Code(0));
    world.wait(0);
    assert_eq!(
        world.state_and_reason(C),
        waiting(BlockReason::MissingDependency(name("1")))
    );
    world.set_sticky(B, true);
    world.wait(0);
    ready(&mut world, A);
    ready(&mut world, B);
    assert_eq!(world.state(C), State::Up);
}

#[test]
fn a_dependency_may_be_named_by_an_alias() {
    let mut world = World::with(&["ready = notify", "needs = 0"]);
    for names in [&["main"][..], &["0", "main"]] {
        let active = names
            .iter()
            .map(|name| A.named(name))
            .chain([B.named("1")])
            .collect();
        world.dispatch(|supervisor, now| {
            supervisor.scanned(
                Scan {
                    active,
                    ..Scan::default()
                },
                now,
            )
        });
    }
    ready(&mut world, A);
    assert_eq!(
        (world.name(A), world.state(B)),
        (OsStr::new("main"), State::Up)
    );
}

#[test]
fn a_cycle_fails_only_its_members_until_it_is_broken() {
    let mut world = World::with(&["needs = 1", "needs = 0", "needs = 1", "needs = 3", ""]);
    let cycle = |names: &[&str]| {
        (
            State::Failed,
            Reason::BlockReason(BlockReason::Cycle(
                names.iter().map(|text| name(text)).collect(),
            )),
        )
    };
    assert_eq!(
        [A, B, Dir(3)].map(|dir| world.state_and_reason(dir)),
        [cycle(&["0", "1"]), cycle(&["0", "1"]), cycle(&["3"])]
    );
    assert_eq!(
        [C, Dir(4)].map(|dir| world.state(dir)),
        [State::Waiting, State::Up]
    );
    assert_eq!(world.flags(A, Main), ProcessFlags::FAILING);
    world.rewrite(A, Configuration::Plain);
    world.wait(0);
    ready(&mut world, A);
    ready(&mut world, B);
    assert_eq!(world.state(C), State::Up);
}

#[test]
fn a_shutdown_stops_dependents_first_even_across_services_that_are_down_or_done() {
    let mut world = World::with(&["ready = exit", "needs = 0", "needs = 1", "needs = 2"]);
    world.finish(A, Main);
    world.wait(0);
    ready(&mut world, B);
    ready(&mut world, C);
    world.command(C, Command::Down, Target::MAIN).unwrap();
    world.crash(C, Exit::Code(0));

    world.dispatch(Supervisor::shut_down);
    world.finish(Dir(3), Main);
    world.wait(60_000);
    assert!(world.signals(B, Main).is_empty());
    world.finish(Dir(3), Main);
    assert_eq!(world.signals(B, Main), [SIGTERM, SIGCONT]);
    world.finish(B, Main);
    assert_eq!(world.state(A), State::Done);
    world.finish(B, Main);
    world.finish(A, Main);
    assert!(world.supervisor.is_finished());
}

#[test]
fn a_shutdown_restarts_the_stopped_logger_of_a_service_that_awaits_its_dependents() {
    let mut world = World::of(vec![
        (LOGGED, Configuration::Plain),
        (PLAIN, conf("needs = 0")),
    ]);
    ready(&mut world, A);
    world.command(A, Command::Down, Target::LOGGER).unwrap();
    // The logger exits, and then its reset script does.
    world.finish(A, Logger);
    world.finish(A, Logger);
    world.dispatch(Supervisor::shut_down);
    world.wait(2000);
    assert_eq!(
        (world.starts(A, Logger), world.signals(A, Main).len()),
        (2, 0)
    );
}

#[test]
fn having_a_dependent_changes_no_flag_of_a_service_that_runs_once() {
    let once = || {
        (
            Definition {
                flag_once: true,
                ..PLAIN
            },
            Configuration::Plain,
        )
    };
    let mut world = World::of(vec![once(), once(), (PLAIN, conf("needs = 0"))]);
    world.crash(A, Exit::Code(1));
    world.crash(B, Exit::Code(1));
    assert_eq!(world.flags(A, Main), world.flags(B, Main));
}

/// The test runs on a small stack, which any recursion along the dependencies would overflow.
#[test]
fn large_dependency_graphs_are_handled_without_recursion() {
    let chain = |number| {
        if number + 1 < LARGE {
            vec![number + 1]
        } else {
            vec![]
        }
    };
    let all_need_one = |number| if number > 0 { vec![0] } else { vec![] };
    let one_needs_all = |number| {
        if number == 0 {
            (1..LARGE).collect()
        } else {
            vec![]
        }
    };
    let cycle = |number| vec![(number + 1) % LARGE];
    let shapes: [fn(usize) -> Vec<usize>; 4] = [chain, all_need_one, one_needs_all, cycle];
    let counts = shapes.map(|dependencies_of| {
        let thread = std::thread::Builder::new().stack_size(96 << 10);
        let handle = thread.spawn(move || start_and_shut_down(dependencies_of));
        handle.unwrap().join().unwrap()
    });
    assert_eq!(counts, [LARGE, LARGE, LARGE, 0]);
}

/// The number of services in a large graph.
const LARGE: usize = 1000;

/// Starts a large graph of services and shuts it down. Returns how many services came up.
fn start_and_shut_down(dependencies_of: fn(usize) -> Vec<usize>) -> usize {
    let mut services = Vec::new();
    for number in 0..LARGE {
        let names: Vec<_> = dependencies_of(number)
            .iter()
            .map(usize::to_string)
            .collect();
        let text = format!("ready = notify\nneeds = {}", names.join(" "));
        services.push((PLAIN, conf(&text)));
    }
    let mut world = World::of(services);
    ready(&mut world, Dir(0));
    for number in (0..LARGE).rev() {
        ready(&mut world, Dir(number));
    }
    let up = world
        .dirs()
        .filter(|&dir| world.state(dir) == State::Up)
        .count();
    world.dispatch(Supervisor::shut_down);
    while let Some(pid) = world.next_to_end() {
        world.end(pid, Exit::Code(0));
    }
    assert!(world.supervisor.is_finished());
    up
}
