//! The benchmark: `cargo bench --bench suite [-- PART...]`. `docs/performance.md` describes the method.
//!
//! A *suite* is an installed supervisor with its tools: perp-rs itself, or a *peer* such as runit.
//! A *part* is a group of measurements that can be run alone. `PEERS` lists directories, as `PATH`
//! does. Each peer whose programs are found there is measured in turn with perp-rs.

mod agents;
mod cap;
mod chart;
mod companions;
mod logging;
mod needs;
mod report;
mod rig;
mod runtools;
mod scale;
mod suites;
mod supervision;
mod upgrade;

use std::path::Path;
use std::{env, fs};

use report::Report;
use suites::Suite;

type Part = fn(&[Suite], &mut Report);

const PARTS: [(&str, Part); 12] = [
    ("start", supervision::start_and_stop),
    ("rest", supervision::at_rest),
    ("clients", supervision::clients),
    ("restart", supervision::restart),
    ("scale", scale::run),
    ("logging", logging::run),
    ("runtools", runtools::run),
    ("needs", needs::run),
    ("upgrade", upgrade::run),
    ("companions", companions::run),
    ("runagents", agents::run),
    ("runcap", cap::run),
];

fn main() {
    if cap::run_as_child_if_asked() {
        return;
    }
    let chosen: Vec<_> = env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let names = PARTS.map(|(name, _)| name);
    assert!(
        chosen.iter().all(|word| names.contains(&word.as_str())),
        "the parts are {}",
        names.join(", ")
    );
    // runit's supervisors outlive their scanner, and a stop lasts until they have exited too.
    // As a subreaper, the benchmark can wait for them.
    nix::sys::prctl::set_child_subreaper(true).unwrap();

    let suites = Suite::find_all();
    let mut report = Report::default();
    println!("Each figure is a median. The last column is the first row divided by that row.");
    for (name, run) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run(&suites, &mut report);
        }
    }
    let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
    fs::write(&picture, chart::draw(&report.measurements)).unwrap();
    println!("\nThe chart is {}", picture.display());
}
