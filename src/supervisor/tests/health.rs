//! Readiness, health checks and the watchdog, with their timing to the millisecond.

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSEGV, SIGSTOP, SIGTERM};

use super::helpers::{A, FAILURE, SUCCESS, command_main, killed, time_until};
use super::world::World;
use crate::proto::{Command, ProcessFlags, State};
use crate::supervisor::Notification::{Alive, Newline, Ready, WatchdogTrigger};
use crate::supervisor::Role::{Check, Main};
use crate::supervisor::{HealthFailure, Reason, Trigger};
use crate::sys::process::Exit;

fn stopping(health_failure: HealthFailure) -> (State, Reason) {
    (
        State::Stopping,
        Reason::After(Trigger::HealthFailure(health_failure)),
    )
}

fn time_to_check(world: &mut World) -> u64 {
    time_until(world, |world| world.pid(A, Check).is_some())
}

/// Waits for the next check and ends it with `exit`. Returns how many milliseconds the wait took.
fn check(world: &mut World, exit: Exit) -> u64 {
    let gap = time_to_check(world);
    world.end(world.pid(A, Check).unwrap(), exit);
    gap
}

#[test]
fn each_change_of_state_has_its_reason() {
    let mut world = World::with(&["ready = notify"]);
    let mut observed = vec![world.state_and_reason(A)];
    let steps: [fn(&mut World); 7] = [
        |world| world.notify(A, Ready),
        |world| world.end(world.pid(A, Main).unwrap(), FAILURE),
        |world| world.finish(A, Main),
        |world| world.wait(1000),
        |world| command_main(world, Command::Down),
        |world| world.finish(A, Main),
        |world| world.finish(A, Main),
    ];
    for step in steps {
        step(&mut world);
        observed.push(world.state_and_reason(A));
    }
    let expected = [
        (State::Starting, Trigger::Start),
        (State::Up, Trigger::Readiness),
        (State::Resetting, Trigger::Ended(FAILURE)),
        (State::Backoff, Trigger::Ended(FAILURE)),
        (State::Starting, Trigger::Start),
        (State::Stopping, Trigger::WantedDown),
        (State::Resetting, Trigger::WantedDown),
        (State::Down, Trigger::WantedDown),
    ];
    assert_eq!(
        observed,
        expected.map(|(state, trigger)| (state, Reason::After(trigger)))
    );
}

#[test]
fn only_the_configured_notification_makes_main_ready_and_cancels_the_ready_timeout() {
    let mut world = World::with(&["ready = fd:5\nready-timeout = 1m"]);
    world.notify(A, Ready);
    assert_eq!(world.state(A), State::Starting);
    world.notify(A, Newline);
    assert_eq!(
        (world.state(A), world.supervisor.next_deadline()),
        (State::Up, None)
    );
}

#[test]
fn a_ready_timeout_is_a_failure_even_if_main_then_exits_0() {
    let mut world = World::with(&["ready = notify\nready-timeout = 2s\nrestart = on-failure"]);
    assert_eq!(
        time_until(&mut world, |world| world.state(A) != State::Starting),
        2000
    );
    world.notify(A, Ready);
    assert_eq!(world.state_and_reason(A), stopping(HealthFailure::NotReady));
    world.crash(A, SUCCESS);
    assert_eq!(world.starts(A, Main), 2);
}

#[test]
fn a_one_shot_is_done_until_it_is_stopped_and_only_then_reset() {
    let mut world = World::with(&["ready = exit\nessential = yes\nrestart = always"]);
    world.crash(A, FAILURE);
    world.wait(1000);
    world.finish(A, Main);
    command_main(&mut world, Command::Up);
    assert_eq!(
        (
            world.state(A),
            world.pid(A, Main),
            world.supervisor.next_deadline()
        ),
        (State::Done, None, None)
    );
    assert_eq!(
        world.flags(A, Main),
        ProcessFlags::IS_ONCE | ProcessFlags::WANT_DOWN
    );
    command_main(&mut world, Command::Down);
    world.finish(A, Main);
    command_main(&mut world, Command::Up);
    assert_eq!(
        (world.starts(A, Main), world.supervisor.is_shutting_down()),
        (3, false)
    );
}

#[test]
fn readiness_checks_back_off_and_their_failures_are_not_counted() {
    let mut world = World::with(&["ready = check\ncheck-interval = 2s"]);
    let gaps: Vec<_> = (0..28).map(|_| check(&mut world, FAILURE)).collect();
    assert_eq!((gaps[0], gaps[27]), (25, 2000));
    assert!(gaps.is_sorted());
    check(&mut world, SUCCESS);
    assert_eq!(
        (world.state(A), time_to_check(&mut world)),
        (State::Up, 2000)
    );
}

#[test]
fn only_failed_checks_in_a_row_stop_main() {
    let mut world = World::with(&["check-interval = 1s"]);
    for exit in [FAILURE, FAILURE, SUCCESS, FAILURE, killed(SIGSEGV), FAILURE] {
        assert_eq!((world.state(A), check(&mut world, exit)), (State::Up, 1000));
    }
    assert_eq!(
        (world.state_and_reason(A), world.supervisor.next_deadline()),
        (stopping(HealthFailure::Unhealthy), None)
    );
}

#[test]
fn a_hung_check_is_killed_and_keeps_failing_while_it_survives_the_kill() {
    let mut world = World::with(&["check-interval = 1s\ncheck-timeout = 300ms"]);
    time_to_check(&mut world);
    assert_eq!(
        time_until(&mut world, |world| world.signals(A, Check) == [SIGKILL]),
        300
    );
    assert_eq!(
        time_until(&mut world, |world| world.state(A) == State::Stopping),
        2000
    );
    assert_eq!(world.starts(A, Check), 1);
}

#[test]
fn a_check_that_cannot_be_forked_is_retried_and_not_counted() {
    let mut world = World::with(&["check-interval = 1s\ncheck-failures = 1"]);
    world.forks_fail = true;
    world.wait(10_000);
    world.forks_fail = false;
    assert_eq!(
        (time_to_check(&mut world), world.state(A)),
        (500, State::Up)
    );
}

#[test]
fn the_watchdog_counts_from_readiness_and_from_each_ping() {
    let mut world = World::with(&["ready = notify\nwatchdog = 1s"]);
    world.wait(5000);
    world.notify(A, Ready);
    world.wait(999);
    world.notify(A, Alive);
    assert_eq!(
        time_until(&mut world, |world| world.state_and_reason(A)
            == stopping(HealthFailure::Watchdog)),
        1000
    );

    let mut world = World::with(&["watchdog = 1h"]);
    world.notify(A, WatchdogTrigger);
    assert_eq!(world.state_and_reason(A), stopping(HealthFailure::Watchdog));
}

#[test]
fn a_paused_main_has_no_watchdog_or_checks() {
    let mut world = World::with(&["watchdog = 1s\ncheck-interval = 2s"]);
    command_main(&mut world, Command::Pause);
    assert_eq!(
        (world.state(A), world.supervisor.next_deadline()),
        (State::Paused, None)
    );
    world.wait(5000);
    command_main(&mut world, Command::Continue);
    assert_eq!(
        time_until(&mut world, |world| world.state(A) == State::Stopping),
        1000
    );
    assert_eq!(world.signals(A, Main), [SIGSTOP, SIGCONT, SIGTERM, SIGCONT]);
}
