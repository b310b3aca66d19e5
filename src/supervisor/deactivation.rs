//! Taking a service down for good, in an order that loses no log line.
//!
//! A logger is waited for as long as it makes headway: the bytes in the pipe grow fewer.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{ActionQueue, LogEvent, ServiceAction};
use super::process::{Process, RunMode};
use super::state::Trigger;
use super::time::MonoTime;
use crate::definition::settings::KillScope;
use crate::serialize::stored;
use crate::sys::process::Exit;

/// How long a logger may go without headway, once its input has ended.
const LOGGER_TIMEOUT: Duration = Duration::from_secs(2);

/// A logger that fails this often is given up on, even if it reads a little each time.
const MAX_LOGGER_FAILURES: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Deactivation {
    /// Main is not restarted, and the logger carries on. If main takes long, it may be stuck on a
    /// full pipe, so from `start_logger_at` on even a logger that was ordered down runs.
    ///
    /// Main has been told to stop, unless it `awaits_dependents` in a shutdown for those that need it.
    StoppingMain {
        awaits_dependents: bool,
        start_logger_at: Option<MonoTime>,
        unread_at_last_exit: Option<u32>,
        failures: u8,
    },
    /// Main's reset has ended and the pipe's write end is closed. The logger reads what is left.
    Draining(Drain),
    /// As `Draining`, while the host is looking at what is in the pipe.
    Measuring(Drain),
    /// The host has been told to let go.
    Releasing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Drain {
    timer: DrainTimer,
    /// What was in the pipe at the last look.
    unread: u32,
    /// What was in it when the logger was last started for it.
    unread_at_start: u32,
    failures: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum DrainTimer {
    /// It runs from the end of main's reset, or from the logger's start if that is later.
    Initial(MonoTime),
    /// The logger is slow, but had made headway by this time.
    Renewed(MonoTime),
    /// The logger got TERM, and is not started again.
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

    /// `false` when there is no more to wait for.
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
            // A slow logger that has just emptied the pipe still has lines in hand.
            let has_work = unread > 0 || matches!(self.timer, DrainTimer::Renewed(_));
            if has_work && unread < self.unread {
                self.timer = DrainTimer::Renewed(now);
            } else {
                actions.report(LogEvent::LoggerOverstayed);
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
    /// Nothing may stay paused: it could not end, and others may be waiting on it.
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

    /// For a successor, whose host has not been asked for anything.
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

    /// Whether main is gone, and only the logger is waited for.
    pub fn is_draining(&self) -> bool {
        matches!(self, Self::Draining(_) | Self::Measuring(_))
    }

    /// Whether the logger has been sent TERM.
    pub fn has_stopped_logger(&self) -> bool {
        matches!(self, Self::Draining(drain) | Self::Measuring(drain) if drain.timer == DrainTimer::Expired)
    }

    /// `true` the first time, when the caller is to stop main.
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

    pub fn measured(
        &mut self,
        unread: u32,
        logger: &mut Process,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match self {
            // A whole run has read nothing, or it keeps failing: main might wait for room for ever.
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
