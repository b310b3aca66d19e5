//! Takes measurements and prints their medians.
//!
//! A *candidate* is one of the things that a measurement compares, such as a suite or an option.
//! Candidates are measured in turn, so that changes in the machine's load affect them all alike.

use std::fmt::Display;
use std::time::Duration;

/// The name and the median of each candidate. The others are compared with the first.
pub struct Measurement {
    pub title: String,
    pub medians: Vec<(String, f64)>,
}

#[derive(Default)]
pub struct Report {
    pub measurements: Vec<Measurement>,
}

impl Report {
    /// Calls `measure` on each candidate `rounds` times, and prints the medians under each title.
    /// One call returns a figure for each title.
    pub fn compare<T: Display, const N: usize>(
        &mut self,
        titles: [&str; N],
        rounds: usize,
        candidates: &mut [T],
        mut measure: impl FnMut(&mut T) -> [f64; N],
    ) {
        let mut samples = vec![Vec::new(); candidates.len()];
        for round in 0..rounds {
            // Odd rounds go backwards, so that no candidate always follows the same other one.
            for turn in 0..candidates.len() {
                let candidate = if round % 2 == 0 {
                    turn
                } else {
                    candidates.len() - 1 - turn
                };
                samples[candidate].push(measure(&mut candidates[candidate]));
            }
        }
        for (index, title) in titles.into_iter().enumerate() {
            let mut medians = Vec::new();
            for (candidate, samples) in candidates.iter().zip(&mut samples) {
                samples.sort_by(|a: &[f64; N], b| a[index].total_cmp(&b[index]));
                medians.push((candidate.to_string(), samples[rounds / 2][index]));
            }
            self.add(Measurement {
                title: title.to_owned(),
                medians,
            });
        }
    }

    fn add(&mut self, measurement: Measurement) {
        println!("\n{}", measurement.title);
        for (index, (name, median)) in measurement.medians.iter().enumerate() {
            print!("  {name:<20}{:>10}", figure(*median));
            if index > 0 && *median > 0.0 {
                let (_, first) = measurement.medians[0];
                print!("{:8.2}", first / median);
            }
            println!();
        }
        self.measurements.push(measurement);
    }
}

/// Formats a value with at least three significant digits.
pub fn figure(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0]
        .iter()
        .filter(|&&bound| 0.0 < value && value < bound)
        .count();
    format!("{value:.decimals$}")
}

pub fn milliseconds(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}

/// Gives a candidate the name under which it is printed.
pub struct Named<T>(pub &'static str, pub T);

impl<T> Display for Named<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}
