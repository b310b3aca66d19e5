use super::{Switch, Syntax};

pub(super) fn describe(program: &Syntax) -> String {
    let valued = program.switches.iter().filter(|switch| switch.value.is_some()).flat_map(Switch::spellings);
    let (name, valued) = (program.name, valued.collect::<Vec<_>>().join(" "));
    let mut lines = format!("\n__perp_define {name} '{valued}' {}\n", program.operand_names());
    for switch in &program.switches {
        let letter = switch.letter.map(|letter| format!(" -s {letter}")).unwrap_or_default();
        let value =
            switch.value.map(|kind| format!(" -xa '(__perp_offer {})'", kind.name())).unwrap_or_default();
        let help = switch.help.replace('\'', r"\'");
        lines += &format!("__perp_option{letter} -l {}{value} -d '{help}'\n", switch.name);
    }
    lines
}
