//! The output formats for programs: JSON for services and events, and Prometheus's text format for
//! metrics. Later releases keep the names of the members, metrics and labels.

use std::fmt::Write;
use std::time::{Duration, SystemTime};

use super::status_rows::{ProcessSummary, StatusRow};
use crate::log::stamp::Stamp;
use crate::proto::{End, Event, State};
use crate::text::json::Value;
use crate::text::label_value;

/// Formats a duration in seconds, rounded to three decimals.
fn seconds(span: Duration) -> String {
    let milliseconds = (span.as_micros() + 500) / 1000;
    format!("{}.{:03}", milliseconds / 1000, milliseconds % 1000)
}

/// Adds the members that describe a process to a JSON object.
fn with_process(object: Value, process: ProcessSummary) -> Value {
    object
        .with("state", process.state.to_string())
        .with("pid", process.pid.map(Value::literal))
        .with("uptime", process.uptime.map(seconds).map(Value::literal))
}

/// Formats the services as one JSON array, with an object on each line.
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
    let time = event
        .time
        .to_system_time()
        .unwrap_or(SystemTime::UNIX_EPOCH);
    Stamp::at(time).to_rfc3339()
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

/// A Prometheus metric. Its full name is `perp_service_` followed by `name`.
struct Metric {
    name: &'static str,
    kind: &'static str,
    help: &'static str,
    /// Returns the samples for one service. There is none if the metric does not apply to it.
    samples: fn(&StatusRow) -> Vec<MetricSample>,
}

struct MetricSample {
    /// The labels after `service`, each with a comma before it.
    extra_labels: String,
    value: String,
}

const METRICS: [Metric; 6] = [
    Metric {
        name: "up",
        kind: "gauge",
        help: "1 if the service is up, or is a one-shot that is done.",
        samples: |row| single_sample(Some(u8::from(row.main.state.is_ready()))),
    },
    Metric {
        name: "state",
        kind: "gauge",
        help: "1 for the state that the service is in, and 0 for the others.",
        samples: state_samples,
    },
    Metric {
        name: "restarts_total",
        kind: "counter",
        help: "Starts of the main process since activation, after the first.",
        samples: |row| single_sample(row.restarts),
    },
    Metric {
        name: "start_time_seconds",
        kind: "gauge",
        help: "When the running main process was started, in Unix time.",
        samples: |row| single_sample(start_time(row).map(seconds)),
    },
    Metric {
        name: "log_up",
        kind: "gauge",
        help: "1 if the service's logger runs and does not keep failing.",
        samples: |row| single_sample(is_logger_up(row).map(u8::from)),
    },
    Metric {
        name: "log_restarts_total",
        kind: "counter",
        help: "Starts of the logger since activation, after the first.",
        samples: |row| single_sample(row.log_restarts),
    },
];

/// Returns one sample with no extra labels, or none if there is no value.
fn single_sample(value: Option<impl ToString>) -> Vec<MetricSample> {
    match value {
        Some(value) => vec![MetricSample {
            extra_labels: String::new(),
            value: value.to_string(),
        }],
        None => Vec::new(),
    }
}

fn state_samples(row: &StatusRow) -> Vec<MetricSample> {
    let mut samples = Vec::new();
    for (state, name) in State::NAMED {
        samples.push(MetricSample {
            extra_labels: format!(r#",state="{name}""#),
            value: u8::from(row.main.state == state).to_string(),
        });
    }
    samples
}

/// Returns the Unix time at which the main process was started, if it runs.
fn start_time(row: &StatusRow) -> Option<Duration> {
    let started = row.main.started?.to_system_time()?;
    started.duration_since(SystemTime::UNIX_EPOCH).ok()
}

/// Returns `None` for a service that has no logger.
fn is_logger_up(row: &StatusRow) -> Option<bool> {
    Some(row.log?.state == State::Up && !row.logger_keeps_failing)
}

pub(crate) fn prometheus(rows: &[StatusRow]) -> String {
    let mut out = String::new();
    for Metric {
        name,
        kind,
        help,
        samples,
    } in METRICS
    {
        // Writing to a string cannot fail.
        let _ = writeln!(
            out,
            "# HELP perp_service_{name} {help}\n# TYPE perp_service_{name} {kind}"
        );
        for row in rows {
            let service = label_value(&row.name);
            for MetricSample {
                extra_labels,
                value,
            } in samples(row)
            {
                let _ = writeln!(
                    out,
                    r#"perp_service_{name}{{service="{service}"{extra_labels}}} {value}"#
                );
            }
        }
    }
    out
}
