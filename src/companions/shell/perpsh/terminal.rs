//! The user's terminal while it is raw, and the keys that leave it.

use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};

use crate::error::{Context, SystemError};
use crate::sys::descriptors::STDIN;

/// Its modes are put back when this is dropped.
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

impl RawTerminal {
    /// `None` if stdin is no terminal.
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

    /// The keys to pass on, and whether `~.` followed them. At the start of a line `~~` is one tilde.
    pub fn filter_escapes(&mut self, typed: &[u8]) -> (Vec<u8>, bool) {
        let mut passed = Vec::new();
        for &key in typed {
            match (self.escape, key) {
                (EscapeState::AfterTilde, b'.') => return (passed, true),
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
        (passed, false)
    }
}

impl Drop for RawTerminal {
    fn drop(&mut self) {
        let _ = tcsetattr(STDIN, SetArg::TCSANOW, &self.saved_modes);
    }
}
