//! The messages of sd_notify(3) that move a timeout or change the state.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGTERM};

use super::world::{Dir, World};
use crate::proto::{Command, State, Target};
use crate::supervisor::Notification::{
    ExtendTimeout, Ready, RestartReset, Stopping, WatchdogPeriod, WatchdogTrigger,
};
use crate::supervisor::Role::Main;
use crate::sys::process::Exit;

const A: Dir = Dir(0);
const SECOND: Duration = Duration::from_secs(1);

/// Asserts that main gets its next signal after exactly this many milliseconds.
#[track_caller]
fn assert_signalled_after(world: &mut World, milliseconds: u64) {
    let before = world.signals(A, Main).len();
    world.wait(milliseconds - 1);
    assert_eq!(world.signals(A, Main).len(), before);
    world.wait(1);
    assert!(world.signals(A, Main).len() > before);
}

#[test]
fn extend_timeout_postpones_each_timeout_and_never_shortens_one() {
    let mut world = World::with(&["ready = notify\nready-timeout = 2s\nstop-timeout = 2s"]);
    world.wait(1000);
    world.notify(A, ExtendTimeout(10 * SECOND));
    world.upgrade();
    world.crash_and_adopt();
    assert_signalled_after(&mut world, 10_000);
    world.notify(A, ExtendTimeout(5 * SECOND));
    assert_signalled_after(&mut world, 5000);

    let mut world = World::with(&["ready = notify\nready-timeout = 2s"]);
    world.notify(A, ExtendTimeout(SECOND));
    assert_signalled_after(&mut world, 2000);
}

#[test]
fn main_can_set_its_watchdog_for_one_run_and_can_trigger_it() {
    let mut world = World::with(&["watchdog = 1s"]);
    world.notify(A, WatchdogPeriod(Some(7 * SECOND)));
    assert_signalled_after(&mut world, 7000);
    world.crash(A, Exit::Code(0));
    assert_signalled_after(&mut world, 1000);
    world.crash(A, Exit::Code(0));
    world.notify(A, WatchdogPeriod(None));
    world.wait(60_000);
    assert_eq!(world.state(A), State::Up);
    world.notify(A, WatchdogTrigger);
    assert_eq!(world.signals(A, Main), [SIGTERM, SIGCONT]);
}

fn stopping_by_itself() -> World {
    let mut world =
        World::with(&["ready = notify\nwatchdog = 1s\nstop-timeout = 5s\nrestart = never"]);
    world.notify(A, Ready);
    world.notify(A, Stopping);
    assert_eq!(world.state(A), State::Stopping);
    world
}

#[test]
fn after_stopping_is_sent_the_stop_timeout_applies_and_the_watchdog_does_not() {
    let mut world = stopping_by_itself();
    assert_signalled_after(&mut world, 5000);
    assert_eq!(world.signals(A, Main), [SIGKILL]);
    world.crash(A, Exit::Signal(SIGKILL.into()));
    assert_eq!(world.state(A), State::Failed);

    let mut world = stopping_by_itself();
    world.crash(A, Exit::Code(0));
    assert_eq!(world.state(A), State::Down);
}

#[test]
fn ready_cancels_stopping_and_a_down_command_restarts_the_stop_timeout() {
    let mut world = stopping_by_itself();
    world.wait(4000);
    world.notify(A, Ready);
    assert_eq!(world.state(A), State::Up);

    let mut world = stopping_by_itself();
    world.wait(4000);
    world.command(A, Command::Down, Target::MAIN).unwrap();
    world.notify(A, Ready);
    assert_signalled_after(&mut world, 5000);
}

#[test]
fn stopping_counts_only_after_readiness_and_leaves_the_watchdog_on_if_no_stop_timeout_is_set() {
    let mut world = World::with(&["ready = notify\nstop-timeout = 1s"]);
    world.notify(A, Stopping);
    world.wait(60_000);
    assert_eq!(world.state(A), State::Starting);

    let mut world = World::with(&["ready = notify\nwatchdog = 1s"]);
    world.notify(A, Ready);
    world.notify(A, Stopping);
    assert_signalled_after(&mut world, 1000);
}

#[test]
fn main_can_clear_its_count_of_failed_starts() {
    let mut world = World::with(&["ready = notify\nrestart-limit = 2/1m"]);
    for _ in 0..3 {
        world.notify(A, RestartReset);
        world.crash(A, Exit::Code(1));
        world.wait(1000);
    }
    assert_eq!(world.state(A), State::Starting);
}
