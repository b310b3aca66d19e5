//! What is on the screen, and what each key does to it.

use std::ffi::OsString;
use std::time::Instant;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::load::Loads;
use crate::proto::Aim;
use crate::text::escaped;
use crate::tools::common::status_rows::Row;

/// Up to so many services are all measured. Of more, only those on the screen are.
const MOST_MEASURED: usize = 300;

/// What a key asks of the program.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Wish {
    Order(OsString, Aim),
    Suspend,
    Quit,
}

pub(crate) struct App {
    pub base: String,
    pub is_coloured: bool,
    pub rows: Vec<Row>,
    pub loads: Loads,
    pub filter: String,
    pub is_typing: bool,
    /// The selected service's last lines, or why there are none.
    pub log: Result<Vec<u8>, String>,
    /// About the last key, until the next.
    pub message: String,
    /// Why the rows are out of date.
    pub trouble: Option<String>,
    /// The places in `rows` of those that pass the filter.
    pub passing: Vec<usize>,
    /// Places in `passing`.
    pub cursor: usize,
    top: usize,
    page: usize,
}

impl App {
    pub fn new(base: String, is_coloured: bool) -> Self {
        Self {
            base,
            is_coloured,
            rows: Vec::new(),
            loads: Loads::default(),
            filter: String::new(),
            is_typing: false,
            log: Ok(Vec::new()),
            message: String::new(),
            trouble: None,
            passing: Vec::new(),
            cursor: 0,
            top: 0,
            page: 1,
        }
    }

    pub fn selected(&self) -> Option<&Row> {
        self.rows.get(*self.passing.get(self.cursor)?)
    }

    pub fn set_rows(&mut self, rows: Vec<Row>) {
        self.trouble = None;
        self.sift(|board| board.rows = rows);
    }

    pub fn set_trouble(&mut self, trouble: String) {
        self.trouble = Some(trouble);
    }

    /// The cursor stays on its service, so that a key never acts on one that has slid under it. If
    /// that service is gone, it stays in its place.
    fn sift(&mut self, change: impl FnOnce(&mut Self)) {
        let name = self.selected().map(|row| row.name.clone());
        change(self);
        let wanted = self.filter.to_lowercase();
        let passes = |row: &Row| {
            wanted.is_empty()
                || row.main.state.to_string() == wanted
                || escaped(&row.name)
                    .to_string()
                    .to_lowercase()
                    .contains(&wanted)
        };
        self.passing = (0..self.rows.len())
            .filter(|&place| passes(&self.rows[place]))
            .collect();
        let kept = self
            .passing
            .iter()
            .position(|&place| Some(&self.rows[place].name) == name.as_ref());
        self.move_to(kept.unwrap_or(self.cursor));
    }

    fn move_to(&mut self, cursor: usize) {
        self.cursor = cursor.min(self.passing.len().saturating_sub(1));
    }

    /// Scrolls as little as keeps the cursor among so many lines, and returns the places in `passing` on them.
    pub fn fit(&mut self, lines: usize) -> std::ops::Range<usize> {
        self.page = lines.max(1);
        self.top = self.top.min(self.passing.len().saturating_sub(self.page));
        self.top = self
            .top
            .min(self.cursor)
            .max((self.cursor + 1).saturating_sub(self.page));
        self.top..self.passing.len().min(self.top + lines)
    }

    pub fn sample_load(&mut self, now: Instant) {
        let escaped = self
            .passing
            .iter()
            .skip(self.top)
            .take(self.page)
            .filter_map(|&place| self.rows.get(place));
        let measured: Vec<_> = if self.rows.len() <= MOST_MEASURED {
            self.rows.iter().collect()
        } else {
            escaped.collect()
        };
        self.loads.sample(&measured, now);
    }

    pub fn paste(&mut self, text: &str) {
        if self.is_typing {
            self.sift(|board| board.filter += text.trim());
        }
    }

    pub fn press(&mut self, key: KeyEvent) -> Option<Wish> {
        self.message.clear();
        let order = |aim| {
            self.selected()
                .map(|row| Wish::Order(row.name.clone(), aim))
        };
        match (
            key.code,
            key.modifiers.contains(KeyModifiers::CONTROL),
            self.is_typing,
        ) {
            (KeyCode::Char('c'), true, _) | (KeyCode::Char('q'), false, false) => {
                return Some(Wish::Quit);
            }
            (KeyCode::Char('z'), true, _) => return Some(Wish::Suspend),
            (_, true, _) => {}
            _ if key.modifiers.contains(KeyModifiers::ALT) => {}
            (KeyCode::Char(character), _, true) => self.sift(|board| board.filter.push(character)),
            (KeyCode::Backspace, _, true) => self.sift(|board| _ = board.filter.pop()),
            (KeyCode::Enter, ..) => self.is_typing = false,
            (KeyCode::Esc, ..) => {
                self.sift(|board| (board.filter, board.is_typing) = (String::new(), false))
            }
            (KeyCode::Char('/'), ..) => {
                self.sift(|board| (board.filter, board.is_typing) = (String::new(), true))
            }
            (KeyCode::Char('s'), ..) => return order(Aim::Start),
            (KeyCode::Char('x'), ..) => return order(Aim::Stop),
            (KeyCode::Char('r'), ..) => return order(Aim::Restart),
            (KeyCode::Up | KeyCode::Char('k'), ..) => self.move_to(self.cursor.saturating_sub(1)),
            (KeyCode::Down | KeyCode::Char('j'), ..) => self.move_to(self.cursor + 1),
            (KeyCode::PageUp, ..) => self.move_to(self.cursor.saturating_sub(self.page)),
            (KeyCode::PageDown, ..) => self.move_to(self.cursor + self.page),
            (KeyCode::Home | KeyCode::Char('g'), ..) => self.move_to(0),
            (KeyCode::End | KeyCode::Char('G'), ..) => self.move_to(usize::MAX),
            _ => {}
        }
        None
    }
}
