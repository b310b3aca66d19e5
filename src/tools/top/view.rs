//! Draws perptop's screen: a title, the table of services, the details and the log of the selected
//! service, and a footer. The layout is made for 80 by 24, and grows with the terminal.

use std::collections::VecDeque;

use ratatui::Frame;
use ratatui::layout::{Alignment, Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{self, Block, Borders, Cell, Paragraph, Table, Wrap};

use super::app::App;
use super::load::{HISTORY_LEN, Load};
use crate::log::colour::{Colours, for_display};
use crate::text::escaped;
use crate::tools::OrDash;
use crate::tools::common::colours::{ColourMode, Severity};
use crate::tools::common::status_rows::StatusRow;

const KEYS: &str = "↑↓ select   s start   x stop   r restart   / filter   q quit";
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// A column of the table, other than the first, which has the name.
struct Column {
    heading: &'static str,
    width: u16,
    alignment: Alignment,
}

impl Column {
    const fn new(heading: &'static str, width: u16, alignment: Alignment) -> Self {
        Self {
            heading,
            width,
            alignment,
        }
    }
}

/// The columns without a heading show the history of the value on their left.
const COLUMNS: [Column; 8] = [
    Column::new("STATE", 9, Alignment::Left),
    Column::new("PID", 7, Alignment::Right),
    Column::new("UPTIME", 7, Alignment::Right),
    Column::new("RESTARTS", 8, Alignment::Right),
    Column::new("CPU", 4, Alignment::Right),
    Column::new("", HISTORY_LEN as u16, Alignment::Left),
    Column::new("MEM", 5, Alignment::Right),
    Column::new("", HISTORY_LEN as u16, Alignment::Left),
];

const MIN_NAME_WIDTH: u16 = 12;
const MAX_NAME_WIDTH: u16 = 255;

pub(super) fn draw(frame: &mut Frame, app: &mut App) {
    // The table gets the lines that it needs, up to three fifths of the screen. The details get the
    // rest.
    let row_count = u16::try_from(app.rows.len()).unwrap_or(u16::MAX);
    let max_table_height = (frame.area().height / 5 * 3).max(2);
    let table_height = row_count.saturating_add(1).min(max_table_height);
    let [title, table, detail, footer] = Layout::vertical([
        Constraint::Length(1),
        Constraint::Length(table_height),
        Constraint::Fill(1),
        Constraint::Length(1),
    ])
    .areas(frame.area());
    draw_title(frame, title, app);
    draw_table(frame, table, app);
    draw_detail(frame, detail, app);
    frame.render_widget(footer_line(app), footer);
}

fn colour(app: &App, severity: Severity) -> Style {
    match severity {
        _ if app.colour_mode == ColourMode::Monochrome => Style::new(),
        Severity::Plain => Style::new(),
        Severity::Good => Style::new().fg(Color::Green),
        Severity::Transitional => Style::new().fg(Color::Yellow),
        Severity::Bad => Style::new().fg(Color::Red),
    }
}

fn draw_title(frame: &mut Frame, area: Rect, app: &App) {
    let ready = app
        .rows
        .iter()
        .filter(|row| row.main.state.is_ready())
        .count();
    let unhealthy = app.rows.iter().filter(|row| row.is_unhealthy).count();
    let mut counts = vec![Span::raw(format!("  {ready} of {} ready", app.rows.len()))];
    if unhealthy > 0 {
        counts.push(Span::styled(
            format!(", {unhealthy} not as wanted"),
            colour(app, Severity::Bad),
        ));
    }
    let counts = Line::from(counts);
    let [left, right] = Layout::horizontal([
        Constraint::Fill(1),
        Constraint::Length(counts.width() as u16),
    ])
    .areas(area);
    frame.render_widget(
        Line::from(vec!["perptop ".bold(), Span::raw(&app.base)]),
        left,
    );
    frame.render_widget(counts, right);
}

fn draw_table(frame: &mut Frame, area: Rect, app: &mut App) {
    let visible = app.scroll_to_cursor(area.height.saturating_sub(1).into());

    // On a narrow terminal, columns are dropped from the right.
    let mut columns = Vec::new();
    let mut columns_width = 0;
    for column in &COLUMNS {
        let width_with_gap = column.width + 1;
        if MIN_NAME_WIDTH + columns_width + width_with_gap > area.width {
            break;
        }
        columns_width += width_with_gap;
        columns.push(column);
    }
    let longest_name = app.rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    let wanted_width = longest_name.clamp(MIN_NAME_WIDTH.into(), MAX_NAME_WIDTH.into()) as u16;
    let name_width = wanted_width.min(area.width.saturating_sub(columns_width));

    let table_row = |name: String, values: [Line<'static>; 8]| {
        let mut cells = vec![Cell::new(shortened(name, name_width.into()))];
        for (column, value) in columns.iter().zip(values) {
            cells.push(Cell::new(value.alignment(column.alignment)));
        }
        widgets::Row::new(cells)
    };
    let mut rows = Vec::new();
    for position in visible {
        let Some(row) = app
            .matching
            .get(position)
            .and_then(|&index| app.rows.get(index))
        else {
            continue;
        };
        let name = escaped(&row.name).to_string();
        let values = column_values(app, row);
        if position == app.cursor {
            let unstyled = values.map(|value| value.style(Style::new()));
            rows.push(table_row(name, unstyled).reversed());
        } else {
            rows.push(table_row(name, values));
        }
    }
    let headings = COLUMNS.map(|column| Line::raw(column.heading));
    let heading = table_row("SERVICE".to_owned(), headings).bold();
    let mut widths = vec![Constraint::Length(name_width)];
    for column in &columns {
        widths.push(Constraint::Length(column.width));
    }
    frame.render_widget(Table::new(rows, widths).header(heading), area);
}

/// Returns a service's value for each of [`COLUMNS`].
fn column_values(app: &App, row: &StatusRow) -> [Line<'static>; 8] {
    let [_name, state, pid, uptime, restarts, _last_exit] = row.cells();
    let unmeasured = Load::default();
    let load = app.loads.0.get(&row.name).unwrap_or(&unmeasured);
    let processor = load.processor.back().map(|percent| format!("{percent}%"));
    let memory = load.resident_bytes.back().map(|&bytes| size(bytes));
    // A steady size is drawn at half height, so that both growth and shrinking show.
    let memory_scale = load.resident_bytes.front().map_or(0, |oldest| 2 * oldest);
    [
        Line::styled(state, colour(app, Severity::of(row.main.state))),
        Line::raw(pid),
        Line::raw(uptime),
        Line::raw(restarts),
        Line::raw(OrDash(processor).to_string()),
        Line::raw(bars(&load.processor, 100)).dim(),
        Line::raw(OrDash(memory).to_string()),
        Line::raw(bars(&load.resident_bytes, memory_scale)).dim(),
    ]
}

/// Shortens a name to `width` by cutting out its middle, because similar names differ at one end.
fn shortened(name: String, width: usize) -> String {
    if Span::raw(&name).width() <= width {
        return name;
    }
    let head = take_width(name.chars(), width / 2);
    let reversed_tail = take_width(name.chars().rev(), width.saturating_sub(1) / 2);
    let tail: String = reversed_tail.chars().rev().collect();
    format!("{head}…{tail}")
}

/// Returns as many of `characters` as fit in `width` columns of the terminal.
fn take_width(characters: impl Iterator<Item = char>, width: usize) -> String {
    let mut taken = String::new();
    let mut used = 0;
    for character in characters {
        used += Span::raw(character.to_string()).width();
        if used > width {
            break;
        }
        taken.push(character);
    }
    taken
}

/// Draws one bar for each value. A full bar stands for the highest value, or for `min_full_scale`
/// if that is higher.
fn bars(history: &VecDeque<u64>, min_full_scale: u64) -> String {
    let highest = history.iter().copied().max().unwrap_or(0);
    let full_scale = highest.max(min_full_scale).max(1);
    let top_level = BARS.len() as u64 - 1;
    let mut bars = String::new();
    for value in history {
        let nearest_level = (value * top_level + full_scale / 2) / full_scale;
        bars.push(BARS[nearest_level as usize]);
    }
    bars
}

/// Formats a size in at most four characters, such as `1.5M` or `320K`.
fn size(bytes: u64) -> String {
    let mut amount = bytes as f64 / 1024.0;
    let mut unit = 'K';
    for larger_unit in ['M', 'G', 'T'] {
        if amount < 999.5 {
            break;
        }
        amount /= 1024.0;
        unit = larger_unit;
    }
    let decimals = if amount < 9.95 { 1 } else { 0 };
    format!("{amount:.decimals$}{unit}")
}

/// Draws the selected service's state, its reason and the end of its log.
fn draw_detail(frame: &mut Frame, area: Rect, app: &App) {
    let rule = Block::new().borders(Borders::TOP);
    let Some(row) = app.selected() else {
        let why = if app.rows.is_empty() {
            "The base has no service. 'perpctl new' writes one."
        } else {
            "No service matches the filter."
        };
        return frame.render_widget(Paragraph::new(why).block(rule), area);
    };
    let last_exit = match row.last_end {
        Some(end) => format!(", last exit: {end}"),
        None => String::new(),
    };
    let rule = rule.title(format!(
        "─ {}: {}{last_exit} ",
        escaped(&row.name),
        row.main.state
    ));
    let inner = rule.inner(area);
    frame.render_widget(rule, area);

    let reason = Line::styled(row.reason_text(), colour(app, Severity::of(row.main.state)));
    // The estimate leaves out ten columns, because a word that wraps leaves the end of a line
    // empty.
    let usable_width = usize::from(inner.width.saturating_sub(10).max(1));
    let reason_height = reason.width().div_ceil(usable_width).min(3) as u16;
    let [above, below] =
        Layout::vertical([Constraint::Length(reason_height), Constraint::Fill(1)]).areas(inner);
    frame.render_widget(Paragraph::new(reason).wrap(Wrap { trim: true }), above);
    let log = match &app.log {
        Err(why) => Paragraph::new(Line::raw(format!("({why})")).dim()).wrap(Wrap { trim: true }),
        Ok(text) => Paragraph::new(last_log_lines(text, below.height.into())),
    };
    frame.render_widget(log, below);
}

/// Returns the last `count` complete lines of `text`, made safe for the terminal.
fn last_log_lines(text: &[u8], count: usize) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    // The piece after the last newline is not a complete line.
    for line in text.rsplit(|&byte| byte == b'\n').skip(1).take(count) {
        let line = for_display(line, Colours::Remove);
        lines.push(Line::raw(
            String::from_utf8_lossy(&line).replace('\t', "    "),
        ));
    }
    lines.reverse();
    lines
}

fn footer_line(app: &App) -> Line<'_> {
    let filter = || format!("/{}", escaped(&app.filter));
    let count = app.matching.len();
    match &app.refresh_error {
        _ if app.is_typing => Line::raw(format!(
            "{}▏  ({count} match; Enter keeps it, Esc clears it)",
            filter()
        )),
        _ if !app.message.is_empty() => Line::raw(&app.message).bold(),
        Some(refresh_error) => Line::styled(
            format!("out of date: {refresh_error}"),
            colour(app, Severity::Bad),
        ),
        None if app.filter.is_empty() => Line::raw(KEYS).dim(),
        None => Line::from(vec![
            Span::raw(format!("{} ({count})   ", filter())),
            KEYS.dim(),
        ]),
    }
}
