//! Replaced directories, the sequence of stops, leftovers, stalled loggers, and essential services.

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGTERM};

use super::world::{Dir, LOGGED, World, conf};
use crate::proto::{Aim, Command, State, Target};
use crate::supervisor::Role::{Logger, Main};
use crate::supervisor::{
    BlockReason, Configuration, Leftovers, LogEvent, Notification, Reason, Supervisor,
};
use crate::sys::process::Exit;

const A: Dir = Dir(0);
const B: Dir = Dir(1);
const C: Dir = Dir(2);

/// A world in which C depends on B, B depends on A, and all three are up.
fn chain() -> World {
    let mut world = World::with(&["", "needs = 0", "needs = 1"]);
    for dir in [A, B] {
        world.wait(200);
        world.notify(dir, Notification::Executed);
    }
    world.wait(2000);
    assert_eq!(world.state(C), State::Up);
    world
}

fn is_signalled(world: &World, dir: Dir) -> bool {
    !world.signals(dir, Main).is_empty()
}

#[test]
fn a_replacement_starts_nothing_until_the_old_service_and_its_logger_are_gone() {
    let mut world = World::start(&[LOGGED, LOGGED]);
    world.set_sticky(B, false);
    while let Some(pid) = world.next_to_end().or(world.pid(B, Logger)) {
        world.end(pid, Exit::Code(0));
    }
    world.replace(A, B);
    world.wait(5000);
    world.crash_and_adopt();
    assert_eq!(
        world.state_and_reason(B),
        (State::Waiting, Reason::BlockReason(BlockReason::NameInUse))
    );
    for role in [Main, Main, Logger, Logger] {
        assert_eq!((world.pid(B, Main), world.pid(B, Logger)), (None, None));
        world.finish(A, role);
        world.wait(0);
    }
    assert!(world.pid(B, Main).is_some() && world.pid(B, Logger).is_some());
}

#[test]
fn a_stop_waits_for_an_indirect_dependent_in_the_same_command() {
    let mut world = chain();
    world.request_together(&[C, A], Aim::Stop);
    world.upgrade();
    world.finish(C, Main);
    world.crash_and_adopt();
    world.wait(5000);
    assert_eq!(
        world.state_and_reason(A),
        (State::Stopping, Reason::PendingStop)
    );
    assert!(!is_signalled(&world, A));
    world.finish(C, Main);
    world.wait(0);
    assert!(is_signalled(&world, A) && !is_signalled(&world, B));
}

#[test]
fn a_service_has_a_higher_stop_rank_than_its_dependencies() {
    let mut world = World::with(&["needs = 2", "", "needs = 1"]);
    for dir in [B, C] {
        world.wait(200);
        world.notify(dir, Notification::Executed);
    }
    world.wait(200);
    let [a, b, c] = [A, B, C].map(|dir| world.supervisor.stop_rank(dir.key()).unwrap());
    assert!(a > c && c > b);
}

#[test]
fn a_restart_of_a_chain_stops_dependents_first_and_starts_dependencies_first() {
    let mut world = chain();
    world.request_together(&[C, B, A], Aim::Restart);
    for dir in [C, B, A] {
        assert_eq!(world.next_to_end(), world.pid(dir, Main));
        world.crash(dir, Exit::Code(0));
        world.wait(0);
    }
    for dir in [A, B, C] {
        assert_eq!(world.starts(dir, Main), 2);
        world.notify(dir, Notification::Executed);
        world.wait(0);
    }
    world.wait(1000);
    assert_eq!([A, B, C].map(|dir| world.wait_result(dir)), [Some(true); 3]);
}

#[test]
fn a_separate_stop_does_not_wait_and_an_up_command_cancels_a_pending_stop() {
    let mut world = chain();
    world.request(C, Aim::Stop);
    world.request(B, Aim::Stop);
    assert!(is_signalled(&world, B));

    world.request_together(&[A], Aim::Stop);
    world.command(A, Command::Up, Target::MAIN).unwrap();
    world.crash(B, Exit::Code(0));
    world.wait(5000);
    assert_eq!(
        (world.state(A), world.wait_result(A)),
        (State::Up, Some(false))
    );
}

/// A world in which the main process has exited three seconds into its stop, with leftovers.
fn stopped_group() -> World {
    let mut world = World::with(&["kill = group\nstop-timeout = 10s"]);
    world.leftovers = Leftovers::Alive;
    world.command(A, Command::Down, Target::MAIN).unwrap();
    world.wait(3000);
    world.finish(A, Main);
    world
}

#[test]
fn leftovers_get_the_remainder_of_the_stop_timeout() {
    let mut world = stopped_group();
    world.wait(6999);
    assert!(!world.has_killed_leftovers(A));
    world.wait(1);
    assert!(world.has_killed_leftovers(A));
}

#[test]
fn the_stop_ends_when_the_group_is_gone_or_an_operator_kills_it() {
    let mut world = stopped_group();
    world.wait(4000);
    world.leftovers = Leftovers::Gone;
    world.wait(50);
    assert!(world.pid(A, Main).is_some(), "the reset runs");

    let mut world = stopped_group();
    world.command(A, Command::Kill, Target::MAIN).unwrap();
    assert!(world.has_killed_leftovers(A));
}

