//! The part of the walk that handles the commands that change the shell's own state: built-in
//! commands, function calls and sourced files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{mem, slice};

use nix::fcntl::AT_FDCWD;

use super::{
    Branch, BranchMerge, LocalVariable, MAX_WORK, WORK_PER_ITEM, Walker, without_dot_slash,
    work_for,
};
use crate::definition::shell::expansion::Assignment;
use crate::definition::shell::words::RawWord;
use crate::definition::shell::{ExpandedWord, ShellScript};

impl Walker {
    /// Follows `export`, `readonly`, `local`, `declare` or `typeset`.
    pub(super) fn declare(&mut self, builtin: &[u8], operands: &[RawWord]) {
        for operand in operands {
            if self.work > MAX_WORK {
                return self.assume_unknown_code();
            }
            if let Some(assignment) = Assignment::parse(operand) {
                self.note_local(builtin, assignment.name);
                self.assign(slice::from_ref(operand));
                continue;
            }
            for field in self.analysis.variables.fields_of(operand) {
                self.work += operand.0.len() * WORK_PER_ITEM + work_for(&field);
                match field {
                    Some(text) => self.declare_expanded(builtin, &text),
                    None => match operand.name_before_equals() {
                        Some(name) => {
                            self.note_local(builtin, name);
                            self.analysis.variables.set(name, None);
                        }
                        // `export $(cat .env)` may set any variable.
                        None => self.forget_variables(),
                    },
                }
            }
        }
    }

    /// Follows one expanded operand of a declaration: `name=value`, a name or an option.
    fn declare_expanded(&mut self, builtin: &[u8], text: &[u8]) {
        let mut sides = text.splitn(2, |&byte| byte == b'=');
        let name = sides.next().unwrap_or_default();
        self.note_local(builtin, name);
        if let Some(value) = sides.next() {
            self.analysis.variables.set(name, Some(value.to_vec()));
        } else if builtin == b"local" {
            // bash empties the variable, and dash keeps its value.
            self.analysis.variables.set(name, None);
        }
    }

    /// If `builtin` makes `name` local, records the value to restore when the function returns.
    fn note_local(&mut self, builtin: &[u8], name: &[u8]) {
        let shadowed = match builtin {
            b"local" => self.analysis.variables.values.get(name).cloned(),
            // Whether these make a variable local depends on the shell and on their options.
            b"declare" | b"typeset" if self.branch_merge == BranchMerge::Unknown => Some(None),
            _ => return,
        };
        self.work += shadowed.as_ref().map_or(0, work_for);
        self.locals.push(LocalVariable {
            name: name.to_vec(),
            shadowed,
        });
    }

    /// Applies a command's effects on the variables and on the working directory.
    pub(super) fn apply_effects(&mut self, words: &[ExpandedWord]) {
        let is_prefix =
            |word: &&ExpandedWord| matches!(word.as_deref(), Some(b"command" | b"builtin"));
        let words = &words[words.iter().take_while(is_prefix).count()..];
        let [Some(name), operands @ ..] = words else {
            return self.call_uncalled();
        };
        match &name[..] {
            b"." | b"source" => self.source(operands.first().cloned().flatten()),
            b"eval" => {
                self.call_uncalled();
                self.assume_unknown_code();
            }
            b"cd" | b"pushd" | b"popd" => {
                let directory = match operands {
                    [Some(path)] if !path.starts_with(b"-") => self.resolve(path),
                    _ => None,
                };
                self.analysis.variables.set(b"PWD", directory);
            }
            b"read" | b"unset" | b"getopts" => {
                self.analysis.may_use_first_argument |= name == b"getopts";
                for variable in operands.iter().flatten() {
                    self.analysis.variables.set(variable, None);
                }
            }
            b"printf" => {
                if let [Some(option), Some(variable), ..] = operands
                    && option == b"-v"
                {
                    self.analysis.variables.set(variable, None);
                }
            }
            b"return" if self.branch_merge == BranchMerge::Unknown => {
                let variables = self.copy_variables();
                self.returns.push(variables);
            }
            b"set" | b"shift" if self.branch_merge == BranchMerge::Unknown => {
                self.set_arguments(&[])
            }
            _ => self.call(name, Some(operands)),
        }
    }

