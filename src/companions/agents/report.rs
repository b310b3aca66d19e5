//! Formats the final report, as JSON or as text. Contest judges parse it, so its keys are fixed.

use std::env;
use std::ffi::{OsStr, OsString};
use std::time::Duration;

use nix::sys::signal::Signal;

use super::command_line::{ProgramGroup, RunPlan};
use super::limits::{KillReason, Limits};
use super::program_state::{ProgramState, RunResult};
use crate::sys::process::Exit;
use crate::text::escaped;
use crate::text::json::Value;

pub(super) fn write(plan: &RunPlan, programs: &[ProgramState]) -> String {
    let records = plan
        .programs
        .iter()
        .zip(programs)
        .map(|(group, state)| record(group, state));
    if plan.reporting.is_json {
        let lines: Vec<_> = records.map(|record| record.to_string()).collect();
        format!("[\n{}\n]\n", lines.join(",\n"))
    } else {
        records
            .map(|record| as_text("", &record))
            .collect::<Vec<_>>()
            .join("\n")
    }
}

/// Builds the report of one program.
fn record(group: &ProgramGroup, state: &ProgramState) -> Value {
    let settings = &group.settings;
    let outcome = &state.outcome;
    let usage = &state.tracker.usage;
    let limits = &settings.limits;
    let given = [
        ("Time", limits.processor.map(seconds)),
        ("WallClockTime", limits.deadline.map(seconds)),
        ("Memory", limits.memory.map(Value::from)),
        ("IOBytes", limits.written.map(Value::from)),
        ("IdlenessTime", limits.idleness.map(seconds)),
        (
            "IdlenessProcessorLoad",
            Some(Value::literal(limits.idle_percent)),
        ),
    ];
    let given = given
        .into_iter()
        .filter_map(|(key, value)| Some((key.to_owned(), value?)));
    let wall_clock = outcome.ended.unwrap_or_default().0;
    let load = usage
        .user
        .div_duration_f64(wall_clock.max(Duration::from_micros(1)));
    let directory = settings
        .directory
        .clone()
        .or_else(|| env::current_dir().ok().map(OsString::from));
    let directory = text(&directory.unwrap_or_default());
    let result = Value::object()
        .with("Time", seconds(usage.user))
        .with("WallClockTime", seconds(wall_clock))
        .with("Memory", usage.peak_memory)
        .with("BytesWritten", usage.written)
        .with("KernelTime", seconds(usage.kernel))
        .with("ProcessorLoad", Value::literal(format_args!("{load:.6}")));
    let [stdin, stdout, stderr] = settings
        .redirects
        .each_ref()
        .map(|all| Value::Array(all.iter().map(|redirect| text(&redirect.typed)).collect()));
    let (code, status) = match outcome.exit {
        Some(Exit::Code(code)) => (code, code.to_string()),
        Some(signal) => (0, signal.to_string()),
        None => (0, "0".into()),
    };
    let mut errors: Vec<_> = outcome
        .errors
        .iter()
        .map(|error| Value::from(error.as_str()))
        .collect();
    if errors.is_empty() {
        errors.push(Value::from("<none>"));
    }
    Value::object()
        .with("Application", text(&group.program))
        .with(
            "Arguments",
            Value::Array(group.arguments.iter().map(|word| text(word)).collect()),
        )
        .with("Limit", Value::Object(given.collect()))
        .with(
            "Options",
            Value::object().with("SearchInPath", Value::literal(settings.searches_path)),
        )
        .with("WorkingDirectory", directory)
        .with("Result", result)
        .with("StdIn", stdin)
        .with("StdOut", stdout)
        .with("StdErr", stderr)
        .with("CreateProcessMethod", "CreateProcess")
        .with(
            "UserName",
            text(settings.user.as_deref().unwrap_or_default()),
        )
        .with("TerminateReason", terminate_reason(outcome, limits))
        .with("ExitCode", u64::from(code))
        .with("ExitStatus", status)
        .with("SpawnerError", Value::Array(errors))
}

fn terminate_reason(outcome: &RunResult, limits: &Limits) -> &'static str {
    match (outcome.kill_reason, outcome.exit) {
        (Some(KillReason::Time), _) => "TimeLimitExceeded",
        (Some(KillReason::Idleness), _) => "IdleTimeLimitExceeded",
        (Some(KillReason::Memory), _) => "MemoryLimitExceeded",
        (Some(KillReason::Written), _) => "WriteLimitExceeded",
        (Some(KillReason::Created), _) => "ProcessesCountLimitExceeded",
        (Some(KillReason::Active), _) => "ActiveProcessesCountLimitExceeded",
        // The program exited by itself before runagents could kill it.
        (_, Some(Exit::Code(_))) | (None, None) => "ExitProcess",
        (Some(_), Some(Exit::Signal(signal))) if signal != Signal::SIGKILL => "AbnormalExitProcess",
        (Some(KillReason::ByController), _) => "TerminatedByController",
        (None, Some(Exit::Signal(signal)))
            if limits.written.is_some() && signal == Signal::SIGXFSZ =>
        {
            "WriteLimitExceeded"
        }
        (Some(KillReason::Aborted), _) | (None, Some(Exit::Signal(_))) => "AbnormalExitProcess",
    }
}

fn seconds(time: Duration) -> Value {
    Value::literal(time.as_nanos() as f64 / 1e9)
}

fn text(text: &OsStr) -> Value {
    text.into()
}

/// Formats one line for each value. A nested value's key is a dotted path, such as `Limit.Time`.
fn as_text(key: &str, value: &Value) -> String {
    match value {
        Value::Literal(word) | Value::Text(word) => {
            let line = format!("{:29}{}", format!("{key}:"), escaped(word));
            format!("{}\n", line.trim_end())
        }
        Value::Array(items) => items.iter().map(|item| as_text(key, item)).collect(),
        Value::Object(members) => {
            let mut lines = String::new();
            for (inner, value) in members {
                let path = if key.is_empty() {
                    inner.clone()
                } else {
                    format!("{key}.{inner}")
                };
                lines += &as_text(&path, value);
            }
            lines
        }
    }
}
