//! Services and events for programs to read: JSON, and Prometheus's text format.

use std::fmt::Write;
use std::time::{Duration, SystemTime};

use super::status_rows::{ProcessSummary, StatusRow};
use crate::log::stamp::Stamp;
use crate::proto::{End, Event, State};
use crate::text::json::Value;
use crate::text::label_value;

/// To the nearest thousandth.
fn seconds(span: Duration) -> String {
    let milliseconds = (span.as_micros() + 500) / 1000;
    format!("{}.{:03}", milliseconds / 1000, milliseconds % 1000)
}

fn with_process(object: Value, process: ProcessSummary) -> Value {
    object
        .with("state", process.state.to_string())
        .with("pid", process.pid.map(Value::literal))
        .with("uptime", process.uptime.map(seconds).map(Value::literal))
}

/// One array, with an object on each line.
pub(crate) fn json(rows: &[StatusRow]) -> String {
    let mut lines = Vec::new();
    for row in rows {
        let last_exit = row.last_end.map(|end| match end {
            End::Code(code) => Value::object().with("code", Value::literal(code)),
            End::Signal(_) => Value::object().with("signal", end.to_string()),
        });
        let object = with_process(Value::object().with("name", &*row.name), row.main)
            .with("restarts", row.restarts.map(Value::literal))
            .with("last_exit", last_exit)
            .with("reason", row.reason.as_deref())
            .with("log", row.log.map(|log| with_process(Value::object(), log)));
        lines.push(object.to_string());
    }
    format!("[{}]\n", lines.join(",\n "))
}

pub(crate) fn time_of(event: &Event) -> String {
    Stamp::at(
        event
            .time
            .to_system_time()
            .unwrap_or(SystemTime::UNIX_EPOCH),
    )
    .to_rfc3339()
}

pub(crate) fn process_of(event: &Event) -> &'static str {
    if event.logger { "log" } else { "main" }
}

pub(crate) fn json_event(event: &Event) -> String {
    Value::object()
        .with("time", time_of(event))
        .with("name", &*event.name)
        .with("process", process_of(event))
        .with("state", event.state.to_string())
        .with("pid", event.pid.map(Value::literal))
        .with("reason", event.reason.as_deref())
        .to_string()
}

/// A service's samples of one metric: any further labels, and the value.
type Samples = fn(&StatusRow) -> Vec<(String, String)>;

const METRICS: [(&str, &str, &str, Samples); 6] = [
    (
        "up",
        "gauge",
        "1 if the service is up, or is a one-shot that is done.",
        |row| {
            vec![(
                String::new(),
                u8::from(row.main.state.is_ready()).to_string(),
            )]
        },
    ),
    (
        "state",
        "gauge",
        "1 for the state that the service is in, and 0 for the others.",
        |row| {
            let sample = |(state, name)| {
                (
                    format!(r#",state="{name}""#),
                    u8::from(row.main.state == state).to_string(),
                )
            };
            State::NAMED.map(sample).into()
        },
    ),
    (
        "restarts_total",
        "counter",
        "Starts of the main process since activation, after the first.",
        |row| {
            row.restarts
                .map(|count| (String::new(), count.to_string()))
                .into_iter()
                .collect()
        },
    ),
    (
        "start_time_seconds",
        "gauge",
        "When the running main process was started, in Unix time.",
        |row| {
            let since = row.main.started.and_then(|it| {
                it.to_system_time()?
                    .duration_since(SystemTime::UNIX_EPOCH)
                    .ok()
            });
            since
                .map(|since| (String::new(), seconds(since)))
                .into_iter()
                .collect()
        },
    ),
    (
        "log_up",
        "gauge",
        "1 if the service's logger runs and does not keep failing.",
        |row| {
            let Some(log) = row.log else {
                return Vec::new();
            };
            vec![(
                String::new(),
                u8::from(log.state == State::Up && !row.logger_keeps_failing).to_string(),
            )]
        },
    ),
    (
        "log_restarts_total",
        "counter",
        "Starts of the logger since activation, after the first.",
        |row| {
            row.log_restarts
                .map(|count| (String::new(), count.to_string()))
                .into_iter()
                .collect()
        },
    ),
];

pub(crate) fn prometheus(rows: &[StatusRow]) -> String {
    let mut out = String::new();
    for (metric, kind, help, samples) in METRICS {
        let _ = writeln!(
            out,
            "# HELP perp_service_{metric} {help}\n# TYPE perp_service_{metric} {kind}"
        );
        for row in rows {
            let service = label_value(&row.name);
            for (labels, value) in samples(row) {
                let _ = writeln!(
                    out,
                    r#"perp_service_{metric}{{service="{service}"{labels}}} {value}"#
                );
            }
        }
    }
    out
}
