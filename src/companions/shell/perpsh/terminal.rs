//! The user's terminal while it is raw, and the keys that leave it.

use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};

use crate::error::{Context, SystemError};
use crate::sys::descriptors::STDIN;

/// Its modes are put back when this is dropped.
pub(super) struct RawTerminal {
    usual: Termios,
    keys: Keys,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Keys {
    AtLineStart,
    AfterTilde,
    WithinLine,
}

impl RawTerminal {
    /// `None` if stdin is no terminal.
    pub fn begin() -> Result<Option<Self>, SystemError> {
        let Ok(usual) = tcgetattr(STDIN) else {
            return Ok(None);
        };
        let mut raw = usual.clone();
        cfmakeraw(&mut raw);
        tcsetattr(STDIN, SetArg::TCSADRAIN, &raw).context("cannot make the terminal raw")?;
        Ok(Some(Self {
            usual,
            keys: Keys::AtLineStart,
        }))
    }

    /// The keys to pass on, and whether `~.` followed them. At the start of a line `~~` is one tilde.
    pub fn sift(&mut self, typed: &[u8]) -> (Vec<u8>, bool) {
        let mut passed = Vec::new();
        for &key in typed {
            match (self.keys, key) {
                (Keys::AfterTilde, b'.') => return (passed, true),
                (Keys::AtLineStart, b'~') => {
                    self.keys = Keys::AfterTilde;
                    continue;
                }
                (Keys::AfterTilde, b'~') | (Keys::AtLineStart | Keys::WithinLine, _) => {
                    passed.push(key)
                }
                (Keys::AfterTilde, _) => passed.extend([b'~', key]),
            }
            self.keys = if b"\r\n".contains(&key) {
                Keys::AtLineStart
            } else {
                Keys::WithinLine
            };
        }
        (passed, false)
    }
}

impl Drop for RawTerminal {
    fn drop(&mut self) {
        let _ = tcsetattr(STDIN, SetArg::TCSANOW, &self.usual);
    }
}
