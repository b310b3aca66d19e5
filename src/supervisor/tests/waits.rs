//! The orders that a client waits on, and when each wait ends.

use super::world::{Dir, PLAIN, World};
use crate::definition::{Definition, Layout};
use crate::proto::{Aim, Command, State, Target};
use crate::supervisor::Notification::Ready;
use crate::supervisor::Role::Main;
use crate::sys::process::Exit;

const A: Dir = Dir(0);

#[test]
fn a_main_that_declares_nothing_has_to_last_its_first_second() {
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
fn one_that_declares_itself_ready_is_taken_at_its_word() {
    let mut world = World::with(&["ready = notify"]);
    world.request(A, Aim::Start);
    assert_eq!(world.wait_result(A), None);
    world.notify(A, Ready);
    assert_eq!(world.wait_result(A), Some(true));
}

#[test]
fn any_end_fails_a_start_even_if_the_next_follows_with_no_reset_between() {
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
fn start_waits_out_no_delay_and_is_not_failed_by_the_run_before() {
    let mut world = World::with(&["restart-delay = 1h\nready = notify"]);
    world.crash(A, Exit::Code(1));
    world.request(A, Aim::Start);
    assert_eq!((world.wait_result(A), world.starts(A, Main)), (None, 2));
}

#[test]
fn a_first_start_that_is_already_over_is_judged_and_not_repeated() {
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
fn a_stop_ends_with_the_reset_unless_someone_orders_otherwise() {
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
