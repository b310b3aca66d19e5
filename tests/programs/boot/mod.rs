//! perpboot, perp-setup, tinylog_run, and the shipped ways to boot.

mod container_recipe;
mod inits;
mod log_keeper;
mod perpboot;
mod scratch_root;
mod setup;
mod tinylog_run;
