//! The state of perptop's screen, and the effect of each key on it.

use std::ffi::OsString;
use std::time::Instant;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::load::Loads;
use crate::proto::Aim;
use crate::text::escaped;
use crate::tools::common::colours::ColourMode;
use crate::tools::common::status_rows::StatusRow;

/// With more services than this, only those on the screen have their load measured.
const MAX_MEASURED: usize = 300;

/// An effect of a key that the main loop has to carry out.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum KeyAction {
    /// Start, stop or restart the service of this name.
    Command(OsString, Aim),
    Suspend,
    Quit,
}

pub(crate) struct App {
    /// The path of the base, for the title.
    pub base: String,
    pub colour_mode: ColourMode,
    pub rows: Vec<StatusRow>,
    pub loads: Loads,
    /// A part of a name, or a whole state. Only the services that match it are shown.
    pub filter: String,
    /// True while keys edit the filter.
    pub is_typing: bool,
    /// The last lines of the selected service's log, or the reason why there are none.
    pub log: Result<Vec<u8>, String>,
    /// The result of the last key, which is shown until the next key.
    pub message: String,
    /// The error of the last refresh, if it failed and so left the rows out of date.
    pub refresh_error: Option<String>,
    /// The indices in `rows` of the services that match the filter.
    pub matching: Vec<usize>,
    /// The index in `matching` of the selected service.
    pub cursor: usize,
    /// The index in `matching` of the service in the table's first line.
    first_visible: usize,
    /// The number of services that the table has room for.
    page_len: usize,
}

impl App {
    pub fn new(base: String, colour_mode: ColourMode) -> Self {
        Self {
            base,
            colour_mode,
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

    fn command_for_selected(&self, aim: Aim) -> Option<KeyAction> {
        Some(KeyAction::Command(self.selected()?.name.clone(), aim))
    }

    pub fn set_rows(&mut self, rows: Vec<StatusRow>) {
        self.refresh_error = None;
        self.refilter(|app| app.rows = rows);
    }

    pub fn set_refresh_error(&mut self, refresh_error: String) {
        self.refresh_error = Some(refresh_error);
    }

    /// Makes a `change` to the rows or to the filter, and then applies the filter again.
    ///
    /// The cursor stays on its service, so that a key never acts on another one that has moved
    /// under it. If that service is no longer shown, the cursor keeps its index.
    fn refilter(&mut self, change: impl FnOnce(&mut Self)) {
        let selected_name = self.selected().map(|row| row.name.clone());
        change(self);
        let filter = self.filter.to_lowercase();
        let mut new_cursor = None;
        self.matching.clear();
        for (index, row) in self.rows.iter().enumerate() {
            if !matches_filter(row, &filter) {
                continue;
            }
            if new_cursor.is_none() && selected_name.as_ref() == Some(&row.name) {
                new_cursor = Some(self.matching.len());
            }
            self.matching.push(index);
        }
        self.move_to(new_cursor.unwrap_or(self.cursor));
    }

    fn move_to(&mut self, cursor: usize) {
        self.cursor = cursor.min(self.matching.len().saturating_sub(1));
    }

    /// Scrolls as little as is needed to show the cursor in a table of so many `lines`. Returns the
    /// indices in `matching` of the services that are then visible.
    pub fn scroll_to_cursor(&mut self, lines: usize) -> std::ops::Range<usize> {
        self.page_len = lines.max(1);
        let last_page_start = self.matching.len().saturating_sub(self.page_len);
        let earliest_start = (self.cursor + 1).saturating_sub(self.page_len);
        let latest_start = last_page_start.min(self.cursor);
        self.first_visible = self.first_visible.min(latest_start).max(earliest_start);
        self.first_visible..self.matching.len().min(self.first_visible + lines)
    }

    pub fn sample_load(&mut self, now: Instant) {
        let measured: Vec<_> = if self.rows.len() <= MAX_MEASURED {
            self.rows.iter().collect()
        } else {
            let visible = self
                .matching
                .iter()
                .skip(self.first_visible)
                .take(self.page_len);
            visible.filter_map(|&index| self.rows.get(index)).collect()
        };
        self.loads.sample(&measured, now);
    }

    /// Appends pasted text to the filter while that is being edited, and ignores it otherwise.
    pub fn paste(&mut self, text: &str) {
        if self.is_typing {
            self.refilter(|app| app.filter += text.trim());
        }
    }

    /// Handles a key, and returns the action for the main loop, if there is one.
    pub fn press(&mut self, key: KeyEvent) -> Option<KeyAction> {
        self.message.clear();
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return match key.code {
                KeyCode::Char('c') => Some(KeyAction::Quit),
                KeyCode::Char('z') => Some(KeyAction::Suspend),
                _ => None,
            };
        }
        if key.code == KeyCode::Char('q') && !self.is_typing {
            return Some(KeyAction::Quit);
        }
        if key.modifiers.contains(KeyModifiers::ALT) {
            return None;
        }
        match key.code {
            KeyCode::Char(character) if self.is_typing => {
                self.refilter(|app| app.filter.push(character))
            }
            KeyCode::Backspace if self.is_typing => self.refilter(|app| _ = app.filter.pop()),
            KeyCode::Enter => self.is_typing = false,
            KeyCode::Esc => {
                self.is_typing = false;
                self.refilter(|app| app.filter.clear());
            }
            KeyCode::Char('/') => {
                self.is_typing = true;
                self.refilter(|app| app.filter.clear());
            }
            KeyCode::Char('s') => return self.command_for_selected(Aim::Start),
            KeyCode::Char('x') => return self.command_for_selected(Aim::Stop),
            KeyCode::Char('r') => return self.command_for_selected(Aim::Restart),
            KeyCode::Up | KeyCode::Char('k') => self.move_to(self.cursor.saturating_sub(1)),
            KeyCode::Down | KeyCode::Char('j') => self.move_to(self.cursor + 1),
            KeyCode::PageUp => self.move_to(self.cursor.saturating_sub(self.page_len)),
            KeyCode::PageDown => self.move_to(self.cursor + self.page_len),
            KeyCode::Home | KeyCode::Char('g') => self.move_to(0),
            KeyCode::End | KeyCode::Char('G') => self.move_to(usize::MAX),
            _ => {}
        }
        None
    }
}

/// True if `filter`, which is in lower case, is the service's state or a part of its name.
fn matches_filter(row: &StatusRow, filter: &str) -> bool {
    if filter.is_empty() || row.main.state.to_string() == filter {
        return true;
    }
    let name = escaped(&row.name).to_string();
    name.to_lowercase().contains(filter)
}
