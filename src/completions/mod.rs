//! Generates the shell completions in `contrib/completions`, and tests that those files are
//! current. This module is compiled only for tests; `make completions` runs its test to rewrite the
//! files.
//!
//! clap_complete writes the options and subcommands. It cannot know the names of services, users or
//! groups, so each shell's template adds a function that offers those.

mod bash;
mod fish;
mod zsh;

use std::path::Path;
use std::{env, fs};

use clap::{Arg, Command, ValueHint};
use clap_complete::Shell;

use crate::cli::Program;
use crate::tools::perpctl;

const NOTICE: &str = "# Generated from src/completions by `make completions`. Do not edit.";

/// The kind of word that the shell should complete for an option's value or an operand.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CompletionKind {
    Directory,
    File,
    Group,
    Nothing,
    /// A program, and then whatever that program takes.
    Program,
    Service,
    Subcommand,
    User,
}

impl CompletionKind {
    /// Chooses the kind from an argument's `value_name` in the program's clap definition.
    fn for_value_name(name: &str) -> Self {
        match name {
            "BASEDIR" | "CTLDIR" | "DIR" => Self::Directory,
            "FILE" | "SOURCE" | "TRAPPER" => Self::File,
            "GROUP" | "GROUPS" => Self::Group,
            "PROGRAM" => Self::Program,
            "SV" | "SERVICE" => Self::Service,
            "CLASSIC" => Self::Subcommand,
            "ACCOUNT" => Self::User,
            _ => Self::Nothing,
        }
    }

    fn for_option(option: &Arg) -> Self {
        match option.get_value_names() {
            Some([name, ..]) => Self::for_value_name(name),
            _ => Self::Nothing,
        }
    }

    /// The name of this kind in the shell templates.
    fn name(self) -> &'static str {
        match self {
            Self::Directory => "directory",
            Self::File => "file",
            Self::Group => "group",
            Self::Nothing => "nothing",
            Self::Program => "program",
            Self::Service => "service",
            Self::Subcommand => "subcommand",
            Self::User => "user",
        }
    }

    fn hint(self) -> ValueHint {
        match self {
            Self::Directory => ValueHint::DirPath,
            Self::File => ValueHint::FilePath,
            Self::User => ValueHint::Username,
            Self::Group | Self::Program | Self::Service | Self::Subcommand => ValueHint::Unknown,
            Self::Nothing => ValueHint::Other,
        }
    }
}

/// The kind of each operand in turn. The last entry applies to all further operands.
fn operands(command: &Command) -> Vec<CompletionKind> {
    let mut kinds = Vec::new();
    for operand in command.get_positionals() {
        for name in operand.get_value_names().unwrap_or_default() {
            kinds.push(CompletionKind::for_value_name(name));
            // `SV` is any number of services, where `SERVICE` is one.
            if name == "SV" || name == "PROGRAM" {
                return kinds;
            }
        }
    }
    // A command whose only operand is a file completes further files. Any other completes no more.
    if kinds == [CompletionKind::File] {
        kinds.push(CompletionKind::File);
    } else {
        kinds.push(CompletionKind::Nothing);
    }
    kinds
}

fn operand_names(command: &Command) -> String {
    operands(command)
        .iter()
        .map(|kind| kind.name())
        .collect::<Vec<_>>()
        .join(" ")
}

/// An option that takes a value, in one of its spellings.
struct ValuedOption {
    spelling: String,
    kind: CompletionKind,
}

/// The options of `command` and of its subcommands that take a value.
fn valued_options(command: &Command) -> Vec<ValuedOption> {
    let mut options: Vec<ValuedOption> = Vec::new();
    for part in command.get_subcommands().chain([command]) {
        for option in part
            .get_opts()
            .filter(|option| option.get_action().takes_values())
        {
            let short = option.get_short().map(|letter| format!("-{letter}"));
            let long = option.get_long().map(|name| format!("--{name}"));
            for spelling in short.into_iter().chain(long) {
                if options.iter().all(|known| known.spelling != spelling) {
                    options.push(ValuedOption {
                        spelling,
                        kind: CompletionKind::for_option(option),
                    });
                }
            }
        }
    }
    options
}

/// A program's definition, with perp 2.07's commands as further subcommands of perpctl.
fn definition(program: &Program) -> Command {
    let mut command = program.command();
    if program.name == perpctl::PROGRAM.name {
        for word in perpctl::words::CLASSIC {
            command =
                command.subcommand(Command::new(word).arg(Arg::new("services").value_name("SV")));
        }
    }
    command
}

/// clap_complete's script for the visible options and the subcommands of `command`. `add_operands`
/// adds the operands, in the form that this shell's generator needs.
fn generate(
    shell: Shell,
    command: &Command,
    add_operands: fn(Command, &[CompletionKind]) -> Command,
) -> String {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut visible_part(command, add_operands),
        command.get_name(),
        &mut script,
    );
    String::from_utf8(script).unwrap()
}

/// Copies `command` without its hidden options, and with the operands that `add_operands` adds.
fn visible_part(
    command: &Command,
    add_operands: fn(Command, &[CompletionKind]) -> Command,
) -> Command {
    // clap takes only static names. Leaking is harmless, since this runs only in a test.
    let name: &'static str = command.get_name().to_owned().leak();
    let mut visible = Command::new(name)
        .disable_help_flag(true)
        .disable_help_subcommand(true);
    if let Some(about) = command.get_about() {
        visible = visible.about(about.clone());
    }
    for option in command.get_arguments() {
        if !option.is_positional() && !option.is_hide_set() {
            visible = visible.arg(copy_option(option));
        }
    }
    for subcommand in command.get_subcommands() {
        visible = visible.subcommand(visible_part(subcommand, add_operands));
    }
    if command.has_subcommands() {
        visible
    } else {
        add_operands(visible, &operands(command))
    }
}

/// Copies the parts of `option` that a completion needs.
fn copy_option(option: &Arg) -> Arg {
    let help = option.get_help().unwrap().to_string();
    // Leave out a note such as `[default: 5]`.
    let summary = help.split(" [").next().unwrap().to_owned();
    let mut copy = Arg::new(option.get_id().clone())
        .short(option.get_short())
        .action(option.get_action().clone())
        .global(option.is_global_set())
        .help(summary);
    if let Some(long) = option.get_long() {
        copy = copy.long(&*long.to_owned().leak());
    }
    if option.get_action().takes_values()
        && let Some(names) = option.get_value_names()
    {
        copy = copy
            .value_names(names.iter().cloned())
            .value_hint(CompletionKind::for_option(option).hint());
    }
    copy
}

#[test]
fn the_shipped_completions_are_current() {
    let programs: Vec<_> = crate::programs::ALL.iter().map(definition).collect();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("contrib/completions");
    let names = programs
        .iter()
        .map(Command::get_name)
        .collect::<Vec<_>>()
        .join(" ");
    for (file, script) in [
        ("perp.bash", bash::script(&programs)),
        ("perp.fish", fish::script(&programs)),
        ("perp.zsh", zsh::script(&programs)),
    ] {
        let script = script
            .replace("@NOTICE@", NOTICE)
            .replace("@NAMES@", &names);
        if env::var_os("REWRITE_COMPLETIONS").is_some() {
            fs::write(folder.join(file), &script).unwrap();
        }
        assert!(
            fs::read_to_string(folder.join(file)).unwrap() == script,
            "{file} is stale: run `make completions`"
        );
    }
}
