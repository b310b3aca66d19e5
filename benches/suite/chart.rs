//! Draws the measurements as an SVG picture, with a panel of bars for each one that compares
//! perp-rs with something else.

use crate::report::{Measurement, figure};
use crate::suites::SuiteKind;

const COLUMNS: usize = 3;
const PANEL_WIDTH: usize = 300;
const PANEL_HEIGHT: usize = 160;
const NAME_WIDTH: usize = 84;
const MAX_BAR_LENGTH: f64 = 160.0;
const ROW_HEIGHT: usize = 17;

/// A bar is cut off at this multiple of perp-rs's bar, so that the other bars stay readable.
const MAX_RATIO_TO_OURS: f64 = 5.0;

/// True if perp-rs comes first, has a figure to scale the bars by, and has a competitor.
fn deserves_panel(measurement: &Measurement) -> bool {
    match &measurement.medians[..] {
        [(name, ours), _, ..] => name == SuiteKind::Ours.name() && *ours > 0.0,
        _ => false,
    }
}

pub fn draw(measurements: &[Measurement]) -> String {
    let mut panels = Vec::new();
    for measurement in measurements {
        if deserves_panel(measurement) {
            panels.push(panel(panels.len(), measurement));
        }
    }
    let width = COLUMNS * PANEL_WIDTH;
    let height = panels.len().div_ceil(COLUMNS) * PANEL_HEIGHT;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' font-family='sans-serif' \
         font-size='12'>\n<rect width='100%' height='100%' fill='#fff'/>\n{}</svg>\n",
        panels.concat()
    )
}

fn panel(index: usize, measurement: &Measurement) -> String {
    let Measurement { title, medians } = measurement;
    let greatest = medians
        .iter()
        .map(|(_, median)| *median)
        .fold(0.0, f64::max);
    let scale = greatest.min(MAX_RATIO_TO_OURS * medians[0].1);
    let mut bars = String::new();
    for (row, (name, median)) in medians.iter().enumerate() {
        let top = 32 + row * ROW_HEIGHT;
        let length = MAX_BAR_LENGTH * median.min(scale) / scale;
        let colour = if row == 0 { "#c2410c" } else { "#9ca3af" };
        let cut = if *median > scale { "» " } else { "" };
        bars += &format!(
            "<text x='{}' y='{base}' text-anchor='end'>{name}</text>\
             <rect x='{NAME_WIDTH}' y='{top}' width='{length:.0}' height='13' fill='{colour}'/>\
             <text x='{:.0}' y='{base}'>{cut}{}</text>\n",
            NAME_WIDTH - 6,
            NAME_WIDTH as f64 + length + 4.0,
            figure(*median),
            base = top + 11,
        );
    }
    format!(
        "<g transform='translate({} {})'><text x='10' y='22' font-weight='bold'>{title}</text>\n{bars}</g>\n",
        index % COLUMNS * PANEL_WIDTH,
        index / COLUMNS * PANEL_HEIGHT,
    )
}
