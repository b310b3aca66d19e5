//! The supervisor against a made-up system, on a made-up clock.

mod host;
mod messages;
mod needs;
mod orderings;
mod policies;
mod rules;
mod stops;
mod waits;
mod world;
