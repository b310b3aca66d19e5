//! The supervisor against a made-up system, on a made-up clock.

mod host;
mod lifecycle;
mod messages;
mod needs;
mod orderings;
mod policies;
mod stops;
mod waits;
mod world;
