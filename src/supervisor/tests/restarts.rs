//! Restarts, stop timeouts and changes of settings, with their timing to the millisecond.

use nix::sys::signal::Signal::{SIGCONT, SIGINT, SIGKILL, SIGSEGV, SIGTERM};

use super::helpers::{A, FAILURE, SUCCESS, command_main, killed, time_until};
use super::world::{World, conf};
use crate::definition::settings::KillScope;
use crate::proto::{Command, ProcessFlags, State};
use crate::supervisor::Role::Main;
use crate::supervisor::{BlockReason, Configuration, Leftovers, LogEvent, Reason, Trigger};
use crate::sys::process::Exit;

fn time_to_start(world: &mut World) -> u64 {
    time_until(world, |world| world.pid(A, Main).is_some())
}

fn delay_after(world: &mut World, exit: Exit) -> u64 {
    world.crash(A, exit);
    time_to_start(world)
}

#[test]
fn the_restart_key_distinguishes_failure_from_success_and_from_a_signal_that_perpd_sent() {
    use State::{Backoff, Down, Failed};
    for (policy, expected) in [
        ("always", [Backoff; 4]),
        ("on-failure", [Down, Backoff, Backoff, Down]),
        ("never", [Down, Failed, Failed, Down]),
    ] {
        let states = [SUCCESS, FAILURE, killed(SIGKILL), killed(SIGINT)].map(|exit| {
            let mut world = World::with(&[&format!("restart = {policy}")]);
            command_main(&mut world, Command::Interrupt);
            world.crash(A, exit);
            world.state(A)
        });
        assert_eq!(states, expected, "{policy}");
    }
}

#[test]
fn down_and_up_restart_a_service_whatever_its_policy_and_delay() {
    let mut world = World::with(&["restart = never\nrestart-delay = 1h\nessential = yes"]);
    command_main(&mut world, Command::Down);
    command_main(&mut world, Command::Up);
    world.crash(A, FAILURE);
    assert_eq!(time_to_start(&mut world), 1000);
}

#[test]
fn the_restart_delay_doubles_with_each_failure_until_a_run_outlasts_its_maximum() {
    let mut world = World::with(&["restart-delay = 100ms..1s"]);
    let exits = [
        FAILURE, FAILURE, SUCCESS, FAILURE, FAILURE, FAILURE, FAILURE,
    ];
    assert_eq!(
        exits.map(|exit| delay_after(&mut world, exit)),
        [100, 200, 400, 400, 800, 1000, 1000]
    );
    world.wait(1001);
    assert_eq!(
        [FAILURE; 2].map(|exit| delay_after(&mut world, exit)),
        [0, 200]
    );

    let mut world = World::with(&["restart-delay = 0..1s"]);
    assert_eq!(
        [FAILURE; 3].map(|exit| delay_after(&mut world, exit)),
        [0, 100, 200]
    );
}

#[test]
fn the_restart_limit_counts_consecutive_failures_within_its_window() {
    let mut world = World::with(&["restart-limit = 3/10s"]);
    let runs = [
        (0, FAILURE),
        (0, FAILURE),
        (0, SUCCESS),
        (6000, FAILURE),
        (6000, FAILURE),
        (0, FAILURE),
        (10_001, FAILURE),
    ];
    for (uptime, exit) in runs.into_iter().chain([(0, FAILURE); 2]) {
        world.wait(uptime);
        delay_after(&mut world, exit);
    }
    world.crash(A, FAILURE);
    world.scan();
    world.wait(60_000);
    assert_eq!(
        world.state_and_reason(A),
        (State::Failed, Reason::After(Trigger::RestartLimit))
    );
    assert_eq!(
        world.flags(A, Main),
        ProcessFlags::IS_RESET | ProcessFlags::WANT_DOWN | ProcessFlags::FAILING
    );
    command_main(&mut world, Command::Up);
    world.crash(A, FAILURE);
    assert_eq!(world.state(A), State::Backoff);
}

#[test]
fn the_stop_and_reset_timeouts_each_kill_once_and_a_second_down_adds_no_time() {
    let mut world =
        World::with(&["stop-signal = INT\nstop-timeout = 1s\nreset-timeout = 2s\nkill = tree"]);
    command_main(&mut world, Command::Down);
    world.wait(600);
    command_main(&mut world, Command::Down);
    assert_eq!(
        time_until(&mut world, |world| world.signals(A, Main).len() > 4),
        400
    );
    assert_eq!(
        world.signals(A, Main),
        [SIGINT, SIGCONT, SIGINT, SIGCONT, SIGKILL]
    );
    assert!(
        world
            .running
            .values()
            .all(|main| main.scope == KillScope::Tree)
    );
    world.finish(A, Main);
    assert_eq!(
        time_until(&mut world, |world| world.signals(A, Main) == [SIGKILL]),
        2000
    );
    assert_eq!(world.supervisor.next_deadline(), None);
}

