//! Tests of the supervisor against a simulated daemon and clock.
//!
//! `world` is the interface that tests use, `daemon` performs the supervisor's actions, and
//! `invariants` checks each of them. `helpers` has shorthands. The other modules hold the tests.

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