#[test]
fn a_logger_is_killed_only_after_a_stop_timeout_without_progress() {
    let mut world = World::of(vec![(LOGGED, conf("stop-timeout = 5s"))]);
    world.set_unread(A, 100);
    world.dispatch(Supervisor::shut_down);
    world.crash(A, Exit::Code(0));
    world.wait(6000);
    world.set_unread(A, 50);
    world.wait(5999);
    assert_eq!(world.signals(A, Logger), [SIGTERM, SIGCONT]);
    world.wait(1);
    assert_eq!(world.signals(A, Logger), [SIGTERM, SIGCONT, SIGKILL]);

    // The logger's reset may hang on the same output.
    world.finish(A, Logger);
    world.wait(5000);
    assert_eq!(world.signals(A, Logger), [SIGKILL]);
    world.finish(A, Logger);
    assert_eq!(
        world.log_events.last(),
        Some(&LogEvent::LogAbandoned { bytes: 50 })
    );
}

#[test]
fn a_logger_is_killed_for_a_reset_that_it_blocks_but_not_for_a_slow_one() {
    let mut world = World::of(vec![(LOGGED, conf("stop-timeout = 5s"))]);
    world.dispatch(Supervisor::shut_down);
    world.finish(A, Main);
    world.wait(60_000);
    assert!(world.signals(A, Logger).is_empty());
    world.set_unread(A, 65_536);
    world.wait(10_000);
    assert_eq!(world.signals(A, Logger), [SIGKILL]);
}

#[test]
fn a_forced_shutdown_kills_a_main_that_has_no_stop_timeout() {
    let mut world = World::with(&[""]);
    world.dispatch(Supervisor::shut_down);
    world.wait(60_000);
    world.dispatch(Supervisor::force_shutdown);
    world.wait(0);
    assert_eq!(world.signals(A, Main), [SIGTERM, SIGCONT, SIGKILL]);
    world.finish(A, Main);
    world.wait(1000);
    assert_eq!(world.signals(A, Main), [SIGKILL]);
}

#[test]
fn perpd_shuts_down_when_a_dependency_of_an_essential_service_fails_permanently() {
    let mut world = World::with(&[
        "ready = exit\nrestart-limit = 2/1m",
        "needs = 0",
        "needs = 1\nessential = yes",
    ]);
    world.crash(A, Exit::Code(7));
    world.wait(1000);
    assert!(!world.supervisor.is_shutting_down());
    world.crash(A, Exit::Code(7));
    world.wait(0);
    assert_eq!(world.supervisor.essential_exit(), Some(Exit::Code(7)));

    let mut world = World::with(&["ready = exit", "needs = 0\nessential = yes"]);
    world.request(A, Aim::Stop);
    world.crash(A, Exit::Code(0));
    world.wait(60_000);
    assert!(
        !world.supervisor.is_shutting_down(),
        "a dependency that a command stopped has not failed"
    );
    world.rewrite(A, Configuration::Invalid("an error".into()));
    world.wait(0);
    assert_eq!(world.supervisor.essential_exit(), Some(Exit::Code(1)));
}

#[test]
fn perpd_shuts_down_when_a_dependency_of_an_essential_service_exits_and_is_not_restarted() {
    let mut world = World::with(&[
        "ready = notify\nrestart = never",
        "needs = 0\nessential = yes",
    ]);
    world.crash(A, Exit::Code(0));
    world.wait(0);
    assert_eq!(world.supervisor.essential_exit(), Some(Exit::Code(1)));
}

#[test]
fn a_stop_waits_for_the_far_end_of_a_chain_whose_middle_ends_early() {
    for is_already_stopping in [false, true] {
        let mut world = chain();
        if is_already_stopping {
            world.request(B, Aim::Stop);
        }
        world.request_together(&[C, B, A], Aim::Stop);
        world.crash(B, Exit::Code(1));
        world.wait(5000);
        assert!(!is_signalled(&world, A) && world.pid(B, Main).is_none());
        world.crash(C, Exit::Code(0));
        world.wait(0);
        assert!(is_signalled(&world, A));
        assert_eq!(world.state(B), State::Down);
    }
}

#[test]
fn a_growing_pipe_is_no_progress_and_the_reset_of_a_logger_that_exited_is_not_timed() {
    let mut world = World::of(vec![
        (LOGGED, conf("stop-timeout = 5s")),
        (LOGGED, conf("stop-timeout = 5s")),
    ]);
    world.dispatch(Supervisor::shut_down);
    world.crash(B, Exit::Code(0));
    world.finish(B, Logger);
    world.set_unread(A, 1);
    world.crash(A, Exit::Code(0));
    for unread in 2..10 {
        world.set_unread(A, unread);
        world.wait(1000);
    }
    assert_eq!(world.signals(A, Logger), [SIGTERM, SIGCONT, SIGKILL]);
    assert!(world.signals(B, Logger).is_empty());
}

#[test]
fn a_running_essential_service_survives_the_failure_of_its_dependency() {
    let mut world = World::with(&["restart = never", "needs = 0\nessential = yes"]);
    world.notify(A, Notification::Executed);
    world.wait(200);
    world.crash(A, Exit::Code(1));
    world.wait(60_000);
    assert_eq!((world.state(A), world.state(B)), (State::Failed, State::Up));
}

#[test]
fn a_logger_counts_as_failing_until_a_run_outlasts_the_last_failure() {
    let mut world = World::start(&[LOGGED]);
    let failures = |world: &World| {
        world
            .supervisor
            .logger_stats(world.services[&A].id, world.now)
            .unwrap()
            .failures
    };
    for count in 1..=3 {
        world.wait(2500);
        world.end(world.pid(A, Logger).unwrap(), Exit::Code(111));
        world.finish(A, Logger);
        assert_eq!(failures(&world), count);
    }
    world.wait(2999);
    assert_eq!(failures(&world), 3);
    world.wait(1);
    assert_eq!(failures(&world), 0);
}
