//! The supervisor against a made-up system, on a made-up clock.

mod orderings;
mod rules;
mod world;
