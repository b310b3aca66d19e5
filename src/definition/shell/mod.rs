//! A static analysis of shell scripts. `perpctl lint` uses it for warnings, and `perpctl logs` to
//! find a log directory. It runs nothing, and treats as unknown any value that depends on running
//! something.
//!
//! `words` splits the text into words, and `syntax` builds a tree of commands from them. `analysis`
//! walks that tree, and uses `expansion` to substitute variables.
//!
//! No parser library is used, because this one must accept any Bourne dialect without an error, and
//! must be small enough for perpbox.

mod analysis;
mod expansion;
mod syntax;
mod words;

use std::os::fd::BorrowedFd;

use super::file::read_file;
use crate::text_file::TextFile;

pub(crate) use analysis::{Analysis, BranchMerge, InitialState, ScriptCommand};

/// The text of a word after expansion, or `None` if the analysis cannot know it.
pub(crate) type ExpandedWord = Option<Vec<u8>>;

/// The names of the shells of the Bourne family.
const SHELLS: [&[u8]; 7] = [b"sh", b"ash", b"bash", b"dash", b"ksh", b"mksh", b"zsh"];

/// The text of a script, and what its `#!` line says.
pub(crate) struct ShellScript {
    /// The whole script, with the white space trimmed from each line.
    text: Vec<u8>,
    /// True if the `#!` line names one of [`SHELLS`].
    pub is_shell: bool,
    /// The program that `env` has to find, if the first line is like `#!/usr/bin/env python3`.
    pub env_interpreter: Option<Vec<u8>>,
}

impl ShellScript {
    /// Returns `None` if the file is missing, unreadable, too large or not text.
    pub fn read(directory: BorrowedFd, path: &str) -> Option<Self> {
        let Ok(Some(file)) = read_file(directory, path) else {
            return None;
        };
        Self::of(&file)
    }

    pub fn of(file: &TextFile) -> Option<Self> {
        let first_line = file.lines().next().transpose().ok()?;
        let shebang = first_line
            .and_then(|line| line.text.strip_prefix(b"#!"))
            .unwrap_or_default();
        let is_shell = shebang
            .split(|byte| b"/ \t".contains(byte))
            .any(|word| SHELLS.contains(&word));
        let mut words = shebang
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty());
        let env_interpreter = match (words.next(), words.next()) {
            (Some(env), Some(program)) if env.ends_with(b"/env") && !program.starts_with(b"-") => {
                Some(program.to_vec())
            }
            _ => None,
        };
        let mut text = Vec::new();
        for line in file.lines() {
            text.extend_from_slice(line.ok()?.text);
            text.push(b'\n');
        }
        Some(Self {
            text,
            is_shell,
            env_interpreter,
        })
    }

    /// Follows the script through every branch, its functions and the files that it sources.
    pub fn analyse(&self, start: &InitialState) -> Analysis {
        analysis::analyse(self, start)
    }
}
