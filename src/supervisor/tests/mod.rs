//! The supervisor against a made-up system, on a made-up clock.

mod daemon;
mod dependencies;
mod health;
mod helpers;
mod invariants;
mod lifecycle;
mod notifications;
mod orderings;
mod restarts;
mod stops;
mod waits;
mod world;
