//! Starts, resets, commands, deactivation and scans, for services without settings.

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};

use super::helpers::{A, command_main};
use super::world::{LOGGED, PLAIN, World};
use crate::definition::Definition;
use crate::proto::{Command, ProcessFlags, ServiceFlags, Target};
use crate::supervisor::Role::{Logger, Main};
use crate::supervisor::{CommandError, LogEvent, Role, Scan, Supervisor};
use crate::sys::process::Exit;

fn end_and_reset(world: &mut World, role: Role) {
    world.finish(A, role);
    world.finish(A, role);
}

fn scan_finding(world: &mut World, names: &[&str], unreadable: &[&str]) {
    let active = names.iter().map(|name| A.named(name)).collect();
    let unreadable = unreadable.iter().map(|name| A.named(name).name).collect();
    world.dispatch(|supervisor, now| supervisor.scanned(Scan { active, unreadable }, now));
}

#[test]
fn the_logger_starts_first() {
    let world = World::start(&[LOGGED]);
    assert!(matches!(
        world.log_events[..],
        [LogEvent::Started(Logger, _), LogEvent::Started(Main, _)]
    ));
}

#[test]
fn a_restart_comes_a_second_after_the_last_start() {
    let mut world = World::start(&[PLAIN]);
    world.wait(300);
    end_and_reset(&mut world, Main);
    world.wait(699);
    assert_eq!(world.pid(A, Main), None);
    world.wait(1);
    assert_eq!(world.starts(A, Main), 2);
}

#[test]
fn after_a_long_run_the_restart_comes_at_once() {
    let mut world = World::start(&[PLAIN]);
    world.wait(1000);
    end_and_reset(&mut world, Main);
    assert_eq!(world.starts(A, Main), 2);
}

#[test]
fn up_skips_the_restart_spacing_only_for_a_service_that_was_wanted_down() {
    let mut world = World::start(&[PLAIN]);
    end_and_reset(&mut world, Main);
    command_main(&mut world, Command::Up);
    assert_eq!(world.starts(A, Main), 1);
    command_main(&mut world, Command::Down);
    command_main(&mut world, Command::Up);
    assert_eq!(world.starts(A, Main), 2);
}

#[test]
fn flag_once_leaves_main_wanted_down_after_one_run() {
    let mut world = World::start(&[Definition {
        flag_once: true,
        ..PLAIN
    }]);
    end_and_reset(&mut world, Main);
    assert_eq!(
        world.flags(A, Main),
        ProcessFlags::IS_RESET | ProcessFlags::IS_ONCE | ProcessFlags::WANT_DOWN
    );
    assert_eq!(world.supervisor.next_deadline(), None);
}

#[test]
fn once_during_a_reset_gives_another_run_only_if_main_was_wanted_down() {
    for (before, starts) in [(Command::Down, 2), (Command::Up, 1)] {
        let mut world = World::start(&[PLAIN]);
        command_main(&mut world, before);
        world.finish(A, Main);
        command_main(&mut world, Command::Once);
        world.finish(A, Main);
        world.wait(5000);
        assert_eq!(world.starts(A, Main), starts);
    }
}

#[test]
fn flag_down_overrides_flag_once_and_does_not_affect_the_logger() {
    let world = World::start(&[Definition {
        flag_down: true,
        flag_once: true,
        ..LOGGED
    }]);
    assert_eq!(world.flags(A, Main), ProcessFlags::WANT_DOWN);
    assert_eq!((world.starts(A, Main), world.starts(A, Logger)), (0, 1));
}

#[test]
fn only_kill_and_cont_reach_a_reset() {
    let mut world = World::start(&[PLAIN]);
    world.finish(A, Main);
    for command in [
        Command::Pause,
        Command::Terminate,
        Command::Hangup,
        Command::Down,
        Command::Kill,
    ] {
        command_main(&mut world, command);
    }
    assert_eq!(world.signals(A, Main), [SIGCONT, SIGKILL]);
}

#[test]
fn a_pause_ends_with_the_process() {
    let mut world = World::start(&[PLAIN]);
    command_main(&mut world, Command::Pause);
    assert_eq!(world.flags(A, Main), ProcessFlags::PAUSED);
    world.finish(A, Main);
    assert_eq!(world.flags(A, Main), ProcessFlags::IS_RESET);
}

#[test]
fn a_failed_fork_is_reported_once_and_retried_each_half_second() {
    let mut world = World::start(&[PLAIN]);
    world.forks_fail = true;
    world.finish(A, Main);
    world.wait(5000);
    assert!(world.flags(A, Main).contains(ProcessFlags::FAILING));
    assert_eq!(
        world
            .log_events
            .iter()
            .filter(|log_event| matches!(log_event, LogEvent::CannotFork(..)))
            .count(),
        1
    );
    world.forks_fail = false;
    world.wait(499);
    assert_eq!(world.pid(A, Main), None);
    world.wait(1);
    assert_eq!(world.flags(A, Main), ProcessFlags::IS_RESET);
}

#[test]
fn a_deactivating_service_accepts_only_the_kill_command() {
    let mut world = World::start(&[PLAIN]);
    world.set_sticky(A, false);
    assert_eq!(
        world.command(A, Command::Up, Target::MAIN),
        Err(CommandError::Deactivating)
    );
    command_main(&mut world, Command::Kill);
    assert_eq!(world.signals(A, Main), [SIGTERM, SIGCONT, SIGKILL]);
    end_and_reset(&mut world, Main);
    assert_eq!(
        world.command(A, Command::Kill, Target::MAIN),
        Err(CommandError::Unknown)
    );
}

