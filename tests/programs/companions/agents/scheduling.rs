//! Suspension, awaiting and the clocks.

use std::thread;
use std::time::Duration;

use super::{ControlledRun, ECHO, SPIN, reasons, result};
use crate::support::{procfs, until};

#[test]
fn an_agent_runs_only_while_it_is_awaited() {
    let mut run = ControlledRun::start(&[ECHO]);
    run.send("1#early\n");
    run.assert_silence();
    assert_eq!(run.shell.read("agent1.pid"), "");
    run.exchange("1W#\n", "1#early\n");
    run.await_stop(1);
    run.send("1#late\n");
    run.assert_silence();
    assert!(procfs::is_stopped(run.agent(1)));
    run.exchange("1W#\n", "1#late\n");
}

#[test]
fn several_agents_can_be_awaited_at_once() {
    let mut run = ControlledRun::start(&[ECHO, ECHO]);
    run.exchange("1W#\n2W#\n2#b\n", "2#b\n");
    run.exchange("1#a\n", "1#a\n");
}

#[test]
fn a_wait_for_any_ends_with_the_first_line_or_end() {
    let mut run = ControlledRun::start(&[ECHO, ECHO, ("", "exec sleep 600")]);
    run.send("W#\n");
    let third = [1, 2, 3].map(|number| run.agent(number))[2];
    run.exchange("2#first\n", "2#first\n");
    run.await_stop(1);
    run.await_stop(2);
    run.send("W#\n");
    run.assert_silence();
    run.shell.signal(third, nix::sys::signal::SIGKILL);
    assert_eq!(run.line(), "3T#\n");
    run.await_stop(1);
    run.await_stop(2);
    run.exchange("1#again\nW#\n", "1#again\n");
}

#[test]
fn a_descendant_in_another_session_is_suspended_and_resumed_too() {
    let mut run = ControlledRun::start(&[(
        "",
        "(setsid sh -c 'echo $$ > detached; exec sleep 600' &); exec cat",
    )]);
    run.send("1W#\n");
    let detached = run.shell.await_pid("detached", 1);
    run.exchange("1#x\n", "1#x\n");
    until(|| procfs::is_stopped(detached));
    run.send("1W#\n");
    until(|| !procfs::is_stopped(detached));
}

#[test]
fn an_agent_that_is_continued_out_of_turn_is_stopped_again() {
    let mut run = ControlledRun::start(&[ECHO]);
    run.exchange("1#x\n1W#\n", "1#x\n");
    run.await_stop(1);
    run.shell.signal(run.agent(1), nix::sys::signal::SIGCONT);
    run.await_stop(1);
}

#[test]
fn only_an_awaited_agent_is_charged() {
    let mut run =
        ControlledRun::start(&[("-d=50ms -y=50ms", SPIN), ("-d=200ms", "exec cat"), ECHO]);
    run.exchange("2W#\n", "2T#\n");
    run.assert_silence();
    run.exchange("1S#\n", "1T#\n");
    assert_eq!(
        reasons(&run.finish())[1..3],
        ["TerminatedByController", "TimeLimitExceeded"]
    );
}

#[test]
fn each_message_restarts_the_deadline_of_the_controller_and_of_the_agent() {
    let mut run = ControlledRun::with_controller("-d=2", &[("-d=2", "exec cat")]);
    for _ in 0..25 {
        run.send("1W#\n");
        thread::sleep(Duration::from_millis(100));
        run.exchange("1#x\n", "1#x\n");
    }
    // The controller's own deadline keeps running while it sends nothing.
    let report = run.await_report();
    assert_eq!(reasons(&report), ["TimeLimitExceeded", "ExitProcess"]);
    assert!(result(&report[0], "WallClockTime") >= 4.5);
}

#[test]
fn each_message_restarts_the_processor_time_but_the_report_has_the_whole() {
    let turns = "exec perl -e '$| = 1; while (<STDIN>) { $end = (times)[0] + 0.1; \
                 while ((times)[0] < $end) { $n++ for 1..10000 } print }'";
    let mut run = ControlledRun::start(&[("-tl=0.35", turns)]);
    for _ in 0..5 {
        run.exchange("1#x\n1W#\n", "1#x\n");
    }
    run.exchange("1S#\n", "1T#\n");
    let report = run.finish();
    assert_eq!(reasons(&report)[1], "TerminatedByController");
    assert!(result(&report[1], "Time") > 0.4);
}

#[test]
fn agents_run_on_under_their_limits_once_the_controller_has_ended() {
    let mut run = ControlledRun::start(&[
        ("", "cat > got; echo unheard; exit 7"),
        ("-d=100ms", "while echo; do sleep 0.01; done"),
    ]);
    run.send("1#last words\n");
    let report = run.finish();
    assert_eq!(
        reasons(&report),
        ["ExitProcess", "ExitProcess", "TimeLimitExceeded"]
    );
    assert_eq!(
        (run.shell.read("got").as_str(), &report[1]["ExitCode"]),
        ("last words\n", &7.into())
    );
}
