//! `cargo bench [supervision] [needs] [succession] [logging] [runtools]`. `docs/performance.md` has the method.
//!
//! With `PERP_PEER` naming the directory of another perp's programs, those run in turn with ours.

mod logging;
mod needs;
mod rig;
mod runtools;
mod succession;
mod supervision;

use std::env;
use std::path::{Path, PathBuf};
use std::time::Duration;

fn main() {
    let ours = Path::new(env!("CARGO_BIN_EXE_perpd")).parent().unwrap();
    let peer = env::var_os("PERP_PEER").map(PathBuf::from);
    let suites: Vec<&Path> = [ours].into_iter().chain(peer.as_deref()).collect();
    let chosen: Vec<_> = env::args().skip(1).filter(|word| !word.starts_with('-')).collect();

    println!("{:<52}{:>10}{:>10}{:>8}", "median", "ours", "other", "ratio");
    for (name, run) in [
        ("supervision", supervision::run as fn(&[&Path])),
        ("needs", needs::run),
        ("succession", succession::run),
        ("logging", logging::run),
        ("runtools", runtools::run),
    ] {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run(&suites);
        }
    }
}

/// Measures the rivals in turn, so that a machine's moods fall on all alike.
fn compare<T>(label: &str, rounds: usize, rivals: &[T], mut measure: impl FnMut(&T) -> f64) {
    let mut samples = vec![Vec::new(); rivals.len()];
    for _ in 0..rounds {
        rivals.iter().zip(&mut samples).for_each(|(rival, samples)| samples.push(measure(rival)));
    }
    samples.iter_mut().for_each(|samples| samples.sort_by(f64::total_cmp));
    let medians: Vec<_> = samples.iter().map(|samples| samples[rounds / 2]).collect();
    match medians[..] {
        [ours, other] => println!("{label:<52}{ours:>10.3}{other:>10.3}{:>8.2}", ours / other),
        _ => println!("{label:<52}{:>10.3}", medians[0]),
    }
}

fn milliseconds(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}
