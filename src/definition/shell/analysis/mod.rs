//! Walks through a script's commands, to learn which ones it may run and with what arguments.
//!
//! Conditions are not evaluated. Instead the walk takes every branch with a copy of the variables,
//! and merges the copies afterwards.

mod builtins;

use std::mem;
use std::rc::Rc;

use super::expansion::{Assignment, Variables, uses_first_argument};
use super::syntax::{self, Arm, SimpleCommand, SyntaxNode};
use super::words::{MAX_DEPTH, RawWord};
use super::{ExpandedWord, ShellScript};
use crate::collections::{Map, Set};
use crate::text::positions_of;

/// The number of bytes that an analysis may read, expand or copy. This bounds the time and the
/// memory that any script can cost.
const MAX_WORK: usize = 16 << 20;

/// The work that is counted for a word or a variable, in addition to the length of its text.
const WORK_PER_ITEM: usize = 32;

/// The rule for a variable's value after a branch that may or may not have assigned to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BranchMerge {
    /// The value becomes unknown. Warnings use this rule, because they must be certain.
    Unknown,
    /// The last assignment counts. Use this rule where a guess is better than no result.
    LastValue,
}

/// The state of the shell when a script starts.
pub(crate) struct InitialState<'a> {
    /// Names and values. `0`, `1` and so on are the arguments, and `PWD` is the working directory.
    pub variables: &'a [(&'a str, &'a [u8])],
    pub branch_merge: BranchMerge,
}

/// A command that the script may run.
pub(crate) struct ScriptCommand {
    /// The command's name and arguments, without assignments and redirections.
    pub words: Vec<ExpandedWord>,
    /// The working directory when the command runs.
    pub directory: ExpandedWord,
    /// The value of `PATH` when the command runs.
    pub search_path: ExpandedWord,
    /// The known operands of the tests that decide whether the command runs.
    tested: Rc<Set<Vec<u8>>>,
}

impl ScriptCommand {
    /// True if the command runs only after a test that names `file`, such as `[ -x file ]` or
    /// `command -v file`.
    pub fn is_guarded_by_test_of(&self, file: &[u8]) -> bool {
        self.tested.contains(without_dot_slash(file))
    }
}

/// The result of analysing a script.
#[derive(Default)]
pub(crate) struct Analysis {
    pub commands: Vec<ScriptCommand>,
    /// True if the script may distinguish a start from a reset: by its first argument, or in code
    /// that could not be analysed.
    pub may_use_first_argument: bool,
    variables: Variables,
}

impl Analysis {
    /// Returns a variable's value at the end of the script, or `None` if it was never set.
    pub fn variable(&self, name: &str) -> Option<ExpandedWord> {
        self.variables.values.get(name.as_bytes()).cloned()
    }
}

pub(super) fn analyse(script: &ShellScript, start: &InitialState) -> Analysis {
    let mut walker = Walker {
        analysis: Analysis::default(),
        branch_merge: start.branch_merge,
        functions: Map::default(),
        uncalled: Vec::new(),
        tested: Rc::default(),
        branch: Branch::MayRun,
        depth: 0,
        locals: Vec::new(),
        returns: Vec::new(),
        function_depth: 0,
        source_depth: 0,
        work: 0,
    };
    for (name, value) in start.variables {
        walker
            .analysis
            .variables
            .set(name.as_bytes(), Some(value.to_vec()));
    }
    walker.script(script);
    walker.call_uncalled();
    walker.analysis
}

/// Whether a branch runs. This is known only if the branch tests for a file and then sources it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    Runs,
    MayRun,
    IsSkipped,
}

/// A variable that a function has declared local.
struct LocalVariable {
    name: Vec<u8>,
    /// The value to restore when the function returns, or `None` if the variable was not set.
    shadowed: Option<ExpandedWord>,
}

/// The state of the walk through a script.
struct Walker {
    analysis: Analysis,
    branch_merge: BranchMerge,
    functions: Map<Vec<u8>, Rc<SyntaxNode>>,
    /// The functions that have not been called yet. A command whose name is unknown, such as
    /// `"$1"`, may be meant to call any of them.
    uncalled: Vec<Vec<u8>>,
    /// The known operands of the tests that guard the current command.
    tested: Rc<Set<Vec<u8>>>,
    /// Whether the innermost branch runs.
    branch: Branch,
    depth: usize,
    /// The local variables of the innermost function.
    locals: Vec<LocalVariable>,
    /// The variables at each `return` of the innermost function or sourced file.
    returns: Vec<Variables>,
    function_depth: usize,
    source_depth: usize,
    /// The work done so far, which [`MAX_WORK`] limits.
    work: usize,
}

