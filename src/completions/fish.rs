//! The completion script for fish: `template.fish`, followed by the `complete` commands for each
//! program.

use clap::Command;
use clap_complete::Shell;

use super::{CompletionKind, generate, operand_names, valued_options};

pub(super) fn script(programs: &[Command]) -> String {
    let mut script = include_str!("template.fish").to_owned();
    for program in programs {
        let name = program.get_name();
        script += "\n";
        script += &generate(Shell::Fish, program, |command, _| command);
        let mut valued = Vec::new();
        for option in valued_options(program) {
            // clap_complete has no hint for a group, and misses a value that comes before a
            // subcommand.
            let function = match option.kind {
                CompletionKind::Group => Some("__fish_complete_groups"),
                CompletionKind::Directory if program.has_subcommands() => {
                    Some("__fish_complete_directories")
                }
                _ => None,
            };
            if let Some(function) = function {
                let flag = if option.spelling.starts_with("--") {
                    "-l"
                } else {
                    "-s"
                };
                let option_name = option.spelling.trim_start_matches('-');
                script += &format!("complete -c {name} {flag} {option_name} -xa '({function})'\n");
            }
            valued.push(option.spelling);
        }
        script += &format!(
            "complete -c {name} -fa \"(__perp_offer_operand '{}' {})\"\n",
            valued.join(" "),
            operand_names(program)
        );
    }
    script
}
