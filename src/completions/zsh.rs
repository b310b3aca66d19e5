//! The completion script for zsh: `template.zsh`, filled in with clap_complete's functions.

use clap::{Arg, Command, ValueHint};
use clap_complete::Shell;

use super::{CompletionKind, generate};

pub(super) fn script(programs: &[Command]) -> String {
    let mut functions = String::new();
    for program in programs {
        let generated = generate(Shell::Zsh, program, add_operands);
        // The first line and the last block register one program. The template registers them all.
        let (_, rest) = generated.split_once('\n').unwrap();
        let (definitions, _) = rest.rsplit_once("if [ \"$funcstack[1]\"").unwrap();
        functions += definitions;
    }
    // Adjust the generated argument specifications. Two colons make an operand optional, so one is
    // removed; zsh then offers no options in its place. Three colons make a program's own
    // completion see only that program's words.
    let functions = functions
        .replace("'::", "':")
        .replace("'*::program:_cmdambivalent", "'(-)*:::program:_normal")
        .replace("'*::", "'*:")
        .replace(":service:_default", ":service:_perp_services")
        .replace(":GROUP:_default", ":GROUP:_groups")
        .replace(":GROUPS:_default", ":GROUPS:_groups");
    include_str!("template.zsh").replace("@GENERATED@\n", &functions)
}

fn add_operands(mut command: Command, kinds: &[CompletionKind]) -> Command {
    for (index, &kind) in kinds.iter().enumerate() {
        // The id is also the label that zsh shows, and must be unique.
        let id: &str = match kind {
            CompletionKind::Service | CompletionKind::Program => kind.name(),
            _ => format!("{} {}", kind.name(), index + 1).leak(),
        };
        let mut operand = Arg::new(id).value_hint(kind.hint());
        if index + 1 == kinds.len() {
            operand = operand.num_args(1..);
        }
        if kind == CompletionKind::Program {
            operand = operand
                .trailing_var_arg(true)
                .value_hint(ValueHint::CommandWithArguments);
        }
        command = command.arg(operand);
    }
    command
}
