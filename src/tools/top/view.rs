//! Drawing the board. It is laid out for 80 by 24, and grows with the terminal.

use std::collections::VecDeque;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{self, Block, Borders, Cell, Paragraph, Table, Wrap};

use super::app::App;
use super::load::HISTORY_LEN;
use crate::log::colour::{Colours, for_display};
use crate::text::escaped;
use crate::tools::common::colours::Severity;
use crate::tools::common::status_rows::StatusRow;

const KEYS: &str = "↑↓ select   s start   x stop   r restart   / filter   q quit";
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Of each column after the name: its heading, its width, and whether it is a figure.
const COLUMNS: [(&str, u16, bool); 8] = [
    ("STATE", 9, false),
    ("PID", 7, true),
    ("UPTIME", 7, true),
    ("RESTARTS", 8, true),
    ("CPU", 4, true),
    ("", HISTORY_LEN as u16, false),
    ("MEM", 5, true),
    ("", HISTORY_LEN as u16, false),
];

const MIN_NAME_WIDTH: u16 = 12;

pub(super) fn draw(frame: &mut Frame, app: &mut App) {
    // The table has the room that it needs, up to three fifths, and the log has the rest.
    let height = frame.area().height;
    let wanted = u16::try_from(app.rows.len())
        .unwrap_or(u16::MAX)
        .saturating_add(1);
    let parts = [1, wanted.min((height / 5 * 3).max(2)), 0, 1];
    let constraints = parts.map(|lines| {
        if lines == 0 {
            Constraint::Fill(1)
        } else {
            Constraint::Length(lines)
        }
    });
    let [title, table, detail, footer] = Layout::vertical(constraints).areas(frame.area());
    draw_title(frame, title, app);
    draw_table(frame, table, app);
    draw_detail(frame, detail, app);
    frame.render_widget(footer_line(app), footer);
}

fn colour(app: &App, severity: Severity) -> Style {
    match severity {
        _ if !app.is_coloured => Style::new(),
        Severity::Plain => Style::new(),
        Severity::Good => Style::new().fg(Color::Green),
        Severity::Transitional => Style::new().fg(Color::Yellow),
        Severity::Bad => Style::new().fg(Color::Red),
    }
}

fn draw_title(frame: &mut Frame, area: Rect, app: &App) {
    let count = |holds: fn(&&StatusRow) -> bool| app.rows.iter().filter(holds).count();
    let (ready, amiss) = (
        count(|row| row.main.state.is_ready()),
        count(|row| row.is_unhealthy),
    );
    let mut figures = vec![Span::raw(format!(
        "  {ready} of {} ready",
        app.rows.len()
    ))];
    if amiss > 0 {
        figures.push(Span::styled(
            format!(", {amiss} not as wanted"),
            colour(app, Severity::Bad),
        ));
    }
    let figures = Line::from(figures);
    let [left, right] = Layout::horizontal([
        Constraint::Fill(1),
        Constraint::Length(figures.width() as u16),
    ])
    .areas(area);
    frame.render_widget(
        Line::from(vec!["perptop ".bold(), Span::raw(&app.base)]),
        left,
    );
    frame.render_widget(figures, right);
}

fn draw_table(frame: &mut Frame, area: Rect, app: &mut App) {
    let indices = app.scroll_to_cursor(area.height.saturating_sub(1).into());
    // On a narrow terminal, columns go from the right.
    let mut used = MIN_NAME_WIDTH;
    let columns = COLUMNS.iter().take_while(|(_, width, _)| {
        used += width + 1;
        used <= area.width
    });
    let columns: Vec<_> = columns.collect();
    let longest = app
        .rows
        .iter()
        .map(|row| row.name.len())
        .max()
        .unwrap_or(0)
        .clamp(MIN_NAME_WIDTH.into(), 255) as u16;
    let spare = area
        .width
        .saturating_sub(columns.iter().map(|(_, width, _)| width + 1).sum());
    let name_width = longest.min(spare);
    let line = |name: String, cells: [(String, Style); 8]| {
        let others = columns
            .iter()
            .zip(cells)
            .map(|((_, _, is_figure), (text, style))| {
                let line = Line::styled(text, style);
                Cell::new(if *is_figure {
                    line.right_aligned()
                } else {
                    line
                })
            });
        widgets::Row::new(
            [Cell::new(shortened(name, name_width.into()))]
                .into_iter()
                .chain(others),
        )
    };
    let rows = indices.filter_map(|index| {
        let row = app.rows.get(*app.matching.get(index)?)?;
        let [name, state, pid, uptime, restarts, _] = row.cells();
        let load = app.loads.0.get(&row.name);
        let [processor, memory] = [
            load.map(|it| &it.processor),
            load.map(|it| &it.resident_bytes),
        ];
        let newest = |history: Option<&VecDeque<u64>>, word: fn(u64) -> String| {
            history
                .and_then(VecDeque::back)
                .map_or_else(|| "-".to_owned(), |&value| word(value))
        };
        let texts = [
            state,
            pid,
            uptime,
            restarts,
            newest(processor, |percent| format!("{percent}%")),
            bars(processor, 100),
            newest(memory, size),
            // A steady size is at half height, so that growth and shrinking both show.
            bars(
                memory,
                memory
                    .and_then(VecDeque::front)
                    .map_or(0, |first| 2 * first),
            ),
        ];
        let mut cells = texts.map(|text| (text, Style::new()));
        let is_selected = index == app.cursor;
        if !is_selected {
            cells[0].1 = colour(app, Severity::of(row.main.state));
            (cells[5].1, cells[7].1) = (Style::new().dim(), Style::new().dim());
        }
        Some(if is_selected {
            line(name, cells).reversed()
        } else {
            line(name, cells)
        })
    });
    let heading = line(
        "SERVICE".to_owned(),
        COLUMNS.map(|(heading, ..)| (heading.to_owned(), Style::new())),
    )
    .bold();
    let widths = [name_width]
        .into_iter()
        .chain(columns.iter().map(|(_, width, _)| *width));
    frame.render_widget(
        Table::new(rows, widths.map(Constraint::Length)).header(heading),
        area,
    );
}

