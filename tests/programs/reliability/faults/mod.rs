//! Fault injection: strace makes one system call after another fail.
//!
//! A *scenario* drives a program through all kinds of work. It first runs without a fault, to list
//! the program's system calls, and then once for each *fault*, which is one of those calls failing
//! with one error. `errors.txt` lists the errors that each system call can return.

mod perpd;
mod tinylog;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::process::Command;
use std::thread;

use super::{Random, trial_size};
use crate::support::{Base, program, read};

const ERRORS: &str = include_str!("errors.txt");

/// The system calls that get no faults. Most fail only for invalid arguments, or never. If `brk` fails
/// there is no memory, which ends perpd. A real `close` closes the descriptor even when it fails,
/// which strace cannot simulate.
const INFALLIBLE: &str = "brk close exit_group geteuid getpid gettid getuid lseek rt_sigaction rt_sigprocmask rt_sigreturn sched_yield setitimer umask";

/// The errors from which a program must recover by itself. After any other error, a command may
/// have to be repeated.
const TRANSIENT_ERRORS: [&str; 6] = ["EAGAIN", "EINTR", "EMFILE", "ENFILE", "ENOBUFS", "ENOMEM"];

/// A system call that occurs more often than this gets only this many faults, evenly spread.
const MAX_FAULTS_PER_CALL: usize = 100;

#[derive(Clone, Debug)]
struct Fault {
    call: String,
    error: &'static str,
    /// Which call of this name fails, counting from 1.
    occurrence: usize,
}

impl Fault {
    /// True if the program must recover from this fault without help.
    fn is_transient(&self) -> bool {
        TRANSIENT_ERRORS.contains(&self.error)
    }
}

/// Returns a command that runs a program under strace, which writes to the file `trace`.
fn traced(base: &Base, name: &str, fault: Option<&Fault>) -> Command {
    let mut strace = base.command("strace");
    strace.args(["-D", "-qq", "-e", "signal=none", "-o", "trace"]);
    if let Some(Fault {
        call,
        error,
        occurrence,
    }) = fault
    {
        strace.arg(format!("-einject={call}:error={error}:when={occurrence}"));
    }
    strace.arg(program(name));
    strace
}

fn read_trace(base: &Base) -> String {
    read(base.scratch.path().join("trace"))
}

/// One system call in a trace.
#[derive(Debug)]
struct TracedCall<'a> {
    name: &'a str,
    line: &'a str,
    after_startup: bool,
}

/// Splits a trace into calls. Start-up ends at the first line that contains `startup_end`, and
/// begins again at each successful `execve`.
fn parse_trace<'a>(trace: &'a str, startup_end: &str) -> Vec<TracedCall<'a>> {
    let mut calls = Vec::new();
    let mut after_startup = false;
    for line in trace.lines() {
        let Some((name, _)) = line.split_once('(') else {
            continue;
        };
        if line.contains(startup_end) {
            after_startup = true;
        }
        calls.push(TracedCall {
            name,
            line,
            after_startup,
        });
        if name == "execve" && line.ends_with("= 0") {
            after_startup = false;
        }
    }
    calls
}

fn contains_word(words: &str, wanted: &str) -> bool {
    words.split(' ').any(|word| word == wanted)
}

fn can_inject_into(call: &str) -> bool {
    // musl gets all its memory from `mmap`, as glibc does from `brk`.
    let is_allocation = cfg!(target_env = "musl") && call == "mmap";
    !is_allocation && !contains_word(INFALLIBLE, call)
}

/// Returns the errors that `errors.txt` lists for a system call.
fn errors_of(call: &str) -> Vec<&'static str> {
    for line in ERRORS.lines().filter(|line| !line.starts_with('#')) {
        let Some((names, errors)) = line.split_once(": ") else {
            continue;
        };
        if contains_word(names, call) {
            return errors.split(' ').collect();
        }
    }
    panic!("errors.txt lists no errors for {call}");
}