#[test]
fn the_reset_waits_for_leftovers_but_not_for_ever() {
    for (leftovers, expected_wait) in [
        (Leftovers::Gone, 0..1),
        (Leftovers::MaybeZombies, 100..150),
        (Leftovers::Alive, 5000..7500),
    ] {
        let mut world = World::with(&["kill = group"]);
        world.leftovers = leftovers;
        command_main(&mut world, Command::Down);
        world.finish(A, Main);
        assert!(
            world.status(A).unwrap().main.pid.is_some(),
            "a client would take the reset to be over"
        );
        assert!(expected_wait.contains(&time_to_start(&mut world)));
        assert_eq!(
            world.log_events.contains(&LogEvent::LeftoversSurvive),
            leftovers == Leftovers::Alive
        );
    }
}

#[test]
fn an_essential_service_shuts_perpd_down_only_on_an_unrequested_final_exit() {
    let essential_exit = |text: &str, command: Option<Command>, exits: &[Exit]| {
        let mut world = World::with(&[&format!("essential = yes\n{text}")]);
        if let Some(command) = command {
            command_main(&mut world, command);
        }
        for &exit in exits {
            time_to_start(&mut world);
            world.crash(A, exit);
        }
        assert_eq!(
            world.supervisor.is_finished(),
            world.supervisor.essential_exit().is_some()
        );
        world.supervisor.essential_exit()
    };
    assert_eq!(essential_exit("", None, &[SUCCESS]), Some(SUCCESS));
    assert_eq!(
        essential_exit("", Some(Command::Hangup), &[FAILURE]),
        Some(FAILURE)
    );
    assert_eq!(essential_exit("", Some(Command::Down), &[FAILURE]), None);
    assert_eq!(
        essential_exit("", Some(Command::Terminate), &[SUCCESS, FAILURE]),
        Some(FAILURE)
    );
    assert_eq!(
        essential_exit("", Some(Command::Interrupt), &[killed(SIGSEGV)]),
        Some(killed(SIGSEGV))
    );
    assert_eq!(
        essential_exit("restart = always", None, &[SUCCESS, FAILURE]),
        None
    );
    assert_eq!(
        essential_exit("restart = on-failure", None, &[FAILURE, SUCCESS]),
        Some(SUCCESS)
    );
    assert_eq!(
        essential_exit(
            "restart = always\nrestart-limit = 2/1m",
            None,
            &[FAILURE; 2]
        ),
        Some(FAILURE)
    );
}

#[test]
fn new_settings_remove_limits_from_a_running_main_but_add_none() {
    let mut world = World::with(&["watchdog = 1s\ncheck-interval = 1s"]);
    world.rewrite(
        A,
        conf("ready = notify\nready-timeout = 1s\nstop-signal = INT"),
    );
    world.wait(0);
    assert_eq!(
        (world.state(A), world.supervisor.next_deadline()),
        (State::Up, None)
    );
    command_main(&mut world, Command::Down);
    assert_eq!(world.signals(A, Main), [SIGINT, SIGCONT]);
}

#[test]
fn invalid_settings_block_a_start_only_after_a_down_command() {
    let mut world = World::with(&["restart-delay = 3s"]);
    world.rewrite(A, Configuration::Invalid("an error".into()));
    world.scan();
    assert_eq!(
        world.log_events[1..],
        [LogEvent::SettingsKept("an error".into())]
    );
    world.crash(A, FAILURE);
    assert_eq!(time_to_start(&mut world), 3000);
    command_main(&mut world, Command::Down);
    world.crash(A, SUCCESS);
    command_main(&mut world, Command::Up);
    assert_eq!(
        world.state_and_reason(A),
        (
            State::Failed,
            Reason::BlockReason(BlockReason::InvalidSettings("an error".into()))
        )
    );
    world.rewrite(A, Configuration::Plain);
    world.wait(0);
    assert_eq!(world.state(A), State::Up);
}

#[test]
fn a_refused_start_is_tried_again_at_a_scan_and_not_before() {
    let mut world = World::with(&["listen = unix:socket"]);
    world.addresses_are_taken = true;
    world.crash(A, FAILURE);
    world.wait(1000);
    assert_eq!(
        world.state_and_reason(A),
        (
            State::Failed,
            Reason::BlockReason(BlockReason::ResourceError(
                "taken".into(),
                Some(nix::errno::Errno::EADDRINUSE)
            ))
        )
    );
    assert_eq!(world.supervisor.next_deadline(), None);
    world.addresses_are_taken = false;
    world.scan();
    world.wait(0);
    assert_eq!(world.state(A), State::Up);
}

#[test]
fn a_new_reset_timeout_and_a_shorter_restart_delay_apply_immediately() {
    let mut world = World::with(&[""]);
    world.finish(A, Main);
    world.wait(400);
    world.rewrite(A, conf("reset-timeout = 1s\nrestart-delay = 1h"));
    assert_eq!(
        time_until(&mut world, |world| world.signals(A, Main) == [SIGKILL]),
        600
    );
    world.finish(A, Main);
    world.crash(A, FAILURE);
    world.rewrite(A, conf("restart-delay = 300ms"));
    assert_eq!(time_to_start(&mut world), 300);
}

#[test]
fn first_settings_do_not_kill_a_main_that_outlived_a_stop_and_is_wanted_up_again() {
    let mut world = World::with(&[""]);
    command_main(&mut world, Command::Down);
    command_main(&mut world, Command::Up);
    world.rewrite(A, conf("stop-timeout = 1s"));
    world.wait(5000);
    assert_eq!(world.signals(A, Main), [SIGTERM, SIGCONT]);
}