    /// Sets `$1` to `$9`. From the first unknown argument on they are all unknown, because that one
    /// may stand for any number of arguments.
    fn set_arguments(&mut self, arguments: &[ExpandedWord]) {
        let mut known = arguments.iter().map_while(Clone::clone).fuse();
        for number in b'1'..=b'9' {
            self.analysis.variables.set(&[number], known.next());
        }
    }

    /// Follows the function `name`, if there is one. If `arguments` is `None`, the function sees
    /// the caller's arguments.
    fn call(&mut self, name: &[u8], arguments: Option<&[ExpandedWord]>) {
        let Some(body) = self.functions.get(name).cloned() else {
            return;
        };
        self.work += self.uncalled.len();
        self.uncalled.retain(|other| other != name);
        let outer: Vec<ExpandedWord> = (b'1'..=b'9')
            .map(|number| self.analysis.variables.get(&[number]))
            .collect();
        if let Some(arguments) = arguments
            && (self.branch_merge == BranchMerge::Unknown || arguments.iter().all(Option::is_some))
        {
            self.set_arguments(arguments);
        }
        self.function_depth += 1;
        let outer_locals = mem::take(&mut self.locals);
        self.until_return(|walker| walker.node(&body));
        let locals = mem::replace(&mut self.locals, outer_locals);
        for LocalVariable { name, shadowed } in locals.into_iter().rev() {
            match shadowed {
                Some(value) => self.analysis.variables.set(&name, value),
                None => _ = self.analysis.variables.values.remove(&name),
            }
        }
        self.function_depth -= 1;
        self.set_arguments(&outer);
    }

    /// Follows a function or a sourced file, which may end at any `return` or at its last line.
    fn until_return(&mut self, walk: impl FnOnce(&mut Self)) {
        let outer_returns = mem::take(&mut self.returns);
        walk(self);
        let mut outcomes = mem::replace(&mut self.returns, outer_returns);
        if !outcomes.is_empty() {
            outcomes.push(self.copy_variables());
            self.merge(outcomes);
        }
    }

    /// Follows each function that has not been called yet, as a branch that may or may not run.
    pub(super) fn call_uncalled(&mut self) {
        while !self.uncalled.is_empty() {
            let name = self.uncalled.remove(0);
            self.optional(|walker| walker.call(&name, None));
        }
    }

    /// Follows `. file`.
    fn source(&mut self, file: ExpandedWord) {
        let Some(file) = file else {
            return self.assume_unknown_code();
        };
        let Some(path) = self.resolve(&file) else {
            return self.assume_unknown_code();
        };
        let is_tested = self.tested.contains(without_dot_slash(&file));
        if is_tested && matches!(Path::new(OsStr::from_bytes(&path)).try_exists(), Ok(false)) {
            self.branch = Branch::IsSkipped;
            return;
        }
        let Some(script) = str::from_utf8(&path)
            .ok()
            .and_then(|path| ShellScript::read(AT_FDCWD, path))
        else {
            return self.assume_unknown_code();
        };
        self.source_depth += 1;
        self.until_return(|walker| walker.script(&script));
        self.source_depth -= 1;
        if is_tested {
            self.branch = Branch::Runs;
        }
    }

    /// Makes `path` independent of the script's working directory, so that this process can open
    /// it.
    fn resolve(&self, path: &[u8]) -> ExpandedWord {
        if path.starts_with(b"/") {
            return Some(path.to_vec());
        }
        Some([&self.analysis.variables.get(b"PWD")?[..], b"/", path].concat())
    }
}
