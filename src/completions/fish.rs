//! The script for fish.

use clap::Command;
use clap_complete::Shell;

use super::{Offer, generate, operand_names, valued_options};

pub(super) fn script(programs: &[Command]) -> String {
    let mut script = include_str!("template.fish").to_owned();
    for program in programs {
        let name = program.get_name();
        script += "\n";
        script += &generate(Shell::Fish, program, |command, _| command);
        let mut valued = Vec::new();
        for option in valued_options(program) {
            if option.offer == Offer::Group
                && let Some(long) = option.spelling.strip_prefix("--")
            {
                script += &format!("complete -c {name} -l {long} -xa '(__fish_complete_groups)'\n");
            } else if option.offer == Offer::Group {
                script += &format!(
                    "complete -c {name} -s {} -xa '(__fish_complete_groups)'\n",
                    &option.spelling[1..]
                );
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
