//! perpboot, perp-setup and tinylog_run.

mod perpboot;
mod setup;
mod tinylog_run;
