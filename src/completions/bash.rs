use super::{Switch, Syntax};

pub(super) fn describe(program: &Syntax) -> String {
    let options: Vec<_> = program.switches.iter().flat_map(Switch::spellings).collect();
    format!(
        "    {})\n        options='{}'\n        valued=' {} '\n        operands=({}) ;;\n",
        program.name,
        options.join(" "),
        program.valued().join(" "),
        program.operand_names()
    )
}