#[test]
fn the_logger_gets_two_seconds_from_the_end_of_mains_reset() {
    let mut world = World::start(&[LOGGED]);
    world.set_sticky(A, false);
    world.finish(A, Main);
    world.wait(10_000);
    assert!(world.pipe_is_open(A));
    world.finish(A, Main);
    assert!(!world.pipe_is_open(A));
    world.wait(1999);
    assert!(world.signals(A, Logger).is_empty());
    world.wait(1);
    assert_eq!(world.signals(A, Logger), [SIGTERM, SIGCONT]);
}

#[test]
fn a_slow_logger_is_waited_for_while_it_makes_progress() {
    let mut world = World::start(&[LOGGED]);
    world.set_sticky(A, false);
    world.set_unread(A, 30);
    end_and_reset(&mut world, Main);
    for unread in [20, 10, 0] {
        world.set_unread(A, unread);
        world.wait(2000);
        assert!(world.signals(A, Logger).is_empty());
    }
    world.wait(2000);
    assert_eq!(world.signals(A, Logger), [SIGTERM, SIGCONT]);
}

#[test]
fn the_pipe_is_emptied_for_main_only_when_the_logger_reads_nothing_or_keeps_failing() {
    // Each run of the logger is (bytes unread at its exit, exit code, bytes expected afterwards).
    let reads_nothing = [(90, 0, 90), (80, 0, 80), (70, 0, 70), (70, 0, 0)];
    let keeps_failing = [(90, 1, 90), (80, 1, 80), (70, 0, 70), (60, 1, 0)];
    for runs in [reads_nothing, keeps_failing] {
        let mut world = World::start(&[LOGGED]);
        world.set_sticky(A, false);
        for (unread, code, left) in runs {
            world.set_unread(A, unread);
            world.end(world.pid(A, Logger).unwrap(), Exit::Code(code));
            world.finish(A, Logger);
            world.wait(1000);
            assert_eq!(world.unread(A), left);
        }
    }
}

#[test]
fn a_logger_that_keeps_failing_is_given_up_on_though_it_reads_a_little() {
    let mut world = World::start(&[LOGGED]);
    world.set_sticky(A, false);
    end_and_reset(&mut world, Main);
    for unread in [90, 80, 70] {
        world.set_unread(A, unread);
        world.end(world.pid(A, Logger).unwrap(), Exit::Code(1));
        world.finish(A, Logger);
        world.wait(1000);
    }
    assert_eq!(world.status(A), None);
    assert_eq!(
        world.log_events.last(),
        Some(&LogEvent::LogAbandoned { bytes: 70 })
    );
}

#[test]
fn a_paused_logger_is_continued_for_the_last_lines() {
    let mut world = World::start(&[LOGGED]);
    world.command(A, Command::Pause, Target::LOGGER).unwrap();
    world.set_sticky(A, false);
    assert_eq!(world.signals(A, Logger), [SIGSTOP, SIGCONT]);
}

#[test]
fn deactivation_starts_a_stopped_logger_in_case_main_is_blocked_on_the_pipe() {
    let mut world = World::start(&[LOGGED]);
    world.command(A, Command::Down, Target::LOGGER).unwrap();
    end_and_reset(&mut world, Logger);
    world.set_sticky(A, false);
    world.wait(1999);
    assert_eq!(world.starts(A, Logger), 1);
    world.wait(1);
    assert_eq!(world.starts(A, Logger), 2);
}

#[test]
fn a_logger_is_restarted_to_drain_the_pipe_while_it_makes_progress() {
    let mut world = World::start(&[LOGGED]);
    world.set_sticky(A, false);
    end_and_reset(&mut world, Main);
    for (starts, unread) in (2..).zip((20..50).rev()) {
        world.set_unread(A, unread);
        end_and_reset(&mut world, Logger);
        world.wait(1000);
        assert_eq!(world.starts(A, Logger), starts);
    }
    end_and_reset(&mut world, Logger);
    assert_eq!(world.status(A), None);
    assert_eq!(
        world.log_events.last(),
        Some(&LogEvent::LogAbandoned { bytes: 20 })
    );
}

#[test]
fn a_service_that_comes_back_while_deactivating_is_activated_afresh() {
    let mut world = World::start(&[PLAIN]);
    world.set_sticky(A, false);
    world.set_sticky(A, true);
    assert_eq!(
        world.status(A).unwrap().flags,
        ServiceFlags::ACTIVE | ServiceFlags::CULL | ServiceFlags::CYCLE
    );
    end_and_reset(&mut world, Main);
    world.wait(0);
    assert_eq!(world.status(A).unwrap().flags, ServiceFlags::ACTIVE);
    assert!(world.pid(A, Main).is_some());
}

#[test]
fn a_shutdown_cancels_a_reactivation() {
    let mut world = World::start(&[PLAIN]);
    world.set_sticky(A, false);
    world.set_sticky(A, true);
    world.dispatch(Supervisor::shut_down);
    end_and_reset(&mut world, Main);
    assert!(world.supervisor.is_finished());
}

#[test]
fn a_service_keeps_its_name_while_that_name_refers_to_its_directory() {
    let mut world = World::start(&[PLAIN]);
    scan_finding(&mut world, &["web"], &[]);
    scan_finding(&mut world, &["alias", "web"], &[]);
    assert_eq!(world.name(A), "web");
    scan_finding(&mut world, &["alias"], &[]);
    assert_eq!(world.name(A), "alias");
    assert_eq!(
        (world.starts(A, Main), world.signals(A, Main).len()),
        (1, 0)
    );
}

#[test]
fn an_entry_that_cannot_be_examined_keeps_its_service() {
    let mut world = World::start(&[PLAIN]);
    scan_finding(&mut world, &[], &["0"]);
    assert_eq!(world.status(A).unwrap().flags, ServiceFlags::ACTIVE);
}
