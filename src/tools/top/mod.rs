//! perptop: a live view of the services, on a terminal.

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

use super::common::query::StatusQuery;
use super::common::status_rows::status_table;
use super::common::target::{BaseOption, DaemonTarget};
use super::common::{log_dir, plan};
use crate::cli::{CommandLine, Exit, Failure, Outcome, Program};
use crate::client::{Client, News};
use crate::error::{Context, SystemError};
use crate::log::reading::Reader;
use crate::proto::{Aim, Command, Target};
use crate::sys::descriptors::{STDIN, is_ready};
use crate::sys::environment;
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

/// How soon a signal is noticed, and the effect of an order shown.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// How long a perpd that does not answer may keep keys waiting.
const REPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// More than any screen has room for.
const LOG_LINES: usize = 100;

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
            return Err(Failure::refusal(
                "it needs a terminal; 'perpctl status' prints the same as text",
            ));
        }
        let daemon = DaemonTarget::from_option(&self.base)?.with_remedies();
        let mut query = StatusQuery::new(&daemon)?;
        query.client =
            Client::with_patience(Path::new(""), REPLY_TIMEOUT).map_err(|error| daemon.failure(error))?;
        let mut app = App::new(
            daemon.described(),
            environment::non_empty("NO_COLOR").is_none(),
        );
        let caught = Arc::new(AtomicUsize::new(0));
        for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP] {
            signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)
                .context("cannot set up signals")?;
        }
        loop {
            // This also sets up the restoring of the terminal after a panic.
            let ending = ratatui::try_init().and_then(|mut terminal| {
                // Pasted text would otherwise be taken for keys, and stop services.
                let ending = execute!(io::stdout(), EnableBracketedPaste)
                    .and_then(|()| watch(&mut terminal, &mut query, &mut app, &caught));
                let _ = execute!(io::stdout(), DisableBracketedPaste);
                if terminal.show_cursor().is_err() {
                    // Its drop would try again, and panic at having nowhere to complain.
                    std::mem::forget(terminal);
                }
                ending
            });
            let _ = ratatui::try_restore();
            match (
                caught.swap(0, Ordering::Relaxed) as i32,
                ending.context("cannot use the terminal"),
            ) {
                (0, Ok(KeyAction::Suspend)) => emulate_default_handler(SIGTSTP),
                (0, ending) => return ending.map(|_| Exit::Success).map_err(Failure::from),
                (signal, _) => emulate_default_handler(signal),
            }
            .context("cannot act on a signal")?;
        }
    }
}

/// Returns when the terminal is to be given back.
fn watch(
    terminal: &mut DefaultTerminal,
    query: &mut StatusQuery,
    app: &mut App,
    caught: &AtomicUsize,
) -> io::Result<KeyAction> {
    let (mut refresh_at, mut is_stale, mut reader) = (Instant::now(), true, None);
    while caught.load(Ordering::Relaxed) == 0 {
        if refresh_at <= Instant::now() {
            // Another perpd may have taken its place.
            query.is_legacy = false;
            match status_table(query, std::iter::empty()) {
                Ok(status_table) => app.set_rows(status_table.rows),
                Err(error) => app.set_refresh_error(error.to_string()),
            }
            app.sample_load(Instant::now());
            (refresh_at, is_stale) = (Instant::now() + REFRESH_INTERVAL, true);
        }
        // Keys that have piled up come before the drawing.
        if is_stale && !has_event(Duration::ZERO)? {
            read_log(app, &mut reader);
            terminal.draw(|frame| view::draw(frame, app))?;
            is_stale = false;
        }
        if !has_event(POLL_INTERVAL)? {
            continue;
        }
        is_stale = true;
        let key = match event::read()? {
            Event::Key(key) => key,
            Event::Paste(text) => {
                app.paste(&text);
                continue;
            }
            _ => continue,
        };
        match (key.kind != KeyEventKind::Release)
            .then(|| app.press(key))
            .flatten()
        {
            Some(KeyAction::Command(name, aim)) => {
                app.message = order(query, &name, aim).unwrap_or_else(|error| error.to_string());
                refresh_at = Instant::now() + POLL_INTERVAL;
            }
            Some(action) => return Ok(action),
            None => {}
        }
    }
    Ok(KeyAction::Quit)
}

/// The waiting is not left to crossterm, which spins on a terminal that has hung up.
fn has_event(timeout: Duration) -> io::Result<bool> {
    let look = || match is_ready(STDIN, PollFlags::empty(), Duration::ZERO)? {
        true => Err(Errno::EIO.into()),
        false => event::poll(Duration::ZERO),
    };
    Ok(look()? || (is_ready(STDIN, PollFlags::POLLIN, timeout)? && look()?))
}

/// `last` is the reader that gave the board's lines. To read anew may mean to expand an archive.
fn read_log(app: &mut App, last: &mut Option<Reader>) {
    let index = app
        .selected()
        .map(|row| log_dir::find(&row.name, row.log.and_then(|log| log.pid)));
    if let (Some(Ok(index)), Some(reader)) = (&index, &last)
        && reader.is_abreast_of(index)
    {
        return;
    }
    *last = None;
    app.log = index.map_or(Ok(Vec::new()), |index| {
        let (reader, lines) =
            Reader::open(&index?, LOG_LINES).map_err(|error| error.to_string())?;
        *last = Some(reader);
        Ok(lines)
    });
}

/// It waits for nothing, since the screen shows what comes of it. Returns what to tell the user.
fn order(query: &mut StatusQuery, name: &OsString, aim: Aim) -> Result<String, SystemError> {
    let daemon = query.daemon;
    let refusal = |problems: plan::Problems| {
        problems
            .first()
            .map(|(name, problem)| format!("{}: {problem}", escaped(name)))
    };
    let mut orders = match plan::plan(query, std::slice::from_ref(name), aim)? {
        Ok(orders) => orders,
        Err(problems) => return Ok(refusal(problems).unwrap_or_default()),
    };
    if query.is_legacy {
        let commands: &[_] = match aim {
            Aim::Stop => &[Command::Down],
            Aim::Restart => &[Command::Down, Command::Up],
            _ => &[Command::Up],
        };
        for (order, &command) in orders
            .last()
            .into_iter()
            .flat_map(|order| commands.iter().map(move |it| (order, it)))
        {
            query
                .client
                .command(order.service, command, Target::MAIN)
                .map_err(|error| daemon.failure(error))?;
        }
    } else if let Some(refusal) = refusal(plan::activate(query, &mut orders)?) {
        return Ok(refusal);
    } else {
        let aims: Vec<_> = orders
            .iter()
            .map(|order| (order.service, order.aim))
            .collect();
        let mut feed = query.client.feed().map_err(|error| daemon.failure(error))?;
        feed.wait(&aims).map_err(|error| daemon.failure(error))?;
        // An order that is refused is refused at once.
        while let Ok(Some(news)) = feed.next(Some(POLL_INTERVAL)) {
            if let News::Outcome(outcome) = news
                && !outcome.reached
            {
                return Ok(format!(
                    "{}: {}",
                    escaped(name),
                    escaped(&outcome.reason.unwrap_or_default())
                ));
            }
        }
    }
    let verb = match aim {
        Aim::Stop => "stop",
        Aim::Restart => "restart",
        _ => "start",
    };
    Ok(format!("{}: told to {verb}", escaped(name)))
}