/// Chooses the faults for a trace, so that each call after start-up fails with some error, and each
/// listed error is used at some call. The seed decides which error goes with which call.
fn plan_faults(trace: &str, startup_end: &str) -> Vec<Fault> {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    let mut targets: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    // The first call is the `execve` by which strace starts the program.
    for call in parse_trace(trace, startup_end).iter().skip(1) {
        let count = counts.entry(call.name).or_default();
        *count += 1;
        if call.after_startup && can_inject_into(call.name) {
            targets.entry(call.name).or_default().push(*count);
        }
    }

    let shift = Random::new().below(1000);
    let mut faults = Vec::new();
    for (call, occurrences) in targets {
        let errors = errors_of(call);
        let count = occurrences.len().min(MAX_FAULTS_PER_CALL).max(errors.len());
        for index in 0..count {
            faults.push(Fault {
                call: call.to_owned(),
                error: errors[(index + shift) % errors.len()],
                occurrence: occurrences[index * occurrences.len() / count],
            });
        }
    }
    faults
}

/// Runs a program under `traced`, and panics if the program misbehaves.
type Scenario = fn(&Base, Option<&Fault>);

/// The result of one run of a scenario with a fault.
enum FaultResult {
    /// The fault occurred after start-up, and the scenario passed.
    Survived,
    /// The fault never occurred, or occurred during start-up, where the program is allowed to exit.
    /// This happens because the sequence of calls varies from run to run.
    Missed,
    /// The scenario failed. The text describes the fault.
    Failed(String),
}

fn run_with_fault(scenario: Scenario, fault: &Fault, startup_end: &str) -> FaultResult {
    let base = Base::new();
    base.expect_orphans();
    let passed = catch_unwind(AssertUnwindSafe(|| scenario(&base, Some(fault)))).is_ok();
    let trace = read_trace(&base);
    let calls = parse_trace(&trace, startup_end);
    let injected = calls.iter().find(|call| call.line.contains("(INJECTED)"));
    match injected {
        Some(call) if !call.after_startup => FaultResult::Missed,
        _ if !passed => FaultResult::Failed(format!("{fault:?}: {injected:?}")),
        Some(_) => FaultResult::Survived,
        None => FaultResult::Missed,
    }
}

/// Runs the scenario once for each fault, on four threads.
fn run_with_faults(scenario: Scenario, faults: &[Fault], startup_end: &str) -> Vec<FaultResult> {
    let run = |fault| run_with_fault(scenario, fault, startup_end);
    thread::scope(|scope| {
        let mut workers = Vec::new();
        for share in faults.chunks(faults.len().div_ceil(4)) {
            workers.push(scope.spawn(move || share.iter().map(run).collect::<Vec<_>>()));
        }
        let mut results = Vec::new();
        for worker in workers {
            results.extend(worker.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
        results
    })
}

/// Traces the scenario without a fault, and then repeats it with faults planned from that trace:
/// a random eight of them, or all with `FULL=1`.
fn inject_each_fault(startup_end: &str, scenario: Scenario) {
    let base = Base::new();
    scenario(&base, None);
    let mut faults = plan_faults(&read_trace(&base), startup_end);
    let mut random = Random::new();
    for index in 0..faults.len() {
        faults.swap(index, random.below(index + 1));
    }
    faults.truncate(trial_size(8, usize::MAX));

    let mut survived = 0;
    let mut failures = Vec::new();
    for result in run_with_faults(scenario, &faults, startup_end) {
        match result {
            FaultResult::Survived => survived += 1,
            FaultResult::Missed => {}
            FaultResult::Failed(description) => failures.push(description),
        }
    }
    let kinds: BTreeSet<_> = faults.iter().map(|fault| &fault.call).collect();
    println!(
        "{survived} of {} faults occurred after start-up, in {} kinds of call",
        faults.len(),
        kinds.len()
    );
    assert!(failures.is_empty(), "{failures:#?}");
    assert!(survived > 0);
}
