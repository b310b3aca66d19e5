//! Taking a service down for good, in an order that loses no log line.

use std::time::Duration;

use nix::sys::signal::Signal;

use super::action::{Notice, Reach, Task, Tasks};
use super::moment::Moment;
use super::process::{Event, Process};

/// How long a logger has to finish by itself, once its input has ended.
pub(super) const LOGGER_GRACE: Duration = Duration::from_secs(2);

/// How often a logger is started for what is left in the pipe.
const MOST_FINAL_STARTS: u8 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Deactivation {
    /// Main has been told to stop, and the logger carries on. If main takes long, it may be stuck
    /// on a full pipe, so from `need_logger_at` on even a logger that was ordered down runs.
    StoppingMain { need_logger_at: Option<Moment> },
    /// Main's reset has ended and the pipe's write end is closed. The logger reads what is left.
    Draining(Drain),
    /// No logger runs, and the host is looking at what is in the pipe.
    Measuring(Drain),
    /// The host has been told to let go.
    Releasing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Drain {
    began: Moment,
    /// The logger overstayed and got TERM, so it is not started again.
    terminated: bool,
    starts: u8,
    /// What was in the pipe at the last of those starts.
    unread: u32,
}

impl Drain {
    fn deadline(&self, logger: &Process) -> Option<Moment> {
        let since = logger.running_since().filter(|_| !self.terminated)?;
        Some(since.max(self.began) + LOGGER_GRACE)
    }
}

impl Deactivation {
    pub fn begin(main: &mut Process, logger: Option<&mut Process>, now: Moment, tasks: &mut Tasks) -> Self {
        tasks.report(Notice::Deactivating);
        main.stop(Reach::Process, now, tasks);
        let need_logger_at = logger.is_some().then_some(now + LOGGER_GRACE);
        if let Some(logger) = logger.filter(|logger| logger.is_paused()) {
            // The pause may have been for the whole group.
            logger.handle(Event::Signal(Signal::SIGCONT, Reach::Group), now, tasks);
        }
        Self::StoppingMain { need_logger_at }
    }

    /// Takes each step that is possible now.
    pub fn advance(&mut self, main: &Process, logger: Option<&mut Process>, now: Moment, tasks: &mut Tasks) {
        let Some(logger) = logger else {
            if main.is_finished() && *self != Self::Releasing {
                self.release(tasks);
            }
            return;
        };
        if let Self::StoppingMain { need_logger_at } = self {
            if main.is_finished() {
                tasks.push(Task::CloseLogInput);
                logger.want_down();
                *self = Self::Draining(Drain { began: now, terminated: false, starts: 0, unread: u32::MAX });
            } else if need_logger_at.take_if(|at| *at <= now).is_some() {
                logger.want_up(false);
            }
        }
        if let Self::Draining(drain) = self {
            if logger.is_finished() {
                tasks.push(Task::MeasureLog);
                *self = Self::Measuring(*drain);
            } else if drain.deadline(logger).is_some_and(|at| at <= now) {
                tasks.report(Notice::LoggerOverstayed);
                logger.stop(Reach::Process, now, tasks);
                drain.terminated = true;
            }
        }
    }

    /// Starts the logger again while there is something to read and it has been making headway.
    pub fn measured(&mut self, unread: u32, logger: &mut Process, tasks: &mut Tasks) {
        let Self::Measuring(drain) = *self else { return };
        let worth_a_start = !drain.terminated && unread < drain.unread && drain.starts < MOST_FINAL_STARTS;
        if unread > 0 && worth_a_start {
            logger.want_up(true);
            *self = Self::Draining(Drain { starts: drain.starts + 1, unread, ..drain });
            return;
        }
        if unread > 0 {
            tasks.report(Notice::LogAbandoned { bytes: unread });
        }
        self.release(tasks);
    }

    fn release(&mut self, tasks: &mut Tasks) {
        tasks.push(Task::Release);
        *self = Self::Releasing;
    }

    pub fn deadline(&self, logger: Option<&Process>) -> Option<Moment> {
        match self {
            Self::StoppingMain { need_logger_at } => *need_logger_at,
            Self::Draining(drain) => drain.deadline(logger?),
            Self::Measuring(_) | Self::Releasing => None,
        }
    }
}
