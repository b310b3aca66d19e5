//! The supervisor against a made-up system, on a made-up clock.

mod host;
mod needs;
mod orderings;
mod policies;
mod rules;
mod waits;
mod world;
