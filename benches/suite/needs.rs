//! That the cost of a service does not grow with the graph of needs that it is in.

use std::fs;
use std::path::Path;
use std::time::Instant;

use crate::rig::Base;
use crate::{compare, milliseconds};

/// Which of so many services the one with this number needs.
type Shape = fn(usize, usize) -> std::ops::Range<usize>;

const SHAPES: [(&str, Shape); 3] = [
    ("a chain", |number, _| number.saturating_sub(1)..number),
    ("all need one", |number, _| 0..number.min(1)),
    ("one needs all", |number, count| if number == 0 { 1..count } else { 0..0 }),
];

pub fn run(suites: &[&Path]) {
    for (name, shape) in SHAPES {
        let bases = [1000, 250].map(|count| linked(count, shape));
        compare(&format!("{name}, ms each of 1,000 (other: of 250)"), 7, &bases, |base| {
            let began = Instant::now();
            drop(base.supervise(suites[0]));
            milliseconds(began.elapsed()) / base.services.len() as f64
        });
    }
}

fn linked(count: usize, shape: Shape) -> Base {
    let base = Base::new(count);
    for (number, service) in base.services.iter().enumerate() {
        let needs = &base.services[shape(number, count)];
        let names: Vec<_> = needs.iter().map(|need| need.file_name().unwrap().to_str().unwrap()).collect();
        fs::write(service.join("service.conf"), format!("needs = {}\n", names.join(" "))).unwrap();
    }
    base
}
