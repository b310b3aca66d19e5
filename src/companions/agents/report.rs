//! The report, as JSON or as text.

use std::ffi::{OsStr, OsString};
use std::time::Duration;
use std::{env, iter};

use nix::sys::signal::Signal;

use super::command_line::{Group, Plan};
use super::limits::Verdict;
use super::program_state::{Fate, Seat};
use crate::sys::process::Exit;
use crate::text::escaped;
use crate::text::json::Value;

pub(super) fn write(plan: &Plan, seats: &[Seat]) -> String {
    let records = plan
        .programs
        .iter()
        .zip(seats)
        .map(|(group, seat)| record(group, seat));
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

fn record(group: &Group, seat: &Seat) -> Value {
    let (settings, fate, totals) = (&group.settings, &seat.fate, &seat.clocks.totals);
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
    let load = totals.user.div_duration_f64(
        fate.ended
            .unwrap_or_default()
            .0
            .max(Duration::from_micros(1)),
    );
    let directory = settings
        .directory
        .clone()
        .or_else(|| env::current_dir().ok().map(OsString::from));
    let directory = text(&directory.unwrap_or_default());
    let result = Value::object()
        .with("Time", seconds(totals.user))
        .with("WallClockTime", seconds(fate.ended.unwrap_or_default().0))
        .with("Memory", totals.peak_memory)
        .with("BytesWritten", totals.written)
        .with("KernelTime", seconds(totals.kernel))
        .with("ProcessorLoad", Value::literal(format_args!("{load:.6}")));
    let [stdin, stdout, stderr] = settings
        .redirects
        .each_ref()
        .map(|all| Value::Array(all.iter().map(|it| text(&it.typed)).collect()));
    let (code, status) = match fate.exit {
        Some(Exit::Code(code)) => (code, code.to_string()),
        Some(signal) => (0, signal.to_string()),
        None => (0, "0".into()),
    };
    let errors = fate
        .errors
        .iter()
        .map(String::as_str)
        .chain(fate.errors.is_empty().then_some("<none>"));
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
        .with("TerminateReason", reason(fate, limits.written.is_some()))
        .with("ExitCode", u64::from(code))
        .with("ExitStatus", status)
        .with(
            "SpawnerError",
            Value::Array(errors.map(Value::from).collect()),
        )
}

fn reason(fate: &Fate, limits_writes: bool) -> &'static str {
    match (fate.verdict, fate.exit) {
        (Some(Verdict::Time), _) => "TimeLimitExceeded",
        (Some(Verdict::Idleness), _) => "IdleTimeLimitExceeded",
        (Some(Verdict::Memory), _) => "MemoryLimitExceeded",
        (Some(Verdict::Written), _) => "WriteLimitExceeded",
        (Some(Verdict::Created), _) => "ProcessesCountLimitExceeded",
        (Some(Verdict::Active), _) => "ActiveProcessesCountLimitExceeded",
        // Whatever else was meant for it, it had ended first.
        (_, Some(Exit::Code(_))) | (None, None) => "ExitProcess",
        (Some(_), Some(Exit::Signal(signal))) if signal != Signal::SIGKILL => "AbnormalExitProcess",
        (Some(Verdict::ByController), _) => "TerminatedByController",
        (None, Some(Exit::Signal(signal))) if limits_writes && signal == Signal::SIGXFSZ => {
            "WriteLimitExceeded"
        }
        (Some(Verdict::Abandoned), _) | (None, Some(Exit::Signal(_))) => "AbnormalExitProcess",
    }
}

fn seconds(time: Duration) -> Value {
    Value::literal(time.as_nanos() as f64 / 1e9)
}

fn text(text: &OsStr) -> Value {
    text.into()
}

/// A line for each value, under its key and those of the objects around it.
fn as_text(key: &str, value: &Value) -> String {
    match value {
        Value::Literal(word) | Value::Text(word) => {
            format!(
                "{}\n",
                format!("{:29}{}", format!("{key}:"), escaped(word)).trim_end()
            )
        }
        Value::Array(items) => items.iter().map(|item| as_text(key, item)).collect(),
        Value::Object(members) => {
            let path = |inner| {
                iter::once(key)
                    .filter(|key| !key.is_empty())
                    .chain([inner])
                    .collect::<Vec<_>>()
            };
            members
                .iter()
                .map(|(inner, value)| as_text(&path(inner).join("."), value))
                .collect()
        }
    }
}
