//! The starts, stops and restarts that a client waits for, and when each wait ends.

use super::world::{Dir, PLAIN, World};
use crate::definition::{Definition, Layout};
use crate::proto::{Aim, Command, State, Target};
use crate::supervisor::Notification::Ready;
use crate::supervisor::Role::Main;
use crate::sys::process::Exit;

const A: Dir = Dir(0);

#[test]
fn a_start_without_a_ready_key_succeeds_after_one_second_of_uptime() {
    let mut world = World::with(&[""]);
    world.wait(400);
    world.request(A, Aim::Start);
    world.wait(599);
    assert_eq!(world.wait_result(A), None);
    world.wait(1);
    assert_eq!(
        (world.wait_result(A), world.starts(A, Main)),
        (Some(true), 1)
    );
}

#[test]
fn a_start_succeeds_as_soon_as_main_notifies_readiness() {
    let mut world = World::with(&["ready = notify"]);
    world.request(A, Aim::Start);
    assert_eq!(world.wait_result(A), None);
    world.notify(A, Ready);
    assert_eq!(world.wait_result(A), Some(true));
}

#[test]
fn an_exit_fails_a_start_even_if_main_restarts_at_once_without_a_reset() {
    let foreign = Definition {
        layout: Layout::Foreign,
        ..PLAIN
    };
    let mut world = World::of(vec![(foreign, super::world::conf("restart-delay = 0"))]);
    world.request(A, Aim::Start);
    world.finish(A, Main);
    assert_eq!(
        (world.wait_result(A), world.state(A)),
        (Some(false), State::Up)
    );
}

#[test]
fn a_start_skips_the_restart_delay_and_ignores_the_previous_run() {
    let mut world = World::with(&["restart-delay = 1h\nready = notify"]);
    world.crash(A, Exit::Code(1));
    world.request(A, Aim::Start);
    assert_eq!((world.wait_result(A), world.starts(A, Main)), (None, 2));
}

#[test]
fn a_first_start_reports_a_run_that_has_already_failed_and_does_not_repeat_it() {
    let mut world = World::with(&["restart = never"]);
    world.crash(A, Exit::Code(1));
    world.request(A, Aim::FirstStart);
    assert_eq!(
        (world.wait_result(A), world.starts(A, Main)),
        (Some(false), 1)
    );
}

#[test]
fn a_restart_waits_for_the_new_process_and_keeps_a_once_flag() {
    let mut world = World::start(&[Definition {
        flag_once: true,
        ..PLAIN
    }]);
    world.wait(5000);
    world.request(A, Aim::Restart);
    world.wait(5000);
    assert_eq!(
        (world.wait_result(A), world.state(A)),
        (None, State::Stopping)
    );
    world.crash(A, Exit::Code(1));
    world.wait(1000);
    assert_eq!(world.wait_result(A), Some(true));
    world.crash(A, Exit::Code(1));
    assert_eq!(world.state(A), State::Down);
}

#[test]
fn a_stop_succeeds_when_the_reset_exits_unless_an_up_command_intervenes() {
    for (interferes, wait_result) in [(false, true), (true, false)] {
        let mut world = World::with(&[""]);
        world.request(A, Aim::Stop);
        world.finish(A, Main);
        if interferes {
            world.command(A, Command::Up, Target::MAIN).unwrap();
        }
        assert_eq!(world.wait_result(A), None);
        world.finish(A, Main);
        assert_eq!(world.wait_result(A), Some(wait_result));
    }
}
