//! Services and events for programs to read: JSON, and Prometheus's text format.

use std::fmt::{Display, Write};
use std::time::{Duration, SystemTime};

use super::survey::{Process, Row};
use crate::log::stamp::Stamp;
use crate::proto::{End, Event, State};
use crate::text::{json_string, label_value};

fn or_null(value: Option<impl Display>) -> String {
    value.map_or_else(|| "null".to_owned(), |value| value.to_string())
}

/// To the nearest thousandth.
fn seconds(span: Duration) -> String {
    let milliseconds = (span.as_micros() + 500) / 1000;
    format!("{}.{:03}", milliseconds / 1000, milliseconds % 1000)
}

fn process_members(Process { state, pid, uptime, .. }: Process) -> String {
    let uptime = or_null(uptime.map(seconds));
    format!(r#""state": "{state}", "pid": {}, "uptime": {uptime}"#, or_null(pid))
}

/// One array, with an object on each line.
pub(super) fn json(rows: &[Row]) -> String {
    let object = |row: &Row| {
        let last_exit = row.last_end.map(|end| match end {
            End::Code(code) => format!(r#"{{"code": {code}}}"#),
            End::Signal(_) => format!(r#"{{"signal": "{end}"}}"#),
        });
        format!(
            r#"{{"name": {}, {}, "restarts": {}, "last_exit": {}, "reason": {}, "log": {}}}"#,
            json_string(&row.name),
            process_members(row.main),
            or_null(row.restarts),
            or_null(last_exit),
            or_null(row.reason.as_ref().map(json_string)),
            or_null(row.log.map(|log| format!("{{{}}}", process_members(log)))),
        )
    };
    format!("[{}]\n", rows.iter().map(object).collect::<Vec<_>>().join(",\n "))
}

pub(super) fn time_of(event: &Event) -> String {
    Stamp::at(event.time.to_system_time().unwrap_or(SystemTime::UNIX_EPOCH)).to_rfc3339()
}

pub(super) fn process_of(event: &Event) -> &'static str {
    if event.logger { "log" } else { "main" }
}

pub(super) fn json_event(event: &Event) -> String {
    format!(
        r#"{{"time": "{}", "name": {}, "process": "{}", "state": "{}", "pid": {}, "reason": {}}}"#,
        time_of(event),
        json_string(&event.name),
        process_of(event),
        event.state,
        or_null(event.pid),
        or_null(event.reason.as_ref().map(json_string)),
    )
}

/// A service's samples of one metric: any further labels, and the value.
type Samples = fn(&Row) -> Vec<(String, String)>;

const METRICS: [(&str, &str, &str, Samples); 4] = [
    ("up", "gauge", "1 if the service is up, or is a one-shot that is done.", |row| {
        vec![(String::new(), u8::from(row.main.state.is_ready()).to_string())]
    }),
    ("state", "gauge", "1 for the state that the service is in, and 0 for the others.", |row| {
        let sample =
            |(state, name)| (format!(r#",state="{name}""#), u8::from(row.main.state == state).to_string());
        State::NAMED.map(sample).into()
    }),
    ("restarts_total", "counter", "Starts of the main process since activation, after the first.", |row| {
        row.restarts.map(|count| (String::new(), count.to_string())).into_iter().collect()
    }),
    ("start_time_seconds", "gauge", "When the running main process was started, in Unix time.", |row| {
        let since =
            row.main.started.and_then(|it| it.to_system_time()?.duration_since(SystemTime::UNIX_EPOCH).ok());
        since.map(|since| (String::new(), seconds(since))).into_iter().collect()
    }),
];

pub(super) fn prometheus(rows: &[Row]) -> String {
    let mut out = String::new();
    for (metric, kind, help, samples) in METRICS {
        let _ = writeln!(out, "# HELP perp_service_{metric} {help}\n# TYPE perp_service_{metric} {kind}");
        for row in rows {
            let service = label_value(&row.name);
            for (labels, value) in samples(row) {
                let _ = writeln!(out, r#"perp_service_{metric}{{service="{service}"{labels}}} {value}"#);
            }
        }
    }
    out
}
