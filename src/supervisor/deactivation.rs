//! The steps that deactivate a service, in an order that loses no log line.
//!
//! The main process is stopped first, and its reset script runs. Then the write end of the log pipe
//! is closed, and the logger *drains* the pipe: it reads what is left, and exits. The logger is
//! waited for as long as it makes *progress*, which means that the number of unread bytes falls.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{ActionQueue, LogEvent, ServiceAction};
use super::process::{Process, RunMode};
use super::state::Trigger;
use super::time::MonoTime;
use crate::definition::settings::KillScope;
use crate::serialize::stored;
use crate::sys::process::Exit;

/// How long a logger may go without progress once its input has ended. A logger that is wanted down
/// is also started this long after a deactivation begins.
const LOGGER_TIMEOUT: Duration = Duration::from_secs(2);

/// After this many failures a logger is no longer relied on, even if each run reads a little.
const MAX_LOGGER_FAILURES: u8 = 3;

/// The step that a deactivation has reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Deactivation {
    /// The main process is wanted down, and the logger keeps running.
    StoppingMain {
        /// In a shutdown, the main process gets no stop signal until its dependents are released.
        awaits_dependents: bool,
        /// When to start even a logger that is wanted down. A main process that takes long to exit
        /// may be blocked on a full pipe.
        start_logger_at: Option<MonoTime>,
        /// The bytes that were in the pipe when the logger last exited.
        unread_at_last_exit: Option<u32>,
        failures: u8,
    },
    /// The reset script has exited and the pipe's write end is closed. The logger reads what is
    /// left.
    Draining(Drain),
    /// Like `Draining`, while the daemon counts the bytes in the pipe.
    Measuring(Drain),
    /// The daemon has been asked to release the service.
    Releasing,
}

/// The logger's progress in draining the pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Drain {
    timer: DrainTimer,
    /// The bytes in the pipe at the last measurement.
    unread: u32,
    /// The bytes in the pipe when the logger was last restarted to read them.
    unread_at_start: u32,
    failures: u8,
}

/// The time from which `LOGGER_TIMEOUT` counts. If the logger started later, it counts from that
/// start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum DrainTimer {
    /// The reset script of the main process exited at this time.
    Initial(MonoTime),
    /// The logger is slow, but had made progress by this time.
    Renewed(MonoTime),
    /// The logger has been sent SIGTERM, and is not started again.
    Expired,
}

stored!(enum Deactivation {
    0 => StoppingMain { awaits_dependents, start_logger_at, unread_at_last_exit, failures },
    1 => Draining(drain), 2 => Measuring(drain), 3 => Releasing,
});
stored!(struct Drain { timer, unread, unread_at_start, failures });
stored!(enum DrainTimer { 0 => Initial(from), 1 => Renewed(from), 2 => Expired });

impl Drain {
    fn deadline(&self, logger: &Process) -> Option<MonoTime> {
        let (DrainTimer::Initial(from) | DrainTimer::Renewed(from)) = self.timer else {
            return None;
        };
        Some(logger.running_since()?.max(from) + LOGGER_TIMEOUT)
    }

    fn is_overdue(&self, logger: &Process, now: MonoTime) -> bool {
        self.deadline(logger).is_some_and(|at| at <= now)
    }

