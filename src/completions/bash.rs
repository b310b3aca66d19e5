//! The completion script for bash: `template.bash`, filled in with clap_complete's functions and a
//! table of each program's options and operands.

use clap::Command;
use clap_complete::Shell;

use super::{generate, operand_names, valued_options};

pub(super) fn script(programs: &[Command]) -> String {
    let mut table = String::new();
    let mut functions = String::new();
    for program in programs {
        let mut valued = String::new();
        for option in valued_options(program) {
            valued += &format!("{}={} ", option.spelling, option.kind.name());
        }
        table += &format!(
            "    {}) valued=' {valued}' operands=({}) ;;\n",
            program.get_name(),
            operand_names(program)
        );
        functions += &generate(Shell::Bash, program, |command, _| command);
    }
    include_str!("template.bash")
        .replace("@TABLE@\n", &table)
        .replace("@GENERATED@\n", &functions)
}
