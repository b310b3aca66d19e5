use super::{Kind, Syntax};

pub(super) fn describe(program: &Syntax) -> String {
    let mut specifications = Vec::new();
    for switch in &program.switches {
        let (short, long) = if switch.value.is_some() { ("+", "=") } else { ("", "") };
        let spellings = match switch.letter {
            Some(letter) => format!("{{-{letter}{short},--{}{long}}}", switch.name),
            None => format!("--{}{long}", switch.name),
        };
        let help = switch.help.replace('\'', r"'\''").replace('[', r"\[").replace(']', r"\]");
        let value = switch.value.map(|kind| format!(":{}", action(kind))).unwrap_or_default();
        specifications.push(format!("{spellings}'[{help}]{value}'"));
    }
    for (index, &kind) in program.operands.iter().enumerate() {
        let place = match kind {
            Kind::Program => "*::",
            _ if index + 1 == program.operands.len() => "*",
            _ => "",
        };
        specifications.push(format!("'(-){place}:{}'", action(kind)));
    }
    format!("{}) specifications=(\n    {}\n) ;;\n", program.name, specifications.join("\n    "))
}

fn action(kind: Kind) -> &'static str {
    match kind {
        Kind::Directory => "directory:_files -/",
        Kind::File => "file:_files",
        Kind::Group => "group:_groups",
        Kind::Nothing => "value: ",
        Kind::Order => "command:_perp_orders",
        Kind::Program => "program:_normal",
        Kind::Service => "service:_perp_services",
        Kind::User => "account:_users",
    }
}
