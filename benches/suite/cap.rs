//! runcap.

use crate::report::Report;
use crate::suites::Suite;

pub fn run(_: &[Suite], _: &mut Report) {}
