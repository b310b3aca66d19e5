//! One system call after another is made to fail, by strace, in a run that goes through all kinds of work.

mod perpd;
mod tinylog;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::process::Command;
use std::thread;

use super::{Random, trial_size};
use crate::support::{Base, program, read};

const ERRORS: &str = include_str!("errors.txt");

/// These fail only for bad arguments, or not at all. Without `brk` there is no memory, and that ends perpd.
/// `close` closes whatever it returns, which strace cannot play.
const INFALLIBLE: &str = "brk close exit_group geteuid getpid gettid getuid lseek rt_sigaction rt_sigprocmask rt_sigreturn sched_yield setitimer umask";

/// After these the programs are to recover by themselves. After others, an order may have to be repeated.
const TRANSIENT_ERRORS: [&str; 6] = ["EAGAIN", "EINTR", "EMFILE", "ENFILE", "ENOBUFS", "ENOMEM"];

/// A call that is made more often is failed at so many places, evenly spread.
const MAX_FAULTS_PER_CALL: usize = 100;

#[derive(Clone, Debug)]
struct Fault {
    call: String,
    error: &'static str,
    /// It is this call of its kind, counting from 1.
    occurrence: usize,
}

fn traced(base: &Base, name: &str, fault: Option<&Fault>) -> Command {
    let mut strace = base.command("strace");
    strace.args(["-D", "-qq", "-e", "signal=none", "-o", "trace"]);
    strace.args(fault.map(|it| {
        format!(
            "-einject={}:error={}:when={}",
            it.call, it.error, it.occurrence
        )
    }));
    strace.arg(program(name));
    strace
}

/// The calls of a trace, each with whether the program was through its start-up, which `startup_end` ends.
fn calls<'a>(
    trace: &'a str,
    startup_end: &'a str,
) -> impl Iterator<Item = (&'a str, &'a str, bool)> {
    let mut after_startup = false;
    trace.lines().filter_map(move |line| {
        let (call, _) = line.split_once('(')?;
        after_startup |= line.contains(startup_end);
        let entry = (call, line, after_startup);
        after_startup &= !(call == "execve" && line.ends_with("= 0"));
        Some(entry)
    })
}

/// Every place with some error, and every error at some place. The seed says which meets which.
fn faults(trace: &str, startup_end: &str) -> Vec<Fault> {
    let mut places: BTreeMap<_, (usize, Vec<usize>)> = BTreeMap::new();
    for (call, _, after_startup) in calls(trace, startup_end).skip(1) {
        let (count, places) = places.entry(call).or_default();
        *count += 1;
        places.extend(after_startup.then_some(*count));
    }
    let is_among = |names: &str, call: &str| names.split(' ').any(|name| name == call);
    places.retain(|call, (_, places)| !places.is_empty() && !is_among(INFALLIBLE, call));
    // musl has all its memory from this, as glibc has from `brk`.
    places.retain(|&call, _| !(cfg!(target_env = "musl") && call == "mmap"));
    let shift = Random::new().below(1000);
    let of_call = |(call, (_, places)): (&str, (_, Vec<_>))| {
        let (_, errors) = ERRORS
            .lines()
            .filter(|line| !line.starts_with('#'))
            .filter_map(|line| line.split_once(": "))
            .find(|(names, _)| is_among(names, call))
            .unwrap_or_else(|| panic!("no errors are listed for {call}"));
        let errors: Vec<_> = errors.split(' ').collect();
        let count = places.len().min(MAX_FAULTS_PER_CALL).max(errors.len());
        let fault = |index: usize| Fault {
            call: call.to_owned(),
            error: errors[(index + shift) % errors.len()],
            occurrence: places[index * places.len() / count],
        };
        (0..count).map(fault).collect::<Vec<_>>()
    };
    places.into_iter().flat_map(of_call).collect()
}

/// A fault that falls into a start-up may end the program.
fn inject_each_fault(startup_end: &str, run: fn(&Base, Option<&Fault>)) {
    let trace_of = |base: &Base| read(base.scratch.path().join("trace"));
    let base = Base::new();
    run(&base, None);
    let (mut faults, mut random) = (faults(&trace_of(&base), startup_end), Random::new());
    (0..faults.len()).for_each(|occurrence| faults.swap(occurrence, random.below(occurrence + 1)));
    faults.truncate(trial_size(8, usize::MAX));
    let try_one = |fault: &Fault| {
        let base = Base::new();
        base.expect_orphans();
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&base, Some(fault))));
        let trace = trace_of(&base);
        match (
            outcome,
            calls(&trace, startup_end).find(|(_, line, _)| line.contains("(INJECTED)")),
        ) {
            (Ok(()), hit) => Ok(hit.is_some_and(|(_, _, after_startup)| after_startup)),
            (Err(_), Some((_, _, false))) => Ok(false),
            (Err(_), hit) => Err(format!("{fault:?}: {hit:?}")),
        }
    };
    let outcomes: Vec<_> = thread::scope(|scope| {
        let shares = faults
            .chunks(faults.len().div_ceil(4))
            .map(|share| scope.spawn(|| share.iter().map(try_one).collect::<Vec<_>>()));
        shares
            .collect::<Vec<_>>()
            .into_iter()
            .flat_map(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    });
    let (hits, kinds) = (
        outcomes.iter().filter(|it| **it == Ok(true)).count(),
        faults
            .iter()
            .map(|it| &it.call)
            .collect::<std::collections::BTreeSet<_>>(),
    );
    println!(
        "{hits} faults of {} struck after start-up, in {} kinds of call",
        faults.len(),
        kinds.len()
    );
    assert_eq!(
        outcomes
            .into_iter()
            .filter_map(Result::err)
            .collect::<Vec<_>>(),
        [""; 0]
    );
    assert!(hits > 0);
}
