//! The fourteen runtools.

mod chains;
mod files;
mod identity;
mod limits;
mod locks;
mod runtool;
mod simple_tools;
mod supervisors;

/// A program that notes its pid in `pids`, and stays.
const RECORD_PID_AND_SLEEP: &str = "sh -c 'echo $$ >> pids; exec sleep 600'";
