//! What is on the screen, and what each key does to it.

use std::ffi::OsString;
use std::time::Instant;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::load::Loads;
use crate::proto::Aim;
use crate::text::escaped;
use crate::tools::common::status_rows::StatusRow;

/// Up to so many services are all measured. Of more, only those on the screen are.
const MAX_MEASURED: usize = 300;

/// What a key asks of the program.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum KeyAction {
    Command(OsString, Aim),
    Suspend,
    Quit,
}

pub(crate) struct App {
    pub base: String,
    pub is_coloured: bool,
    pub rows: Vec<StatusRow>,
    pub loads: Loads,
    pub filter: String,
    pub is_typing: bool,
    /// The selected service's last lines, or why there are none.
    pub log: Result<Vec<u8>, String>,
    /// About the last key, until the next.
    pub message: String,
    /// Why the rows are out of date.
    pub refresh_error: Option<String>,
    /// The places in `rows` of those that pass the filter.
    pub matching: Vec<usize>,
    /// Places in `passing`.
    pub cursor: usize,
    first_visible: usize,
    page_len: usize,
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
            refresh_error: None,
            matching: Vec::new(),
            cursor: 0,
            first_visible: 0,
            page_len: 1,
        }
    }

    pub fn selected(&self) -> Option<&StatusRow> {
        self.rows.get(*self.matching.get(self.cursor)?)
    }

    pub fn set_rows(&mut self, rows: Vec<StatusRow>) {
        self.refresh_error = None;
        self.refilter(|app| app.rows = rows);
    }

    pub fn set_refresh_error(&mut self, refresh_error: String) {
        self.refresh_error = Some(refresh_error);
    }

    /// The cursor stays on its service, so that a key never acts on one that has slid under it. If
    /// that service is gone, it stays in its place.
    fn refilter(&mut self, change: impl FnOnce(&mut Self)) {
        let name = self.selected().map(|row| row.name.clone());
        change(self);
        let wanted = self.filter.to_lowercase();
        let passes = |row: &StatusRow| {
            wanted.is_empty()
                || row.main.state.to_string() == wanted
                || escaped(&row.name)
                    .to_string()
                    .to_lowercase()
                    .contains(&wanted)
        };
        self.matching = (0..self.rows.len())
            .filter(|&index| passes(&self.rows[index]))
            .collect();
        let kept = self
            .matching
            .iter()
            .position(|&index| Some(&self.rows[index].name) == name.as_ref());
        self.move_to(kept.unwrap_or(self.cursor));
    }

    fn move_to(&mut self, cursor: usize) {
        self.cursor = cursor.min(self.matching.len().saturating_sub(1));
    }

    /// Scrolls as little as keeps the cursor among so many lines, and returns the places in `passing` on them.
    pub fn scroll_to_cursor(&mut self, lines: usize) -> std::ops::Range<usize> {
        self.page_len = lines.max(1);
        self.first_visible = self.first_visible.min(self.matching.len().saturating_sub(self.page_len));
        self.first_visible = self
            .first_visible
            .min(self.cursor)
            .max((self.cursor + 1).saturating_sub(self.page_len));
        self.first_visible..self.matching.len().min(self.first_visible + lines)
    }

    pub fn sample_load(&mut self, now: Instant) {
        let escaped = self
            .matching
            .iter()
            .skip(self.first_visible)
            .take(self.page_len)
            .filter_map(|&index| self.rows.get(index));
        let measured: Vec<_> = if self.rows.len() <= MAX_MEASURED {
            self.rows.iter().collect()
        } else {
            escaped.collect()
        };
        self.loads.sample(&measured, now);
    }

    pub fn paste(&mut self, text: &str) {
        if self.is_typing {
            self.refilter(|app| app.filter += text.trim());
        }
    }

    pub fn press(&mut self, key: KeyEvent) -> Option<KeyAction> {
        self.message.clear();
        let order = |aim| {
            self.selected()
                .map(|row| KeyAction::Command(row.name.clone(), aim))
        };
        match (
            key.code,
            key.modifiers.contains(KeyModifiers::CONTROL),
            self.is_typing,
        ) {
            (KeyCode::Char('c'), true, _) | (KeyCode::Char('q'), false, false) => {
                return Some(KeyAction::Quit);
            }
            (KeyCode::Char('z'), true, _) => return Some(KeyAction::Suspend),
            (_, true, _) => {}
            _ if key.modifiers.contains(KeyModifiers::ALT) => {}
            (KeyCode::Char(character), _, true) => self.refilter(|app| app.filter.push(character)),
            (KeyCode::Backspace, _, true) => self.refilter(|app| _ = app.filter.pop()),
            (KeyCode::Enter, ..) => self.is_typing = false,
            (KeyCode::Esc, ..) => {
                self.refilter(|app| (app.filter, app.is_typing) = (String::new(), false))
            }
            (KeyCode::Char('/'), ..) => {
                self.refilter(|app| (app.filter, app.is_typing) = (String::new(), true))
            }
            (KeyCode::Char('s'), ..) => return order(Aim::Start),
            (KeyCode::Char('x'), ..) => return order(Aim::Stop),
            (KeyCode::Char('r'), ..) => return order(Aim::Restart),
            (KeyCode::Up | KeyCode::Char('k'), ..) => self.move_to(self.cursor.saturating_sub(1)),
            (KeyCode::Down | KeyCode::Char('j'), ..) => self.move_to(self.cursor + 1),
            (KeyCode::PageUp, ..) => self.move_to(self.cursor.saturating_sub(self.page_len)),
            (KeyCode::PageDown, ..) => self.move_to(self.cursor + self.page_len),
            (KeyCode::Home | KeyCode::Char('g'), ..) => self.move_to(0),
            (KeyCode::End | KeyCode::Char('G'), ..) => self.move_to(usize::MAX),
            _ => {}
        }
        None
    }
}
