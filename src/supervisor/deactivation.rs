//! Taking a service down for good, in an order that loses no log line.
//!
//! A logger is waited for as long as it makes headway: the bytes in the pipe grow fewer.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{ActionQueue, LogEvent, ServiceAction};
use super::process::Process;
use super::state::Trigger;
use super::time::MonoTime;
use crate::definition::settings::KillScope;
use crate::serialize::stored;
use crate::sys::process::Exit;

/// How long a logger may go without headway, once its input has ended.
const LOGGER_GRACE: Duration = Duration::from_secs(2);

/// A logger that fails this often is given up on, even if it reads a little each time.
const MOST_FAILURES: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Deactivation {
    /// Main is not restarted, and the logger carries on. If main takes long, it may be stuck on a
    /// full pipe, so from `need_logger_at` on even a logger that was ordered down runs.
    ///
    /// Main has been told to stop, unless it `is_held` in a shutdown for those that need it.
    StoppingMain {
        is_held: bool,
        need_logger_at: Option<MonoTime>,
        unread_at_last_end: Option<u32>,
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
    grace: Grace,
    /// What was in the pipe at the last look.
    unread: u32,
    /// What was in it when the logger was last started for it.
    unread_at_start: u32,
    failures: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Grace {
    /// It runs from the end of main's reset, or from the logger's start if that is later.
    First(MonoTime),
    /// The logger is slow, but had made headway by this time.
    Renewed(MonoTime),
    /// The logger got TERM, and is not started again.
    Over,
}

stored!(enum Deactivation {
    0 => StoppingMain { is_held, need_logger_at, unread_at_last_end, failures },
    1 => Draining(drain), 2 => Measuring(drain), 3 => Releasing,
});
stored!(struct Drain { grace, unread, unread_at_start, failures });
stored!(enum Grace { 0 => First(from), 1 => Renewed(from), 2 => Over });

impl Drain {
    fn deadline(&self, logger: &Process) -> Option<MonoTime> {
        let (Grace::First(from) | Grace::Renewed(from)) = self.grace else {
            return None;
        };
        Some(logger.running_since()?.max(from) + LOGGER_GRACE)
    }

    fn is_overdue(&self, logger: &Process, now: MonoTime) -> bool {
        self.deadline(logger).is_some_and(|at| at <= now)
    }

    /// `false` when there is no more to wait for.
    fn judge(
        &mut self,
        unread: u32,
        logger: &mut Process,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) -> bool {
        if logger.is_finished() {
            let is_hopeless = unread >= self.unread_at_start || self.failures >= MOST_FAILURES;
            if unread == 0 || is_hopeless || self.grace == Grace::Over {
                return false;
            }
            logger.want_up(true);
            self.unread_at_start = unread;
        } else if self.is_overdue(logger, now) {
            // A slow logger that has just emptied the pipe still has lines in hand.
            let has_work = unread > 0 || matches!(self.grace, Grace::Renewed(_));
            if has_work && unread < self.unread {
                self.grace = Grace::Renewed(now);
            } else {
                actions.report(LogEvent::LoggerOverstayed);
                logger.stop(KillScope::Process, now, actions);
                self.grace = Grace::Over;
            }
        }
        self.unread = unread;
        true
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
        let need_logger_at = logger.is_some().then_some(now + LOGGER_GRACE);
        for paused in logger
            .into_iter()
            .chain([main])
            .filter(|process| process.is_paused())
        {
            // The pause may have been for the whole group.
            paused.signal(Signal::SIGCONT, KillScope::Group, now, actions);
        }
        Self::StoppingMain {
            is_held: true,
            need_logger_at,
            unread_at_last_end: None,
            failures: 0,
        }
    }

    /// For a successor, whose host has not been asked for anything.
    pub fn revive(&mut self) {
        *self = match *self {
            Self::Measuring(drain) => Self::Draining(drain),
            Self::Releasing => Self::StoppingMain {
                is_held: false,
                need_logger_at: None,
                unread_at_last_end: None,
                failures: 0,
            },
            other => other,
        };
    }

    pub fn is_held(&self) -> bool {
        matches!(self, Self::StoppingMain { is_held: true, .. })
    }

    /// Whether main is gone, and only the logger is waited for.
    pub fn is_draining(&self) -> bool {
        matches!(self, Self::Draining(_) | Self::Measuring(_))
    }

    /// Whether the logger has been sent TERM.
    pub fn has_stopped_logger(&self) -> bool {
        matches!(self, Self::Draining(drain) | Self::Measuring(drain) if drain.grace == Grace::Over)
    }

    /// `true` the first time, when the caller is to stop main.
    pub fn stop_holding(&mut self) -> bool {
        if let Self::StoppingMain { is_held, .. } = self {
            std::mem::take(is_held)
        } else {
            false
        }
    }

    /// Takes each step that is possible now.
    pub fn advance(
        &mut self,
        main_is_gone: bool,
        logger: Option<&mut Process>,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        match (&mut *self, logger) {
            (Self::StoppingMain { is_held: false, .. }, None) if main_is_gone => {
                self.release(actions)
            }
            (Self::StoppingMain { is_held: false, .. }, Some(logger)) if main_is_gone => {
                actions.push(ServiceAction::CloseLogInput);
                logger.want_down();
                logger.trigger = Trigger::Deactivation;
                self.measure(
                    Drain {
                        grace: Grace::First(now),
                        unread: 0,
                        unread_at_start: u32::MAX,
                        failures: 0,
                    },
                    actions,
                );
            }
            (Self::StoppingMain { need_logger_at, .. }, Some(logger)) => {
                if need_logger_at.take_if(|at| *at <= now).is_some() {
                    logger.want_up(false);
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
        if let Self::StoppingMain { failures, .. } | Self::Draining(Drain { failures, .. }) = self {
            *failures = failures.saturating_add((exit != Exit::Code(0)).into());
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
                unread_at_last_end,
                failures,
                ..
            } if *unread_at_last_end == Some(unread) || *failures >= MOST_FAILURES => {
                actions.push(ServiceAction::EmptyLogIfFull);
                *unread_at_last_end = None;
            }
            Self::StoppingMain {
                unread_at_last_end, ..
            } => *unread_at_last_end = Some(unread),
            Self::Measuring(drain) => {
                if drain.judge(unread, logger, now, actions) {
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
            Self::StoppingMain { need_logger_at, .. } => *need_logger_at,
            Self::Draining(drain) => drain.deadline(logger?),
            Self::Measuring(_) | Self::Releasing => None,
        }
    }
}
