//! Shorthands for the tests that need only one service, [`A`].

use super::world::{Dir, World};
use crate::proto::{Command, Target};
use crate::sys::process::Exit;

pub const A: Dir = Dir(0);
pub const SUCCESS: Exit = Exit::Code(0);
pub const FAILURE: Exit = Exit::Code(1);

pub fn killed(signal: nix::sys::signal::Signal) -> Exit {
    Exit::Signal(signal.into())
}

pub fn command_main(world: &mut World, command: Command) {
    world.command(A, command, Target::MAIN).unwrap();
}

/// Advances the clock until `holds` is true, and returns how many milliseconds that took.
pub fn time_until(world: &mut World, holds: impl Fn(&World) -> bool) -> u64 {
    for waited in 0..100_000 {
        if holds(world) {
            return waited;
        }
        world.wait(1);
    }
    panic!("the condition never became true");
}
