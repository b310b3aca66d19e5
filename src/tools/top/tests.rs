//! Tests of perptop's keys, and of whole screens against the files in `screens`. Running them with
//! `REWRITE_SCREENS=1` rewrites those files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs};

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;

use super::app::{App, KeyAction};
use super::view;
use crate::proto::{Aim, End, Pid, State};
use crate::sys::usage::Usage;
use crate::tools::common::colours::ColourMode;
use crate::tools::common::operand::StickyBit;
use crate::tools::common::status_rows::{ProcessSummary, StatusRow};

fn running(name: &str, pid: u32, seconds: u64) -> StatusRow {
    let main = ProcessSummary {
        state: State::Up,
        pid: Pid::new(pid),
        started: None,
        uptime: Some(Duration::from_secs(seconds)),
    };
    StatusRow {
        main,
        reason: None,
        restarts: Some(0),
        ..StatusRow::inactive(name.into(), StickyBit::Clear)
    }
}

fn sample_app() -> App {
    let mut crasher = StatusRow::inactive("crasher".into(), StickyBit::Set);
    crasher.main.state = State::Backoff;
    crasher.restarts = Some(41);
    crasher.last_end = Some(End::Code(111));
    crasher.reason =
        Some("rc.main has a carriage return in its #! line; save it with LF line endings".into());
    let odd = StatusRow::inactive(
        OsStr::from_bytes(b"odd\n\x1b[2J\xff").into(),
        StickyBit::Clear,
    );
    let mut app = App::new("/etc/perp".into(), ColourMode::Coloured);
    app.set_rows(vec![
        crasher,
        running("db", 4_194_303, 400_000),
        odd,
        running("web", 4180, 187),
    ]);

    let load = app.loads.0.entry("web".into()).or_default();
    let began = Instant::now();
    for (second, milliseconds) in (0..).zip([0, 0, 50, 300, 800, 1800, 2400, 2600, 2620, 2740]) {
        let usage = Usage {
            processor: Duration::from_millis(milliseconds),
            resident_bytes: (20 + 2 * second) << 20,
            ..Usage::default()
        };
        load.record(
            Pid::new(4180).unwrap(),
            &usage,
            began + Duration::from_secs(second),
        );
    }
    app
}

/// Presses the keys, and returns the action of the last one.
fn press(app: &mut App, keys: impl IntoIterator<Item = KeyCode>) -> Option<KeyAction> {
    let mut action = None;
    for key in keys {
        action = app.press(key.into());
    }
    action
}

fn typed(text: &str) -> impl Iterator<Item = KeyCode> {
    text.chars().map(KeyCode::Char)
}

fn screen(app: &mut App, width: u16, height: u16) -> String {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    let frame = terminal.draw(|frame| view::draw(frame, app)).unwrap();
    let mut text = String::new();
    for cells in frame.buffer.content.chunks(width.max(1).into()) {
        let line: String = cells.iter().map(|cell| cell.symbol()).collect();
        text += line.trim_end();
        text.push('\n');
    }
    text
}

#[track_caller]
fn assert_screen(name: &str, drawn: String) {
    let path =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("src/tools/top/screens/{name}.txt"));
    if env::var_os("REWRITE_SCREENS").is_some() {
        fs::write(&path, &drawn).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == drawn,
        "{name} has changed to:\n{drawn}"
    );
}

#[test]
fn a_failing_service_shows_its_reason() {
    let mut app = sample_app();
    app.log = Err("it has no logger".into());
    assert_screen("reason", screen(&mut app, 80, 24));
    assert_screen("narrow", screen(&mut app, 40, 10));
}

#[test]
fn a_running_service_shows_the_end_of_its_log_as_text() {
    let mut app = sample_app();
    press(&mut app, [KeyCode::End]);
    app.log = Ok((1..=30)
        .flat_map(|number| format!("request\t{number} \x1b[31m\x1b[2J\n").into_bytes())
        .collect());
    assert_screen("log", screen(&mut app, 80, 24));
}

#[test]
fn ten_thousand_services_scroll_and_are_filtered() {
    let mut app = App::new("/etc/perp".into(), ColourMode::Monochrome);
    app.set_rows(
        (0..10_000)
            .map(|number| running(&format!("s{number:04}"), 100 + number, 5))
            .collect(),
    );
    screen(&mut app, 80, 24);
    press(&mut app, [KeyCode::End, KeyCode::PageUp, KeyCode::Up]);
    assert_screen("scrolled", screen(&mut app, 80, 24));
    assert_eq!(press(&mut app, typed("/S777")), None);
    assert_screen("filtered", screen(&mut app, 80, 24));
    let keys = [
        KeyCode::Enter,
        KeyCode::Home,
        KeyCode::Down,
        KeyCode::Char('x'),
    ];
    assert_eq!(
        press(&mut app, keys),
        Some(KeyAction::Command("s7771".into(), Aim::Stop))
    );
}

#[test]
fn the_screen_reports_an_empty_base_and_a_missing_perpd() {
    let mut app = App::new("/etc/perp".into(), ColourMode::Coloured);
    app.set_refresh_error("perpd not running on /etc/perp".into());
    assert_eq!(press(&mut app, typed("jks")), None);
    assert_screen("empty", screen(&mut app, 80, 8));
}

#[test]
fn the_cursor_stays_on_its_service_and_a_state_is_a_filter() {
    let mut app = sample_app();
    press(&mut app, [KeyCode::Down]);
    let rows = [running("a", 9, 1)]
        .into_iter()
        .chain(app.rows.clone())
        .collect();
    app.set_rows(rows);
    assert_eq!(
        press(&mut app, typed("r")),
        Some(KeyAction::Command("db".into(), Aim::Restart))
    );
    let keys = typed("/backoff").chain([KeyCode::Enter]).chain(typed("s"));
    assert_eq!(
        press(&mut app, keys),
        Some(KeyAction::Command("crasher".into(), Aim::Start))
    );
    assert_eq!(press(&mut app, typed("q")), Some(KeyAction::Quit));
}

#[test]
fn the_screen_is_drawn_at_every_terminal_size() {
    let mut app = sample_app();
    for width in [1, 2, 3, 13, 79, 300] {
        for height in [0, 1, 2, 3, 4, 90] {
            let line_count = screen(&mut app, width, height).lines().count();
            assert_eq!(line_count, usize::from(height));
        }
    }
}
