//! The rules of `needs`, one in each test.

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

/// Has a main say that it is ready, and lets no time pass.
fn ready(world: &mut World, dir: Dir) {
    world.notify(dir, Executed);
    world.notify(dir, Ready);
    world.wait(0);
}

#[test]
fn main_waits_for_every_need_and_says_for_which() {
    let mut world = World::with(&["ready = notify", "ready = notify", "needs = 0, 1"]);
    assert_eq!(
        world.state_and_reason(C),
        waiting(BlockReason::UnreadyNeed(name("0")))
    );
    assert_eq!(world.flags(C, Main), ProcessFlags::empty());
    ready(&mut world, A);
    assert_eq!(
        world.state_and_reason(C),
        waiting(BlockReason::UnreadyNeed(name("1")))
    );
    ready(&mut world, B);
    assert_eq!(world.state(C), State::Up);
}

#[test]
fn a_need_without_settings_is_ready_once_it_has_been_executed() {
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
fn a_need_that_started_unwatched_gets_a_moment_to_fail() {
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
fn a_need_that_dies_stops_nothing_but_holds_up_a_restart() {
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
fn a_missing_need_is_named_first_and_may_yet_come() {
    let mut world = World::with(&["ready = notify", "ready = notify", "needs = 0 1"]);
    world.set_sticky(B, false);
    world.crash(B, Exit::Code(0));
    world.wait(0);
    assert_eq!(
        world.state_and_reason(C),
        waiting(BlockReason::MissingNeed(name("1")))
    );
    world.set_sticky(B, true);
    world.wait(0);
    [A, B].into_iter().for_each(|dir| ready(&mut world, dir));
    assert_eq!(world.state(C), State::Up);
}

#[test]
fn a_need_may_be_any_name_of_a_directory() {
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
fn a_cycle_fails_its_members_alone_until_it_is_broken() {
    let mut world = World::with(&["needs = 1", "needs = 0", "needs = 1", "needs = 3", ""]);
    let cycle = |names: &[&str]| {
        (
            State::Failed,
            Reason::BlockReason(BlockReason::Cycle(
                names.iter().map(|it| name(it)).collect(),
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
    [A, B].into_iter().for_each(|dir| ready(&mut world, dir));
    assert_eq!(world.state(C), State::Up);
}

#[test]
fn a_shutdown_goes_in_reverse_even_through_what_is_down_or_done() {
    let mut world = World::with(&["ready = exit", "needs = 0", "needs = 1", "needs = 2"]);
    world.finish(A, Main);
    world.wait(0);
    [B, C].into_iter().for_each(|dir| ready(&mut world, dir));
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
fn a_need_that_is_held_in_a_shutdown_gets_back_a_logger_that_was_down() {
    let mut world = World::of(vec![
        (LOGGED, Configuration::Plain),
        (PLAIN, conf("needs = 0")),
    ]);
    ready(&mut world, A);
    world.command(A, Command::Down, Target::LOGGER).unwrap();
    (0..2).for_each(|_| world.finish(A, Logger));
    world.dispatch(Supervisor::shut_down);
    world.wait(2000);
    assert_eq!(
        (world.starts(A, Logger), world.signals(A, Main).len()),
        (2, 0)
    );
}

#[test]
fn to_be_needed_changes_no_flag_of_a_service_that_runs_once() {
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
    [A, B]
        .into_iter()
        .for_each(|dir| world.crash(dir, Exit::Code(1)));
    assert_eq!(world.flags(A, Main), world.flags(B, Main));
}

/// A small stack would overflow on any recursion that follows the needs.
#[test]
fn long_chains_wide_fans_and_long_cycles_take_no_recursion() {
    const COUNT: usize = 1000;
    let everyone: Vec<_> = (1..COUNT).map(|number| number.to_string()).collect();
    let shapes: [&(dyn Fn(usize) -> String + Sync); 4] = [
        &|number| {
            if number + 1 < COUNT {
                (number + 1).to_string()
            } else {
                String::new()
            }
        },
        &|number| {
            if number > 0 {
                "0".to_owned()
            } else {
                String::new()
            }
        },
        &|number| {
            if number == 0 {
                everyone.join(" ")
            } else {
                String::new()
            }
        },
        &|number| ((number + 1) % COUNT).to_string(),
    ];
    let live = |needs: &dyn Fn(usize) -> String| {
        let mut world = World::of(
            (0..COUNT)
                .map(|it| {
                    (
                        PLAIN,
                        conf(&format!("ready = notify\nneeds = {}", needs(it))),
                    )
                })
                .collect(),
        );
        [0].into_iter()
            .chain((0..COUNT).rev())
            .for_each(|number| ready(&mut world, Dir(number)));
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
    };
    let counts = std::thread::scope(|scope| {
        let small = || std::thread::Builder::new().stack_size(96 << 10);
        shapes
            .map(|needs| small().spawn_scoped(scope, move || live(needs)).unwrap())
            .map(|it| it.join().unwrap())
    });
    assert_eq!(counts, [COUNT, COUNT, COUNT, 0]);
}
