//! Measuring rivals in turn, so that a machine's moods fall on all alike.

use std::fmt::Display;
use std::time::Duration;

/// One median for each rival. The first is ours.
pub struct Measurement {
    pub title: String,
    pub medians: Vec<(String, f64)>,
}

#[derive(Default)]
pub struct Report {
    pub measurements: Vec<Measurement>,
}

impl Report {
    /// One run of `measure` gives a figure for each title.
    pub fn compare<T: Display, const N: usize>(
        &mut self,
        titles: [&str; N],
        rounds: usize,
        candidates: &mut [T],
        mut measure: impl FnMut(&mut T) -> [f64; N],
    ) {
        let mut samples = vec![Vec::new(); candidates.len()];
        for round in 0..rounds {
            // Each round goes the other way, so that none always follows the same rival.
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
            let median = |(candidate, samples): (&T, &mut Vec<[f64; N]>)| {
                samples.sort_by(|a, b| a[index].total_cmp(&b[index]));
                (candidate.to_string(), samples[rounds / 2][index])
            };
            let medians = candidates.iter().zip(&mut samples).map(median).collect();
            self.add(Measurement {
                title: title.to_owned(),
                medians,
            });
        }
    }

    fn add(&mut self, measure: Measurement) {
        println!("\n{}", measure.title);
        for (index, (name, median)) in measure.medians.iter().enumerate() {
            let ratio = (index > 0 && *median > 0.0)
                .then(|| format!("{:8.2}", measure.medians[0].1 / median));
            println!(
                "  {name:<20}{:>10}{}",
                figure(*median),
                ratio.unwrap_or_default()
            );
        }
        self.measurements.push(measure);
    }
}

/// With at least three digits that count.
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

/// A rival that has no name of its own.
pub struct Named<T>(pub &'static str, pub T);

impl<T> Display for Named<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}
