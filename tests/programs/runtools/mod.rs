//! Tests of the fourteen runtools, which set up a process or supervise it and run another program.

mod chains;
mod files;
mod identity;
mod limits;
mod locks;
mod runtool;
mod simple_tools;
mod supervisors;

/// A command that appends its pid to the file `pids` and then sleeps.
const RECORD_PID_AND_SLEEP: &str = "sh -c 'echo $$ >> pids; exec sleep 600'";
