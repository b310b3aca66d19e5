//! Numbers that others cannot foresee: channels, nonces and UUIDs.

use std::fs::File;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Read;

use crate::text::{Context, SystemError};

/// It is seeded once, so that no later throw can fail or wait.
pub(super) struct Dice {
    seed: [u8; 16],
    throws: u64,
}

impl Dice {
    pub fn new() -> Result<Self, SystemError> {
        let mut seed = [0; 16];
        let seeded = File::open("/dev/urandom").and_then(|mut source| source.read_exact(&mut seed));
        seeded.context("cannot read /dev/urandom").map(|()| Self { seed, throws: 0 })
    }

    pub fn throw(&mut self) -> u128 {
        self.throws += 1;
        let half =
            |which: u8| BuildHasherDefault::<DefaultHasher>::new().hash_one((self.seed, self.throws, which));
        u128::from(half(0)) << 64 | u128::from(half(1))
    }
}
