//! Text for people and from people: names, numbers and system errors.

mod cause;
mod escape;
mod number;

pub(crate) use cause::{Cause, Context, SystemError};
pub(crate) use escape::{printable, shown};
pub(crate) use number::{decimal, nearest_second};
