//! The last step of a shutdown when perpd is process 1, as in a container: the processes that
//! remain after the last service get SIGTERM, and then SIGKILL.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::daemon::log::{Log, info, warn};
use crate::supervisor::MonoTime;
use crate::sys::process::signal_namespace;

const KILL_TIMEOUT: Duration = Duration::from_secs(2);

/// Not all of the remaining processes are perpd's children, so their exits must be polled for.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(crate) struct Orphans {
    kill_at: Option<MonoTime>,
    next_poll: Option<MonoTime>,
}

impl Orphans {
    /// Takes the next step. Returns true when perpd may exit, which is at once unless it is process
    /// 1.
    pub fn terminate(&mut self, now: MonoTime, log: &mut Log) -> bool {
        self.next_poll = Some(now + POLL_INTERVAL);
        let any_remain = signal_namespace(None);
        if !any_remain {
            return true;
        }
        match self.kill_at {
            None => {
                info!(log, "sending SIGTERM to the processes that are left");
                signal_namespace(Some(Signal::SIGTERM));
                signal_namespace(Some(Signal::SIGCONT));
                self.kill_at = Some(now + KILL_TIMEOUT);
                false
            }
            Some(at) if now < at => false,
            Some(_) => {
                warn!(log, "sending SIGKILL to the processes that are left");
                signal_namespace(Some(Signal::SIGKILL));
                true
            }
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.next_poll
    }
}
