//! Keys, and whole screens. `REWRITE_SCREENS=1` writes those in `screens` anew.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs};

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;

use super::app::{App, Wish};
use super::view;
use crate::proto::{Aim, End, Pid, State};
use crate::sys::usage::Usage;
use crate::tools::common::status_rows::{Process, Row};

fn running(name: &str, pid: u32, seconds: u64) -> Row {
    let main = Process {
        state: State::Up,
        pid: Pid::new(pid),
        started: None,
        uptime: Some(Duration::from_secs(seconds)),
    };
    Row {
        main,
        reason: None,
        restarts: Some(0),
        ..Row::inactive(name.into(), false)
    }
}

fn board() -> App {
    let mut crasher = Row::inactive("crasher".into(), true);
    (crasher.main.state, crasher.restarts, crasher.last_end) =
        (State::Backoff, Some(41), Some(End::Code(111)));
    crasher.reason =
        Some("rc.main has a carriage return in its #! line; save it with LF line endings".into());
    let odd = Row::inactive(OsStr::from_bytes(b"odd\n\x1b[2J\xff").into(), false);
    let mut board = App::new("/etc/perp".into(), true);
    board.set_rows(vec![
        crasher,
        running("db", 4_194_303, 400_000),
        odd,
        running("web", 4180, 187),
    ]);

    let (load, began) = (
        board.loads.0.entry("web".into()).or_default(),
        Instant::now(),
    );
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
    board
}

fn press(board: &mut App, keys: impl IntoIterator<Item = KeyCode>) -> Option<Wish> {
    keys.into_iter()
        .map(|key| board.press(key.into()))
        .fold(None, |_, wish| wish)
}

fn typed(text: &str) -> impl Iterator<Item = KeyCode> {
    text.chars().map(KeyCode::Char)
}

fn screen(board: &mut App, width: u16, height: u16) -> String {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    let cells = &terminal
        .draw(|frame| view::draw(frame, board))
        .unwrap()
        .buffer
        .content;
    let lines = cells
        .chunks(width.max(1).into())
        .map(|line| line.iter().map(|cell| cell.symbol()).collect::<String>());
    lines
        .map(|line| line.trim_end().to_owned() + "\n")
        .collect()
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
    let mut board = board();
    board.log = Err("it has no logger".into());
    assert_screen("reason", screen(&mut board, 80, 24));
    assert_screen("narrow", screen(&mut board, 40, 10));
}

#[test]
fn a_running_service_shows_the_end_of_its_log_as_text() {
    let mut board = board();
    press(&mut board, [KeyCode::End]);
    board.log = Ok((1..=30)
        .flat_map(|number| format!("request\t{number} \x1b[31m\x1b[2J\n").into_bytes())
        .collect());
    assert_screen("log", screen(&mut board, 80, 24));
}

#[test]
fn ten_thousand_services_scroll_and_are_filtered() {
    let mut board = App::new("/etc/perp".into(), false);
    board.set_rows(
        (0..10_000)
            .map(|number| running(&format!("s{number:04}"), 100 + number, 5))
            .collect(),
    );
    screen(&mut board, 80, 24);
    press(&mut board, [KeyCode::End, KeyCode::PageUp, KeyCode::Up]);
    assert_screen("scrolled", screen(&mut board, 80, 24));
    assert_eq!(press(&mut board, typed("/S777")), None);
    assert_screen("filtered", screen(&mut board, 80, 24));
    let keys = [
        KeyCode::Enter,
        KeyCode::Home,
        KeyCode::Down,
        KeyCode::Char('x'),
    ];
    assert_eq!(
        press(&mut board, keys),
        Some(Wish::Order("s7771".into(), Aim::Stop))
    );
}

#[test]
fn with_no_service_and_no_perpd_it_says_so() {
    let mut board = App::new("/etc/perp".into(), true);
    board.set_trouble("perpd not running on /etc/perp".into());
    assert_eq!(press(&mut board, typed("jks")), None);
    assert_screen("empty", screen(&mut board, 80, 8));
}

#[test]
fn the_cursor_stays_on_its_service_and_a_state_is_a_filter() {
    let mut board = board();
    press(&mut board, [KeyCode::Down]);
    let rows = [running("a", 9, 1)]
        .into_iter()
        .chain(board.rows.clone())
        .collect();
    board.set_rows(rows);
    assert_eq!(
        press(&mut board, typed("r")),
        Some(Wish::Order("db".into(), Aim::Restart))
    );
    let keys = typed("/backoff").chain([KeyCode::Enter]).chain(typed("s"));
    assert_eq!(
        press(&mut board, keys),
        Some(Wish::Order("crasher".into(), Aim::Start))
    );
    assert_eq!(press(&mut board, typed("q")), Some(Wish::Quit));
}

#[test]
fn every_size_of_terminal_is_filled() {
    let mut board = board();
    for (width, height) in [1, 2, 3, 13, 79, 300]
        .into_iter()
        .flat_map(|width| [0, 1, 2, 3, 4, 90].map(|it| (width, it)))
    {
        assert_eq!(
            screen(&mut board, width, height).lines().count(),
            usize::from(height)
        );
    }
}
