//! The measures as an SVG picture: a panel of bars for each in which we have a rival.

use crate::report::{Measurement, figure};
use crate::suites::SuiteKind;

const COLUMNS: usize = 3;
const PANEL: (usize, usize) = (300, 160);
const NAME_WIDTH: usize = 84;
const MAX_BAR_LENGTH: f64 = 160.0;
const ROW_HEIGHT: usize = 17;

/// A bar beyond so many times ours is cut, or it would leave the others no length.
const MAX_RATIO_TO_OURS: f64 = 5.0;

pub fn draw(measurements: &[Measurement]) -> String {
    let is_contest = |it: &&Measurement| matches!(&it.medians[..], [(name, ours), _, ..] if name == SuiteKind::Ours.name() && *ours > 0.0);
    let panels: Vec<_> = measurements
        .iter()
        .filter(is_contest)
        .enumerate()
        .map(panel)
        .collect();
    let (width, height) = (COLUMNS * PANEL.0, panels.len().div_ceil(COLUMNS) * PANEL.1);
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' font-family='sans-serif' \
         font-size='12'>\n<rect width='100%' height='100%' fill='#fff'/>\n{}</svg>\n",
        panels.concat()
    )
}

fn panel((index, Measurement { title, medians }): (usize, &Measurement)) -> String {
    let greatest = medians
        .iter()
        .map(|(_, median)| *median)
        .fold(0.0, f64::max);
    let scale = greatest.min(MAX_RATIO_TO_OURS * medians[0].1);
    let bar = |(row, (name, median)): (usize, &(String, f64))| {
        let (top, length) = (
            32 + row * ROW_HEIGHT,
            MAX_BAR_LENGTH * median.min(scale) / scale,
        );
        let (colour, cut) = (
            if row == 0 { "#c2410c" } else { "#9ca3af" },
            if *median > scale { "» " } else { "" },
        );
        format!(
            "<text x='{}' y='{base}' text-anchor='end'>{name}</text>\
             <rect x='{NAME_WIDTH}' y='{top}' width='{length:.0}' height='13' fill='{colour}'/>\
             <text x='{:.0}' y='{base}'>{cut}{}</text>\n",
            NAME_WIDTH - 6,
            NAME_WIDTH as f64 + length + 4.0,
            figure(*median),
            base = top + 11,
        )
    };
    format!(
        "<g transform='translate({} {})'><text x='10' y='22' font-weight='bold'>{title}</text>\n{}</g>\n",
        index % COLUMNS * PANEL.0,
        index / COLUMNS * PANEL.1,
        medians.iter().enumerate().map(bar).collect::<String>()
    )
}