impl Walker {
    fn script(&mut self, script: &ShellScript) {
        self.work += script.text.len();
        // perpd sets this variable only for a reset.
        if positions_of("PERP_SVSECS", &script.text).next().is_some() {
            self.analysis.may_use_first_argument = true;
        }
        match syntax::parse(&script.text) {
            Some(block) => self.block(&block),
            None => self.assume_unknown_code(),
        }
    }

    /// Accounts for code that cannot be analysed, and so may do anything.
    fn assume_unknown_code(&mut self) {
        self.analysis.may_use_first_argument = true;
        self.forget_variables();
    }

    fn forget_variables(&mut self) {
        if self.branch_merge == BranchMerge::Unknown {
            self.analysis.variables = Variables {
                values: Map::default(),
                has_unseen_changes: true,
            };
        }
    }

    fn block(&mut self, block: &[SyntaxNode]) {
        for node in block {
            self.node(node);
        }
    }

    fn node(&mut self, node: &SyntaxNode) {
        self.work += WORK_PER_ITEM;
        if self.work > MAX_WORK || self.depth > 4 * MAX_DEPTH {
            return self.assume_unknown_code();
        }
        self.depth += 1;
        match node {
            SyntaxNode::Simple(command) => self.simple_command(command),
            SyntaxNode::Group(block) => self.block(block),
            SyntaxNode::Subshell(block) => {
                let outer = self.copy_variables();
                self.block(block);
                self.analysis.variables = outer;
            }
            SyntaxNode::Chain(links) => self.chain(links),
            SyntaxNode::Choice { arms, otherwise } => self.choice(arms, otherwise),
            SyntaxNode::Loop {
                variable,
                condition,
                body,
            } => {
                self.analysis.variables.set(variable, None);
                self.block(condition);
                self.optional(|walker| walker.block(body));
            }
            SyntaxNode::Function { name, body } => {
                self.functions.insert(name.clone(), Rc::clone(body));
                if self.source_depth == 0 || name == b"start" {
                    self.uncalled.push(name.clone());
                }
            }
            SyntaxNode::Operands(words) => self.note_arguments(words),
        }
        self.depth -= 1;
    }

    fn chain(&mut self, links: &[SyntaxNode]) {
        let outer_tests = Rc::clone(&self.tested);
        for (index, link) in links.iter().enumerate() {
            let first_command = self.analysis.commands.len();
            if index == 0 {
                self.node(link);
            } else {
                self.optional(|walker| walker.node(link));
            }
            if index + 1 < links.len() {
                self.note_tests(first_command);
            }
        }
        self.tested = outer_tests;
    }

    fn choice(&mut self, arms: &[Arm], otherwise: &[SyntaxNode]) {
        let outer_tests = Rc::clone(&self.tested);
        let mut outcomes = Vec::new();
        let mut is_decided = false;
        for arm in arms {
            let first_command = self.analysis.commands.len();
            self.block(&arm.condition);
            self.note_tests(first_command);
            is_decided =
                self.branch(&mut outcomes, |walker| walker.block(&arm.body)) == Branch::Runs;
            if is_decided {
                break;
            }
        }
        if !is_decided {
            self.branch(&mut outcomes, |walker| walker.block(otherwise));
        }
        self.merge(outcomes);
        self.tested = outer_tests;
    }

    /// Follows commands that may be skipped.
    fn optional(&mut self, walk: impl FnOnce(&mut Self)) {
        let mut outcomes = Vec::new();
        if self.branch(&mut outcomes, walk) != Branch::Runs {
            outcomes.push(self.copy_variables());
        }
        self.merge(outcomes);
    }

    /// Follows one branch, adds the variables that it ends with to `outcomes`, and undoes its
    /// changes.
    fn branch(&mut self, outcomes: &mut Vec<Variables>, walk: impl FnOnce(&mut Self)) -> Branch {
        let before = self.copy_variables();
        let outer = mem::replace(&mut self.branch, Branch::MayRun);
        walk(self);
        let after = mem::replace(&mut self.analysis.variables, before);
        let branch = mem::replace(&mut self.branch, outer);
        if branch != Branch::IsSkipped {
            outcomes.push(after);
        }
        branch
    }

