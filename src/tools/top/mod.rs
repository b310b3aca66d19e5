//! perptop: a live view of the services on a terminal.
//!
//! This file has the main loop, and talks to perpd. `app` holds the state and handles keys, `view`
//! draws that state, and `load` measures the services' use of processor and memory.

mod app;
mod load;
#[cfg(test)]
mod tests;
mod view;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use clap::Parser;
use nix::errno::Errno;
use nix::poll::PollFlags;
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{
    self, DisableBracketedPaste, EnableBracketedPaste, Event, KeyEventKind,
};
use ratatui::crossterm::execute;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use signal_hook::low_level::emulate_default_handler;

use super::common::colours::ColourMode;
use super::common::plan::PlannedCommand;
use super::common::query::StatusQuery;
use super::common::status_rows::status_table;
use super::common::target::{BaseOption, DaemonTarget};
use super::common::{log_dir, plan};
use crate::cli::{CliResult, CommandLine, Exit, Failure, Program};
use crate::client::{self, Client, News};
use crate::error::{Context, SystemError};
use crate::log::reading::LogReader;
use crate::proto::{Aim, Command, ServiceKey, Target};
use crate::sys::descriptors::{STDIN, is_ready};
use crate::text::escaped;
use app::{App, KeyAction};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perptop");

const USAGE: &str = "perptop [-hV] [-b basedir]";

const NOTES: &str = "\
Keys: arrows, j, k, PgUp, PgDn, Home and End move; / filters by name or state;
s starts, x stops and r restarts the selected service; q quits.

Example: perptop -b /etc/perp";

/// Watch services, their load and their logs, and start and stop them.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    base: BaseOption,
}

const REFRESH_INTERVAL: Duration = Duration::from_secs(1);

/// How soon a signal is noticed, and how soon the effect of a command is shown.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// How long to wait for a reply from perpd. Keys are not handled during that wait.
const REPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// The number of log lines to read, which is more than any screen has room for.
const LOG_LINES: usize = 100;

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
            return Err(Failure::fatal(
                "it needs a terminal; 'perpctl status' prints the same as text",
            ));
        }
        let daemon = DaemonTarget::from_option(&self.base)?.with_remedies();
        let mut query = StatusQuery::new(&daemon)?;
        query.client = Client::with_timeout(Path::new(""), REPLY_TIMEOUT)
            .map_err(|error| daemon.failure(error))?;
        let mut app = App::new(daemon.described(), ColourMode::from_environment());
        // The signal handlers store the number of the signal here. 0 means that none has arrived.
        let caught = Arc::new(AtomicUsize::new(0));
        for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP] {
            signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)
                .context("cannot set up signals")?;
        }
        loop {
            let result = with_terminal(&mut query, &mut app, &caught);
            let _ = ratatui::try_restore();
            // The terminal is restored, so a signal can now have its default effect. After SIGTSTP
            // and SIGCONT, the loop takes the terminal again.
            let signal = match caught.swap(0, Ordering::Relaxed) {
                0 => match result.context("cannot use the terminal")? {
                    KeyAction::Suspend => SIGTSTP,
                    _ => return Ok(Exit::Success),
                },
                signal => signal as i32,
            };
            emulate_default_handler(signal).context("cannot act on a signal")?;
        }
    }
}

/// Sets up the terminal, and runs [`watch`] on it. The caller has to restore the terminal.
fn with_terminal(
    query: &mut StatusQuery,
    app: &mut App,
    caught: &AtomicUsize,
) -> io::Result<KeyAction> {
    // This also installs a panic hook that restores the terminal.
    let mut terminal = ratatui::try_init()?;
    // Without bracketed paste, pasted text would be taken for keys, and could stop services.
    let result = match execute!(io::stdout(), EnableBracketedPaste) {
        Ok(()) => watch(&mut terminal, query, app, caught),
        Err(error) => Err(error),
    };
    let _ = execute!(io::stdout(), DisableBracketedPaste);
    if terminal.show_cursor().is_err() {
        // Dropping `terminal` would try again, and then panic because it cannot print the error.
        std::mem::forget(terminal);
    }
    result
}

/// Refreshes the screen and handles keys, until a signal arrives or a key asks to quit or suspend.
fn watch(
    terminal: &mut DefaultTerminal,
    query: &mut StatusQuery,
    app: &mut App,
    caught: &AtomicUsize,
) -> io::Result<KeyAction> {
    let mut refresh_at = Instant::now();
    let mut needs_redraw = true;
    let mut reader = None;
    while caught.load(Ordering::Relaxed) == 0 {
        if refresh_at <= Instant::now() {
            // A legacy perpd may have been replaced by a newer one since the last refresh.
            query.is_legacy = false;
            match status_table(query, &[]) {
                Ok(table) => app.set_rows(table.rows),
                Err(error) => app.set_refresh_error(error.to_string()),
            }
            app.sample_load(Instant::now());
            refresh_at = Instant::now() + REFRESH_INTERVAL;
            needs_redraw = true;
        }
        // Keys that are already waiting are handled before the screen is drawn.
        if needs_redraw && !has_event(Duration::ZERO)? {
            read_log(app, &mut reader);
            terminal.draw(|frame| view::draw(frame, app))?;
            needs_redraw = false;
        }
        if !has_event(POLL_INTERVAL)? {
            continue;
        }
        needs_redraw = true;
        let key = match event::read()? {
            Event::Key(key) => key,
            Event::Paste(text) => {
                app.paste(&text);
                continue;
            }
            _ => continue,
        };
        if key.kind == KeyEventKind::Release {
            continue;
        }
        match app.press(key) {
            Some(KeyAction::Command(name, aim)) => {
                app.message =
                    send_command(query, &name, aim).unwrap_or_else(|error| error.to_string());
                refresh_at = Instant::now() + POLL_INTERVAL;
            }
            Some(action) => return Ok(action),
            None => {}
        }
    }
    Ok(KeyAction::Quit)
}

