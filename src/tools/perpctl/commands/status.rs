//! `perpctl status`: prints a table of the services' states, for people to read, or
//! the same as JSON. `perpctl list` is another name for it.

use std::io::{self, IsTerminal};

use clap::Args;

use super::selection::Services;
use super::{SharedOptions, enter};
use crate::cli;
use crate::cli::{CliResult, Exit};
use crate::sys::environment;
use crate::tools::common::colours::{ColourMode, Severity};
use crate::tools::common::formats;
use crate::tools::common::query::StatusQuery;
use crate::tools::common::status_rows::{StatusRow, status_table};

const STATE_COLUMN: usize = 1;

pub(crate) const USAGE: &str = "perpctl status [options] [sv ...]";

pub(crate) const NOTES: &str = "\
With no service named, it shows them all. It exits 1 if a service has failed, or
is wanted up and is not ready. The table is for people; --json is for programs.

Examples:
  perpctl status
  perpctl status --json 'web*'
  perpctl status web db > /dev/null || echo unhealthy";

pub(crate) const LIST_USAGE: &str = "perpctl list [options] [sv ...]";

pub(crate) const LIST_NOTES: &str = "\
This is another name for 'perpctl status', with the same output and exit codes.

Examples:
  perpctl list
  perpctl list --json";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Print one JSON array, as 'perpstat --json' does
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    services: Services,
}

pub(crate) fn run(arguments: &Arguments, shared: &SharedOptions) -> CliResult {
    let daemon = enter(shared)?;
    let mut query = StatusQuery::new(&daemon)?;
    let named = arguments.services.names_unless_all(Some(&mut query))?;
    let table = status_table(&mut query, &named)?;
    let has_invalid_operands = !table.invalid_operands.is_empty();
    let rows = table.report_invalid_operands();
    if arguments.json {
        cli::print(formats::json(&rows).as_bytes())?;
    } else if !rows.is_empty() || !has_invalid_operands {
        cli::print(render(&rows, colour_mode()).as_bytes())?;
    }
    if has_invalid_operands {
        Ok(Exit::System)
    } else if rows.iter().any(|row| row.is_unhealthy) {
        Ok(Exit::Negative)
    } else {
        Ok(Exit::Success)
    }
}

fn colour_mode() -> ColourMode {
    let is_dumb_terminal = environment::non_empty("TERM").is_some_and(|term| term == "dumb");
    match ColourMode::from_environment() {
        ColourMode::Coloured if !is_dumb_terminal && io::stdout().is_terminal() => {
            ColourMode::Coloured
        }
        _ => ColourMode::Monochrome,
    }
}

/// The heading or a row of the table, before its cells are padded.
struct TableLine {
    cells: [String; 6],
    /// The last column, which is not padded.
    reason: String,
    /// The SGR parameter for the colour of the state, if it has one.
    state_colour: Option<u8>,
}

fn render(rows: &[StatusRow], colour_mode: ColourMode) -> String {
    let mut lines = vec![TableLine {
        cells: StatusRow::HEADINGS.map(str::to_owned),
        reason: "REASON".to_owned(),
        state_colour: None,
    }];
    for row in rows {
        let state_colour = match colour_mode {
            ColourMode::Coloured => Severity::of(row.main.state).code(),
            ColourMode::Monochrome => None,
        };
        lines.push(TableLine {
            cells: row.cells(),
            reason: row.reason_text(),
            state_colour,
        });
    }
    let mut widths = [0; 6];
    for line in &lines {
        for (width, cell) in widths.iter_mut().zip(&line.cells) {
            *width = cell.chars().count().max(*width);
        }
    }
    let mut out = String::new();
    for line in &lines {
        let mut text = String::new();
        for (column, (cell, width)) in line.cells.iter().zip(widths).enumerate() {
            if column == STATE_COLUMN
                && let Some(code) = line.state_colour
            {
                text += &format!("\x1b[{code}m{cell:width$}\x1b[0m  ");
            } else {
                text += &format!("{cell:width$}  ");
            }
        }
        text += &line.reason;
        out += text.trim_end();
        out.push('\n');
    }
    out
}
