//! One service: its two processes, the commands that reach them, and its status.

use nix::sys::signal::Signal;

use super::Entry;
use super::action::{Reach, Role, Tasks};
use super::deactivation::Deactivation;
use super::moment::{Moment, earliest};
use super::process::{Event, Process};
use crate::definition::Definition;
use crate::lasagna::tain::Tain;
use crate::proto::{Command, Pid, ProcessFlags, ProcessStatus, ServiceFlags, Status, Target};

/// What most services lack most of the time is boxed, to keep the table small.
#[derive(Clone, Debug)]
pub(super) struct Service {
    pub entry: Entry,
    /// The last scan found it active.
    pub seen: bool,
    definition: Definition,
    activated: Moment,
    main: Process,
    logger: Option<Box<Process>>,
    deactivation: Option<Box<Deactivation>>,
}

impl Service {
    pub fn new(entry: Entry, definition: Definition, now: Moment) -> Self {
        let mut main = Process::new(Role::Main, now);
        if !definition.flag_down {
            main.want_up(definition.flag_once);
        }
        let logger = definition.has_logger().then(|| {
            let mut logger = Process::new(Role::Logger, now);
            logger.want_up(false);
            Box::new(logger)
        });
        Self { entry, seen: true, definition, activated: now, main, logger, deactivation: None }
    }

    pub fn is_deactivating(&self) -> bool {
        self.deactivation.is_some()
    }

    fn process(&mut self, role: Role) -> Option<&mut Process> {
        match role {
            Role::Main => Some(&mut self.main),
            Role::Logger => self.logger.as_deref_mut(),
        }
    }

    pub fn handle(&mut self, role: Role, event: Event, now: Moment, tasks: &mut Tasks) {
        let Some(process) = self.process(role) else { return };
        let logger_ran = role == Role::Logger && process.running_since().is_some();
        process.handle(event, now, tasks);
        if let (true, Event::Exited(exit), Some(deactivation)) = (logger_ran, event, &mut self.deactivation) {
            deactivation.logger_ended(exit, tasks);
        }
    }

    pub fn command(&mut self, command: Command, target: Target, now: Moment, tasks: &mut Tasks) {
        let roles: &[Role] = match (command, target.logger) {
            (Command::UpBoth | Command::DownBoth, true) => &[],
            (Command::UpBoth | Command::DownBoth, false) => &[Role::Main, Role::Logger],
            (_, true) => &[Role::Logger],
            (_, false) => &[Role::Main],
        };
        let reach = if target.group { Reach::Group } else { Reach::Process };
        for &role in roles {
            let Some(process) = self.process(role) else { continue };
            let mut send = |signal| process.handle(Event::Signal(signal, reach), now, tasks);
            match command {
                Command::Up | Command::UpBoth => process.order_up(false),
                Command::Once => process.order_up(true),
                Command::Down | Command::DownBoth => process.stop(reach, now, tasks),
                Command::Pause => send(Signal::SIGSTOP),
                Command::Continue => send(Signal::SIGCONT),
                Command::Alarm => send(Signal::SIGALRM),
                Command::Hangup => send(Signal::SIGHUP),
                Command::Interrupt => send(Signal::SIGINT),
                Command::Kill => send(Signal::SIGKILL),
                Command::Quit => send(Signal::SIGQUIT),
                Command::Terminate => send(Signal::SIGTERM),
                Command::WindowChange => send(Signal::SIGWINCH),
                Command::User1 => send(Signal::SIGUSR1),
                Command::User2 => send(Signal::SIGUSR2),
            }
        }
    }

    pub fn deactivate(&mut self, now: Moment, tasks: &mut Tasks) {
        if self.deactivation.is_none() {
            let begun = Deactivation::begin(&mut self.main, self.logger.as_deref_mut(), now, tasks);
            self.deactivation = Some(Box::new(begun));
        }
    }

    pub fn log_measured(&mut self, unread: u32, now: Moment, tasks: &mut Tasks) {
        if let (Some(deactivation), Some(logger)) = (&mut self.deactivation, &mut self.logger) {
            deactivation.measured(unread, logger, now, tasks);
        }
    }

    /// Does whatever the last event, or the passing of time, has made due. The logger starts first.
    pub fn settle(&mut self, now: Moment, tasks: &mut Tasks) {
        if let Some(deactivation) = &mut self.deactivation {
            deactivation.advance(&self.main, self.logger.as_deref_mut(), now, tasks);
        }
        for process in self.logger.as_deref_mut().into_iter().chain([&mut self.main]) {
            process.run_if_due(now, tasks);
        }
    }

    /// When `settle` next has something to do.
    pub fn deadline(&self) -> Option<Moment> {
        let logger = self.logger.as_deref();
        let deactivation = self.deactivation.as_ref().and_then(|deactivation| deactivation.deadline(logger));
        earliest([self.main.deadline(), logger.and_then(Process::deadline), deactivation])
    }

    pub fn status(&self, host: &Host, shutting_down: bool, stamp: impl Fn(Moment) -> Tain) -> Status {
        let mut flags = ServiceFlags::empty();
        flags.set(ServiceFlags::ACTIVE, self.seen);
        flags.set(ServiceFlags::HAS_LOG, self.logger.is_some());
        flags.set(ServiceFlags::CULL, self.is_deactivating());
        flags.set(ServiceFlags::CYCLE, self.is_deactivating() && self.seen && !shutting_down);
        flags.set(ServiceFlags::FLAG_DOWN, self.definition.flag_down);
        flags.set(ServiceFlags::FLAG_ONCE, self.definition.flag_once);
        // The logger of a deactivating service may yet be restarted, but only to be stopped.
        let leaving = if self.is_deactivating() { ProcessFlags::WANT_DOWN } else { ProcessFlags::empty() };
        let describe = |process: &Process| ProcessStatus {
            pid: process.pid(),
            since: stamp(process.since()),
            flags: process.flags() | leaving,
        };
        Status {
            daemon_pid: host.pid,
            daemon_since: stamp(host.started),
            since: stamp(self.activated),
            flags,
            main: describe(&self.main),
            log: self.logger.as_deref().map(describe),
        }
    }
}

/// What a status says of the daemon itself.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Host {
    pub pid: Option<Pid>,
    pub started: Moment,
}
