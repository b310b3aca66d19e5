//! `status`: a table for people.

use std::ffi::OsString;
use std::io::{self, IsTerminal};

use super::{SharedOptions, enter};
use crate::cli;
use crate::cli::{Exit, Outcome};
use crate::sys::environment;
use crate::tools::common::colours::Severity;
use crate::tools::common::query::StatusQuery;
use crate::tools::common::status_rows::{StatusRow, status_table};

const STATE_COLUMN: usize = 1;

pub(crate) const USAGE: &str = "perpctl status [options] [sv ...]";

pub(crate) const NOTES: &str = "\
It exits 1 if a service has failed, or is wanted up and is not ready. The table
is for people; 'perpstat --json' is for programs.

Examples:
  perpctl status
  perpctl status web db > /dev/null || echo unhealthy";

pub(crate) fn run(named: &[OsString], shared: &SharedOptions) -> Outcome {
    let daemon = enter(shared)?;
    let status_table = status_table(&mut StatusQuery::new(&daemon)?, named.iter())?;
    let has_invalid_operands = !status_table.invalid_operands.is_empty();
    let rows = status_table.report_invalid_operands();
    if !rows.is_empty() || !has_invalid_operands {
        let is_plain = environment::non_empty("NO_COLOR").is_some()
            || environment::non_empty("TERM").is_some_and(|it| it == "dumb");
        cli::print(table(&rows, !is_plain && io::stdout().is_terminal()).as_bytes())?;
    }
    Ok(match (has_invalid_operands, rows.iter().any(|row| row.is_unhealthy)) {
        (true, _) => Exit::System,
        (false, true) => Exit::No,
        (false, false) => Exit::Success,
    })
}

fn table(rows: &[StatusRow], is_coloured: bool) -> String {
    let heading = (
        StatusRow::HEADINGS.map(str::to_owned),
        "REASON".to_owned(),
        Severity::Plain,
    );
    let body = rows
        .iter()
        .map(|row| (row.cells(), row.reason_text(), Severity::of(row.main.state)));
    let lines: Vec<_> = [heading].into_iter().chain(body).collect();
    let widths: [usize; 6] = std::array::from_fn(|column| {
        lines
            .iter()
            .map(|(cells, ..)| cells[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    let mut out = String::new();
    for (cells, reason_text, severity) in &lines {
        let mut line = String::new();
        for (column, (cell, width)) in cells.iter().zip(widths).enumerate() {
            line += &match severity
                .code()
                .filter(|_| is_coloured && column == STATE_COLUMN)
            {
                Some(code) => format!("\x1b[{code}m{cell:width$}\x1b[0m  "),
                None => format!("{cell:width$}  "),
            };
        }
        out += (line + reason_text).trim_end();
        out.push('\n');
    }
    out
}