    /// Acts on a measurement of the pipe, which may restart or stop the logger. Returns `false` if
    /// the drain is over.
    fn should_keep_waiting(
        &mut self,
        unread: u32,
        logger: &mut Process,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> bool {
        if logger.is_finished() {
            let is_hopeless =
                unread >= self.unread_at_start || self.failures >= MAX_LOGGER_FAILURES;
            if unread == 0 || is_hopeless || self.timer == DrainTimer::Expired {
                return false;
            }
            logger.want_up(RunMode::Once);
            self.unread_at_start = unread;
        } else if self.is_overdue(logger, now) {
            // A slow logger that has just emptied the pipe may still have lines to write.
            let has_work = unread > 0 || matches!(self.timer, DrainTimer::Renewed(_));
            if has_work && unread < self.unread {
                self.timer = DrainTimer::Renewed(now);
            } else {
                actions.report(LogEvent::LoggerTimedOut);
                logger.stop(KillScope::Process, now, actions);
                self.timer = DrainTimer::Expired;
            }
        }
        self.unread = unread;
        true
    }
}

/// A paused process could not exit, and others may be waiting for it.
fn continue_if_paused(process: &mut Process, now: MonoTime, actions: &mut ActionQueue) {
    if process.is_paused() {
        // The pause may have been for the whole group.
        process.signal(Signal::SIGCONT, KillScope::Group, now, actions);
    }
}

impl Deactivation {
    /// Makes the main process wanted down. The stop signal follows `end_wait_for_dependents`.
    pub fn begin(
        main: &mut Process,
        logger: Option<&mut Process>,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> Self {
        main.want_down();
        let mut start_logger_at = None;
        if let Some(logger) = logger {
            start_logger_at = Some(now + LOGGER_TIMEOUT);
            continue_if_paused(logger, now, actions);
        }
        continue_if_paused(main, now, actions);
        Self::StoppingMain {
            awaits_dependents: true,
            start_logger_at,
            unread_at_last_exit: None,
            failures: 0,
        }
    }

    /// Repairs a deactivation that was loaded from saved state. The new daemon has not received the
    /// pending action, so go back to the step that asks for it.
    pub fn after_restore(&mut self) {
        *self = match *self {
            Self::Measuring(drain) => Self::Draining(drain),
            Self::Releasing => Self::StoppingMain {
                awaits_dependents: false,
                start_logger_at: None,
                unread_at_last_exit: None,
                failures: 0,
            },
            other => other,
        };
    }

    pub fn awaits_dependents(&self) -> bool {
        matches!(
            self,
            Self::StoppingMain {
                awaits_dependents: true,
                ..
            }
        )
    }

    /// Whether the main process is gone, and only the logger is waited for.
    pub fn is_draining(&self) -> bool {
        matches!(self, Self::Draining(_) | Self::Measuring(_))
    }

    /// Whether the logger has been sent SIGTERM.
    pub fn has_stopped_logger(&self) -> bool {
        match self {
            Self::Draining(drain) | Self::Measuring(drain) => drain.timer == DrainTimer::Expired,
            Self::StoppingMain { .. } | Self::Releasing => false,
        }
    }

    /// Returns `true` on the first call only. The caller must then stop the main process.
    pub fn end_wait_for_dependents(&mut self) -> bool {
        if let Self::StoppingMain {
            awaits_dependents, ..
        } = self
        {
            std::mem::take(awaits_dependents)
        } else {
            false
        }
    }

    /// Takes each step that is possible now.
    pub fn advance(
        &mut self,
        main_is_finished: bool,
        logger: Option<&mut Process>,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match (&mut *self, logger) {
            (
                Self::StoppingMain {
                    awaits_dependents: false,
                    ..
                },
                None,
            ) if main_is_finished => self.release(actions),
            (
                Self::StoppingMain {
                    awaits_dependents: false,
                    ..
                },
                Some(logger),
            ) if main_is_finished => {
                actions.push(ServiceAction::CloseLogInput);
                logger.want_down();
                logger.trigger = Trigger::Deactivation;
                let drain = Drain {
                    timer: DrainTimer::Initial(now),
                    unread: 0,
                    unread_at_start: u32::MAX,
                    failures: 0,
                };
                self.measure(drain, actions);
            }
            (
                Self::StoppingMain {
                    start_logger_at, ..
                },
                Some(logger),
            ) => {
                if start_logger_at.is_some_and(|at| at <= now) {
                    *start_logger_at = None;
                    logger.want_up(RunMode::Restarting);
                }
            }
            (&mut Self::Draining(drain), Some(logger))
                if logger.is_finished() || drain.is_overdue(logger, now) =>
            {
                self.measure(drain, actions);
            }
            (
                Self::StoppingMain { .. }
                | Self::Draining(_)
                | Self::Measuring(_)
                | Self::Releasing,
                _,
            ) => {}
        }
    }

    pub fn logger_ended(&mut self, exit: Exit, actions: &mut ActionQueue) {
        if let Self::StoppingMain { failures, .. } | Self::Draining(Drain { failures, .. }) = self
            && exit != Exit::Code(0)
        {
            *failures = failures.saturating_add(1);
        }
        if let Self::StoppingMain { .. } = self {
            actions.push(ServiceAction::MeasureLog);
        }
    }

    /// Handles the reply to [`ServiceAction::MeasureLog`].
    pub fn measured(
        &mut self,
        unread: u32,
        logger: &mut Process,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match self {
            // The logger has read nothing in a whole run, or keeps failing. The main process might
            // then block on the full pipe for ever, so the contents are discarded.
            Self::StoppingMain {
                unread_at_last_exit,
                failures,
                ..
            } if *unread_at_last_exit == Some(unread) || *failures >= MAX_LOGGER_FAILURES => {
                actions.push(ServiceAction::EmptyLogIfFull);
                *unread_at_last_exit = None;
            }
            Self::StoppingMain {
                unread_at_last_exit,
                ..
            } => *unread_at_last_exit = Some(unread),
            Self::Measuring(drain) => {
                if drain.should_keep_waiting(unread, logger, now, actions) {
                    *self = Self::Draining(*drain);
                    return;
                }
                if unread > 0 {
                    actions.report(LogEvent::LogAbandoned { bytes: unread });
                }
                self.release(actions);
            }
            Self::Draining(_) | Self::Releasing => {}
        }
    }

    fn measure(&mut self, drain: Drain, actions: &mut ActionQueue) {
        actions.push(ServiceAction::MeasureLog);
        *self = Self::Measuring(drain);
    }

    fn release(&mut self, actions: &mut ActionQueue) {
        actions.push(ServiceAction::Release);
        *self = Self::Releasing;
    }

    pub fn deadline(&self, logger: Option<&Process>) -> Option<MonoTime> {
        match self {
            Self::StoppingMain {
                start_logger_at, ..
            } => *start_logger_at,
            Self::Draining(drain) => drain.deadline(logger?),
            Self::Measuring(_) | Self::Releasing => None,
        }
    }
}