/// Waits up to `timeout` for input. The waiting is not left to crossterm, because that spins on a
/// terminal that has hung up.
fn has_event(timeout: Duration) -> io::Result<bool> {
    if has_event_now()? {
        return Ok(true);
    }
    Ok(is_ready(STDIN, PollFlags::POLLIN, timeout)? && has_event_now()?)
}

fn has_event_now() -> io::Result<bool> {
    // With no events requested, `poll` reports only a hang-up or an error.
    if is_ready(STDIN, PollFlags::empty(), Duration::ZERO)? {
        return Err(Errno::EIO.into());
    }
    event::poll(Duration::ZERO)
}

/// Updates `app.log` for the selected service. `last_reader` is the reader that gave the current
/// lines. They are kept if the log has not changed, because reading may have to expand an archive.
fn read_log(app: &mut App, last_reader: &mut Option<LogReader>) {
    let Some(row) = app.selected() else {
        *last_reader = None;
        app.log = Ok(Vec::new());
        return;
    };
    let directory = log_dir::find(&row.name, row.log.and_then(|log| log.pid));
    if let Ok(directory) = &directory
        && let Some(reader) = last_reader
        && reader.is_up_to_date_with(directory)
    {
        return;
    }
    *last_reader = None;
    app.log = match directory {
        Ok(directory) => match LogReader::open(&directory, LOG_LINES) {
            Ok((reader, lines)) => {
                *last_reader = Some(reader);
                Ok(lines)
            }
            Err(error) => Err(error.to_string()),
        },
        Err(problem) => Err(problem),
    };
}

/// Starts, stops or restarts a service, and returns the message for the user. This does not wait
/// for the outcome, because the screen will show that.
fn send_command(query: &mut StatusQuery, name: &OsString, aim: Aim) -> Result<String, SystemError> {
    let daemon = query.daemon;
    let mut commands = match plan::plan(query, std::slice::from_ref(name), aim)? {
        Ok(commands) => commands,
        Err(problems) => return Ok(first_problem(&problems).unwrap_or_default()),
    };
    if query.is_legacy {
        // The named service comes after its dependencies, which a legacy perpd does not support.
        if let Some(command) = commands.last() {
            send_classic(&mut query.client, command.service, aim)
                .map_err(|error| daemon.failure(error))?;
        }
    } else {
        if let Some(problem) = first_problem(&plan::activate(query, &mut commands)?) {
            return Ok(problem);
        }
        let refusal =
            send_planned(&mut query.client, &commands).map_err(|error| daemon.failure(error))?;
        if let Some(reason) = refusal {
            return Ok(format!("{}: {}", escaped(name), escaped(&reason)));
        }
    }
    let verb = match aim {
        Aim::Stop => "stop",
        Aim::Restart => "restart",
        _ => "start",
    };
    Ok(format!("{}: told to {verb}", escaped(name)))
}

fn first_problem(problems: &plan::Problems) -> Option<String> {
    let (name, problem) = problems.first()?;
    Some(format!("{}: {problem}", escaped(name)))
}

/// Sends the classic commands that come closest to `aim`.
fn send_classic(client: &mut Client, service: ServiceKey, aim: Aim) -> Result<(), client::Error> {
    let commands: &[Command] = match aim {
        Aim::Stop => &[Command::Down],
        Aim::Restart => &[Command::Down, Command::Up],
        _ => &[Command::Up],
    };
    for &command in commands {
        client.command(service, command, Target::MAIN)?;
    }
    Ok(())
}

/// Sends the commands, and returns the reason if perpd refuses one.
fn send_planned(
    client: &mut Client,
    commands: &[PlannedCommand],
) -> Result<Option<String>, client::Error> {
    let requests: Vec<_> = commands
        .iter()
        .map(|command| (command.service, command.aim))
        .collect();
    let mut feed = client.feed()?;
    feed.wait(&requests)?;
    // perpd reports a refusal at once, so a short wait is enough.
    while let Ok(Some(news)) = feed.next(Some(POLL_INTERVAL)) {
        if let News::Outcome(outcome) = news
            && !outcome.reached
        {
            return Ok(Some(outcome.reason.unwrap_or_default()));
        }
    }
    Ok(None)
}
