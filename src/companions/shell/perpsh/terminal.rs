//! Puts the user's terminal in raw mode, and recognizes the escape sequence `~.` that detaches.

use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};

use crate::error::{Context, SystemError};
use crate::sys::descriptors::STDIN;

/// The terminal on stdin while it is in raw mode. Dropping this restores the terminal's modes.
pub(super) struct RawTerminal {
    saved_modes: Termios,
    escape: EscapeState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum EscapeState {
    AtLineStart,
    AfterTilde,
    WithinLine,
}

/// Input after the escape sequences have been removed.
pub(super) struct FilteredInput {
    pub bytes: Vec<u8>,
    /// True if the user typed `~.` after `bytes`.
    pub detach: bool,
}

impl RawTerminal {
    /// Switches stdin to raw mode. Returns `None` if stdin is not a terminal.
    pub fn begin() -> Result<Option<Self>, SystemError> {
        let Ok(saved_modes) = tcgetattr(STDIN) else {
            return Ok(None);
        };
        let mut raw = saved_modes.clone();
        cfmakeraw(&mut raw);
        tcsetattr(STDIN, SetArg::TCSADRAIN, &raw).context("cannot make the terminal raw")?;
        Ok(Some(Self {
            saved_modes,
            escape: EscapeState::AtLineStart,
        }))
    }

    /// Handles the escape sequences in `typed`. At the start of a line, `~.` detaches and `~~`
    /// stands for one tilde.
    pub fn filter_escapes(&mut self, typed: &[u8]) -> FilteredInput {
        let mut passed = Vec::new();
        for &key in typed {
            match (self.escape, key) {
                (EscapeState::AfterTilde, b'.') => {
                    return FilteredInput {
                        bytes: passed,
                        detach: true,
                    };
                }
                (EscapeState::AtLineStart, b'~') => {
                    self.escape = EscapeState::AfterTilde;
                    continue;
                }
                (EscapeState::AfterTilde, b'~')
                | (EscapeState::AtLineStart | EscapeState::WithinLine, _) => passed.push(key),
                (EscapeState::AfterTilde, _) => passed.extend([b'~', key]),
            }
            self.escape = if b"\r\n".contains(&key) {
                EscapeState::AtLineStart
            } else {
                EscapeState::WithinLine
            };
        }
        FilteredInput {
            bytes: passed,
            detach: false,
        }
    }
}

impl Drop for RawTerminal {
    fn drop(&mut self) {
        let _ = tcsetattr(STDIN, SetArg::TCSANOW, &self.saved_modes);
    }
}
