//! Runs in which the console is not read, or runagents itself is stopped for a while.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use perp::proto::Pid;

use super::{ControlledRun, LINKS, SPIN, error, open_shell, reasons, report, result};
use crate::support::{GATE, Job, Shell, Terminal, assert_contains, procfs, suspend, until};

/// Repeats a set-up that returns `None` if the machine was too busy for it to finish in time.
fn first_prompt_attempt<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    (0..10)
        .find_map(|_| attempt())
        .expect("the set-up was too slow ten times")
}

#[test]
fn a_flood_does_not_starve_another_writer_of_a_slow_console() {
    let shell = open_shell();
    shell.script(
        "judge",
        r"printf '1W#\n2W#\n'; read line; echo $line > heard; printf '1S#\n2S#\n'",
    );
    let agent = format!("--/ {LINKS} '--err=*std' sh -c");
    let line = format!(
        "exec runagents -c -hr=1 --separator=/ --/ --controller ./judge {agent} 'exec yes >&2' {agent} 'head -c 300000 /dev/zero >&2; echo done'"
    );
    let (mut console, writer) = std::io::pipe().unwrap();
    let mut job = Job::start(shell.command(&line).stderr(writer));
    until(|| console.read(&mut [0; 16 << 10]).unwrap() == 0);
    assert_eq!(
        (job.await_exit().code(), shell.read("heard")),
        (Some(0), "2#done\n".into())
    );
}

#[test]
fn limits_and_signals_work_while_the_terminal_is_not_read() {
    let shell = open_shell();
    let file = shell.path("pid");
    let spinner = format!("echo $$ > {}; {SPIN}", file.display());
    let words = [
        "-c",
        "-hr=1",
        "--separator=/",
        "--/",
        "--out=*std",
        "yes",
        "--/",
        "-tl=0.3",
        "sh",
        "-c",
        &spinner,
    ];
    let mut terminal = Terminal::start(&shell.base, "runagents", &words);
    let spinner = shell.await_pid("pid", 1);
    until(|| !procfs::is_alive(spinner));
    terminal.job.signal(Signal::SIGTERM);
    terminal.await_output("cut short by SIGTERM");
    assert_eq!(terminal.job.await_exit().code(), Some(111));
}