/// The middle goes, since like names differ at one end.
fn shortened(name: String, width: usize) -> String {
    if Span::raw(&name).width() <= width {
        return name;
    }
    let fitting = |characters: &mut dyn Iterator<Item = char>, mut room: usize| -> Vec<char> {
        let fits = |it: &char| {
            room.checked_sub(Span::raw(it.to_string()).width())
                .map(|left| room = left)
                .is_some()
        };
        characters.take_while(fits).collect()
    };
    let head = fitting(&mut name.chars(), width / 2);
    let tail = fitting(&mut name.chars().rev(), width.saturating_sub(1) / 2);
    head.into_iter()
        .chain(['…'])
        .chain(tail.into_iter().rev())
        .collect()
}

/// A full bar stands for the highest value, or for `min_full_scale` if that is higher.
fn bars(history: Option<&VecDeque<u64>>, min_full_scale: u64) -> String {
    let values = || history.into_iter().flatten().copied();
    let full_scale = values().max().unwrap_or(0).max(min_full_scale).max(1);
    values()
        .map(|value| BARS[((value * (BARS.len() as u64 - 1) + full_scale / 2) / full_scale) as usize])
        .collect()
}

fn size(bytes: u64) -> String {
    let (mut amount, mut units) = (bytes as f64 / 1024.0, "KMGT".chars());
    while amount >= 999.5 && units.as_str().len() > 1 {
        amount /= 1024.0;
        units.next();
    }
    format!(
        "{amount:.0$}{1}",
        usize::from(amount < 9.95),
        units.next().unwrap_or('?')
    )
}

fn draw_detail(frame: &mut Frame, area: Rect, app: &App) {
    let rule = Block::new().borders(Borders::TOP);
    let Some(row) = app.selected() else {
        let why = if app.rows.is_empty() {
            "The base has no service. 'perpctl new' writes one."
        } else {
            "No service passes the filter."
        };
        return frame.render_widget(Paragraph::new(why).block(rule), area);
    };
    let last_exit = row
        .last_end
        .map(|end| format!(", last exit: {end}"))
        .unwrap_or_default();
    let rule = rule.title(format!(
        "─ {}: {}{last_exit} ",
        escaped(&row.name),
        row.main.state
    ));
    let inner = rule.inner(area);
    frame.render_widget(rule, area);

    let reason_text = Line::styled(row.reason_text(), colour(app, Severity::of(row.main.state)));
    // A word that wraps leaves the end of its line empty.
    let remark_lines = reason_text
        .width()
        .div_ceil(usize::from(inner.width.saturating_sub(10).max(1)))
        .min(3) as u16;
    let [above, below] =
        Layout::vertical([Constraint::Length(remark_lines), Constraint::Fill(1)]).areas(inner);
    frame.render_widget(Paragraph::new(reason_text).wrap(Wrap { trim: true }), above);
    let log = match &app.log {
        Err(why) => Paragraph::new(Line::raw(format!("({why})")).dim()).wrap(Wrap { trim: true }),
        Ok(text) => {
            let line = |text: &[u8]| {
                Line::raw(
                    String::from_utf8_lossy(&for_display(text, Colours::Remove))
                        .replace('\t', "    "),
                )
            };
            let lines = text
                .rsplit(|&byte| byte == b'\n')
                .skip(1)
                .take(below.height.into());
            Paragraph::new(
                lines
                    .map(line)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .rev()
                    .collect::<Vec<_>>(),
            )
        }
    };
    frame.render_widget(log, below);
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