    /// Merges the variables of several branches, of which exactly one has run.
    fn merge(&mut self, outcomes: Vec<Variables>) {
        if self.work > MAX_WORK {
            return self.assume_unknown_code();
        }
        let before = mem::take(&mut self.analysis.variables);
        let mut outcomes = outcomes.into_iter();
        let mut merged = outcomes.next().unwrap_or_else(|| before.clone());
        for outcome in outcomes {
            merged.has_unseen_changes |= outcome.has_unseen_changes;
            for (name, value) in &mut merged.values {
                if self.branch_merge == BranchMerge::Unknown && !outcome.values.contains_key(name) {
                    *value = None;
                }
            }
            for (name, value) in outcome.values {
                match self.branch_merge {
                    BranchMerge::Unknown if merged.values.get(&name) != Some(&value) => {
                        merged.set(&name, None)
                    }
                    BranchMerge::LastValue if before.values.get(&name) != Some(&value) => {
                        merged.set(&name, value)
                    }
                    _ => {}
                }
            }
        }
        self.analysis.variables = merged;
    }

    fn copy_variables(&mut self) -> Variables {
        if self.work > MAX_WORK {
            return Variables::default();
        }
        for (name, value) in &self.analysis.variables.values {
            self.work += name.len() + work_for(value);
        }
        self.analysis.variables.clone()
    }

    /// Records the commands from index `first_command` on as tests that guard what follows.
    fn note_tests(&mut self, first_command: usize) {
        if self.work > MAX_WORK {
            return;
        }
        let mut tested = Set::clone(&self.tested);
        for command in &self.analysis.commands[first_command..] {
            self.work += command.words.len();
            if let [Some(name), operands @ ..] = &command.words[..]
                && matches!(
                    &name[..],
                    b"[" | b"[[" | b"test" | b"command" | b"type" | b"which" | b"hash"
                )
            {
                tested.extend(
                    operands
                        .iter()
                        .flatten()
                        .map(|word| without_dot_slash(word).to_vec()),
                );
            }
        }
        self.work += tested
            .iter()
            .map(|word| word.len() + WORK_PER_ITEM)
            .sum::<usize>();
        self.tested = Rc::new(tested);
    }

    /// Records whether `words` use the script's first argument. Within a function they cannot,
    /// because there `$1` is the function's own argument.
    fn note_arguments(&mut self, words: &[RawWord]) {
        if self.function_depth == 0 && words.iter().any(uses_first_argument) {
            self.analysis.may_use_first_argument = true;
        }
    }

    fn simple_command(&mut self, command: &SimpleCommand) {
        self.note_arguments(&command.words);
        self.note_arguments(&command.redirections);
        // Assignments before a command apply only to that command, and are made after its words
        // have been expanded.
        let assignment_count = command
            .words
            .iter()
            .take_while(|word| Assignment::parse(word).is_some())
            .count();
        let (assignments, arguments) = command.words.split_at(assignment_count);
        if let Some((first, operands)) = arguments.split_first()
            && let Some(builtin @ (b"export" | b"readonly" | b"local" | b"declare" | b"typeset")) =
                first.bare()
        {
            self.assign(assignments);
            return self.declare(builtin, operands);
        }
        let mut words = Vec::new();
        for argument in arguments {
            let fields = self.analysis.variables.fields_of(argument);
            self.work +=
                argument.0.len() * WORK_PER_ITEM + fields.iter().map(work_for).sum::<usize>();
            if self.work > MAX_WORK {
                return self.assume_unknown_code();
            }
            words.extend(fields);
        }
        if words.is_empty() {
            return self.assign(assignments);
        }
        let outer = if assignments.is_empty() {
            None
        } else {
            Some(self.copy_variables())
        };
        self.assign(assignments);
        let directory = self.analysis.variables.get(b"PWD");
        let search_path = self.analysis.variables.get(b"PATH");
        self.work += work_for(&directory) + work_for(&search_path);
        let tested = Rc::clone(&self.tested);
        self.analysis.commands.push(ScriptCommand {
            words: words.clone(),
            directory,
            search_path,
            tested,
        });
        if let Some(outer) = outer {
            self.analysis.variables = outer;
        }
        self.apply_effects(&words);
    }

    fn assign(&mut self, words: &[RawWord]) {
        for word in words {
            if let Some(assignment) = Assignment::parse(word) {
                let value = assignment.value(&mut self.analysis.variables);
                self.work += word.0.len() * WORK_PER_ITEM + work_for(&value);
                self.analysis.variables.set(assignment.name, value);
            }
            if self.work > MAX_WORK {
                return self.assume_unknown_code();
            }
        }
    }
}

/// Returns the work that is counted for handling `word` once.
fn work_for(word: &ExpandedWord) -> usize {
    WORK_PER_ITEM + word.as_ref().map_or(0, Vec::len)
}

fn without_dot_slash(path: &[u8]) -> &[u8] {
    path.strip_prefix(b"./").unwrap_or(path)
}