#[test]
fn a_busy_program_is_not_idle_for_the_time_that_runagents_was_stopped() {
    let shell = open_shell();
    shell.script("busy", "echo $$ > pid; until [ -e go ]; do :; done");
    let mut job = shell.start("runagents -j -hr=1 -sr=report -y=0.5 -lr=1 busy");
    let busy = shell.await_pid("pid", 1);
    job.signal(Signal::SIGSTOP);
    let before = procfs::processor_ticks(busy);
    until(|| procfs::processor_ticks(busy) > before + 150);
    job.signal(Signal::SIGCONT);
    let before = procfs::processor_ticks(busy);
    until(|| procfs::processor_ticks(busy) > before + 5 || !procfs::is_alive(busy));
    shell.write("go", "");
    job.await_exit();
    assert_contains(&shell.read("report"), r#""TerminateReason": "ExitProcess""#);
}

#[test]
fn a_deadline_that_was_met_while_runagents_was_stopped_counts_as_met() {
    // runagents is continued just after the deadline, and long after it.
    for stall in [2040, 3000].map(Duration::from_millis) {
        let report = first_prompt_attempt(|| {
            let shell = open_shell();
            shell.script("prompt", &format!("echo $$ > pid; {GATE}"));
            let launched = Instant::now();
            let mut job = shell.start("runagents -j -hr=1 -sr=report -d=2 prompt");
            let prompt = shell.await_pid("pid", 1);
            let began = Instant::now();
            suspend(job.pid());
            shell.write("go", "");
            until(|| !procfs::is_alive(prompt));
            let was_prompt = launched.elapsed() < Duration::from_secs(1);
            until(|| began.elapsed() > stall);
            job.signal(Signal::SIGCONT);
            assert_eq!(job.await_exit().code(), Some(0));
            let report: Vec<_> = serde_json::from_str(&shell.read("report")).unwrap();
            was_prompt.then_some(report)
        });
        assert_eq!(reasons(&report), ["ExitProcess"]);
        assert!(result(&report[0], "WallClockTime") < 2.0, "{report:?}");
    }
}

#[test]
fn an_answer_that_came_while_runagents_was_stopped_was_in_time() {
    let answer = format!("{GATE}; echo hi");
    let leaver = format!("{answer}; sleep 2.5");
    let stayer = format!("{answer}; sleep 3.5; echo again");
    let mut run = first_prompt_attempt(|| {
        let mut run = ControlledRun::start(&[("-d=2", &leaver), ("-y=2", &stayer)]);
        let awaited = Instant::now();
        run.send("1W#\n2W#\n");
        let [leaver, _] = [1, 2].map(|number| run.agent(number));
        suspend(run.job.pid());
        let was_prompt = awaited.elapsed() < Duration::from_secs(1);
        run.shell.write("go", "");
        if was_prompt {
            until(|| !procfs::is_alive(leaver));
        }
        run.job.signal(Signal::SIGCONT);
        was_prompt.then_some(run)
    });
    let mut lines = [run.line(), run.line(), run.line()];
    lines.sort();
    assert_eq!(lines, ["1#hi\n", "1T#\n", "2#hi\n"]);
    // The time for which runagents was stopped is not charged to the agent's next turn either.
    run.exchange("2W#\n", "2#again\n");
    assert_eq!(reasons(&run.finish()), ["ExitProcess"; 3]);
}

#[test]
fn a_controllers_turns_are_not_added_up_while_runagents_is_stopped() {
    let shell = open_shell();
    let turns =
        "until [ -e enough ]; do echo 0#; n=0; while [ $((n += 1)) -lt 2000 ]; do :; done; done";
    shell.script("judge", &format!("echo $$ > pid; {turns}"));
    let mut job =
        shell.start("runagents -j -hr=1 -sr=report -mi=20ms --controller -d=2 -tl=1 judge");
    let judge = shell.await_pid("pid", 1);
    suspend(job.pid());
    until(|| procfs::processor_ticks(judge) > 250);
    shell.write("enough", "");
    until(|| !procfs::is_alive(judge));
    job.signal(Signal::SIGCONT);
    job.await_exit();
    assert_contains(&shell.read("report"), r#""TerminateReason": "ExitProcess""#);
}

#[test]
fn a_failed_start_is_not_reported_as_an_exceeded_limit() {
    let report = report(&open_shell(), "-ml=1kB -wl=1B ./absent");
    assert_eq!(reasons(&report), ["ExitProcess"]);
    assert_contains(error(&report[0]), "absent");
}

#[test]
fn a_signal_ends_runagents_while_the_report_waits_for_a_reader() {
    let shell = open_shell();
    let (_reader, writer) = std::io::pipe().unwrap();
    let line = "exec runagents -sr=report /bin/true $(seq 100000)";
    let mut job = Job::start(shell.command(line).stdout(OwnedFd::from(writer)));
    shell.await_text("report", "TerminateReason");
    job.signal(Signal::SIGTERM);
    assert_eq!(job.await_exit().signal(), Some(libc::SIGTERM));
}

#[test]
fn limits_and_signals_work_while_the_controller_floods() {
    let shell = open_shell();
    shell.script("spinner", &format!("echo $$ > pid; {SPIN}"));
    let words = format!("--separator=/ --/ --controller -c yes '1W#' --/ {LINKS} -tl=0.2 spinner");
    let mut job = shell.start(&format!(
        "runagents -j -hr=1 -sr=report {words} --/ {LINKS} -c cat"
    ));
    let spinner = shell.await_pid("pid", 1);
    until(|| !procfs::is_alive(spinner));
    job.signal(Signal::SIGTERM);
    job.await_exit();
    assert_contains(&shell.read("report"), "TimeLimitExceeded");
}

/// Counts how often the first program's monitor wakes, in the time that the monitor of a single
/// idle program wakes 100 times. `others` are further groups for the command line.
fn count_wakeups(others: &str, prepare: impl FnOnce(&Shell, &Job, Pid)) -> u64 {
    let shell = open_shell();
    shell.script("first", "echo $PPID > $1; exec sleep 600");
    let start = |name, others| {
        let job = shell.start(&format!(
            "runagents -hr=1 --separator=/ --/ first {name} {others}"
        ));
        (job, shell.await_pid(name, 1))
    };
    let [(run, monitor), (baseline, alone)] = [start("monitor", others), start("alone", "")];
    prepare(&shell, &run, monitor);
    let wakeups = |monitor| {
        procfs::status(monitor, "voluntary_ctxt_switches")
            .parse::<u64>()
            .unwrap()
    };
    let before = [monitor, alone].map(wakeups);
    until(|| wakeups(alone) > before[1] + 100);
    let count = wakeups(monitor) - before[0];
    for mut job in [run, baseline] {
        job.signal(Signal::SIGTERM);
        job.signal(Signal::SIGCONT);
        job.await_exit();
    }
    count
}

#[test]
fn monitors_wake_less_often_with_many_programs_and_after_their_program_exits() {
    let in_crowd = count_wakeups(&"--/ /bin/sleep 600 ".repeat(63), |_, _, _| {});
    let when_over = count_wakeups("", |shell, run, monitor| {
        suspend(run.pid());
        shell.signal(procfs::children(monitor)[0], Signal::SIGKILL);
    });
    assert!(
        in_crowd < 50 && when_over < 50,
        "{in_crowd} and {when_over}"
    );
}
