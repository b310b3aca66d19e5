//! Text for people and from people: files, names, numbers and system errors.

mod cause;
mod escape;
pub(crate) mod file;
mod number;

pub(crate) use cause::{Cause, Context, SystemError};
pub(crate) use escape::{printable, shell_word, shown};
pub(crate) use number::{decimal, nearest_second};
