//! The runtools are small programs for use in run scripts. Most of them change one thing about
//! their own process, such as its user or its limits, and then execute the program that their
//! remaining arguments name.

pub(crate) mod runargs;
pub(crate) mod runargv0;
pub(crate) mod runchoom;
pub(crate) mod rundetach;
pub(crate) mod rundeux;
pub(crate) mod runenv;
pub(crate) mod runfile;
pub(crate) mod runlimit;
pub(crate) mod runlock;
pub(crate) mod runpause;
pub(crate) mod runsession;
pub(crate) mod runtool;
pub(crate) mod runtrap;
pub(crate) mod runuid;
pub(crate) mod steps;

use std::ffi::OsString;

use crate::cli::{Failure, required};
use crate::exec::Invocation;

/// Splits the operands into the tool's own, and the program that follows them. `names` describes
/// the tool's own operands, for the error message if one is missing.
fn operands<'a, const N: usize>(
    words: &'a [OsString],
    names: [&str; N],
) -> Result<(&'a [OsString; N], Invocation), Failure> {
    let (own, command) = required(words, names)?;
    let Some(invocation) = Invocation::from_words(command.iter().cloned()) else {
        return Err(Failure::usage("no program was named"));
    };
    Ok((own, invocation))
}
