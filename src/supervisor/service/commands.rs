//! Carries out clients' commands on one service. A [`Command`] is up, down, once or a signal. An
//! [`Aim`] is a start, stop or restart whose result the client waits for.

use nix::sys::signal::Signal;

use super::Service;
use crate::definition::settings::KillScope;
use crate::proto::{Aim, Command, State, Target};
use crate::supervisor::action::ActionQueue;
use crate::supervisor::policy::pending_stop::AfterStop;
use crate::supervisor::process::{Event, RunMode};
use crate::supervisor::role::Role;
use crate::supervisor::state::Trigger;
use crate::supervisor::time::MonoTime;

impl Service {
    pub fn command(
        &mut self,
        command: Command,
        target: Target,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        let roles: &[Role] = match (command, target.logger) {
            (Command::UpBoth | Command::DownBoth, true) => &[],
            (Command::UpBoth | Command::DownBoth, false) => &[Role::Main, Role::Logger],
            (_, true) => &[Role::Logger],
            (_, false) => &[Role::Main],
        };
        let scope = if target.group {
            KillScope::Group
        } else {
            KillScope::Process
        };
        for &role in roles {
            let mut send = |signal: Signal| {
                self.handle(role, Event::Signal(signal.into(), scope), now, actions);
            };
            match command {
                Command::Up | Command::UpBoth => self.command_up(role, RunMode::Restarting, now),
                Command::Once => self.command_up(role, RunMode::Once, now),
                Command::Down | Command::DownBoth => {
                    self.stop(role, Trigger::WantedDown, scope, now, actions)
                }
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

    /// Starts, stops or restarts the main process, as `aim` says.
    pub fn request(&mut self, aim: Aim, now: MonoTime, actions: &mut ActionQueue) {
        if self.is_deactivating() || (aim == Aim::FirstStart && self.main.starts > 0) {
            return;
        }
        if aim != Aim::Release {
            self.take_pending_stop();
        }
        if matches!(aim, Aim::Stop | Aim::Restart) {
            self.stop(
                Role::Main,
                Trigger::WantedDown,
                KillScope::Process,
                now,
                actions,
            );
        }
        if aim.wants_running() && !self.is_running_or_done() {
            // Go through wanted down, so that the start skips any restart delay and clears the
            // restart history.
            self.main.want_down();
            self.command_up(Role::Main, RunMode::Restarting, now);
            self.main.set_mode_of_next_run(RunMode::of(self.definition));
        }
    }

    fn command_up(&mut self, role: Role, mode: RunMode, now: MonoTime) {
        let Some((process, policy)) = self.process(role) else {
            return;
        };
        if let Some(policy) = policy {
            policy.pending_stop = None;
            policy.prepare_for_up_command(process, now);
        }
        process.command_up(mode);
    }

    /// Makes a process wanted down and sends it the stop signal. `trigger` is the reason to report.
    pub(super) fn stop(
        &mut self,
        role: Role,
        trigger: Trigger,
        scope: KillScope,
        now: MonoTime,
        actions: &mut ActionQueue,
    ) {
        let Some((process, policy)) = self.process(role) else {
            return;
        };
        process.trigger = trigger;
        match policy {
            Some(policy) => {
                policy.pending_stop = None;
                policy.stop(process, scope, now, actions);
            }
            None => process.stop(scope, now, actions),
        }
    }

    /// Carries out a pending stop once the dependents that it waits for have stopped.
    pub(super) fn stop_if_due(&mut self, now: MonoTime, actions: &mut ActionQueue) {
        let Some(pending) = self.pending_stop() else {
            return;
        };
        if pending.is_due() {
            let aim = match pending.then {
                AfterStop::StartAgain => Aim::Restart,
                AfterStop::StayDown => Aim::Stop,
            };
            self.request(aim, now, actions);
        }
    }

    /// Whether a stop has been requested, and the main process or its reset script has yet to exit.
    pub fn is_stopping_by_command(&self) -> bool {
        self.pending_stop().is_some()
            || (!self.main.is_in_service()
                && matches!(self.state(), State::Stopping | State::Resetting))
    }
}
