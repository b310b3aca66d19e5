//! Checks that the cost of a service does not grow with the size of its dependency graph.

use std::fs;
use std::time::Instant;

use crate::report::{Named, Report, milliseconds};
use crate::rig::Base;
use crate::suites::Suite;

/// Given a service's number and the count of services, returns the numbers of its dependencies.
type Shape = fn(usize, usize) -> std::ops::Range<usize>;

const SHAPES: [(&str, Shape); 3] = [
    ("each needs the last", |number, _| {
        number.saturating_sub(1)..number
    }),
    ("all need one", |number, _| 0..number.min(1)),
    (
        "one needs all",
        |number, count| if number == 0 { 1..count } else { 0..0 },
    ),
];

pub fn run(suites: &[Suite], report: &mut Report) {
    for (name, shape) in SHAPES {
        let mut bases = [("of 1,000", 1000), ("of 250", 250)]
            .map(|(size, count)| Named(size, base_with_dependencies(&suites[0], count, shape)));
        report.compare(
            [&format!("Start and stop where {name}, ms for each")],
            7,
            &mut bases,
            |Named(_, base)| {
                let began = Instant::now();
                base.supervise().stop();
                [milliseconds(began.elapsed()) / base.names.len() as f64]
            },
        );
    }
}

fn base_with_dependencies(suite: &Suite, count: usize, shape: Shape) -> Base {
    let base = Base::new(suite, count);
    for (number, name) in base.names.iter().enumerate() {
        let needs = base.names[shape(number, count)].join(" ");
        fs::write(
            base.path().join(name).join("service.conf"),
            format!("needs = {needs}\n"),
        )
        .unwrap();
    }
    base
}
