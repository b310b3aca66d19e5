//! runuid: runs a program as another user.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::operands;
use super::steps::identity::{Account, Supplement, find_group, require_root};
use crate::cli::{Arguments, Failure, Outcome, Program, flag, option};

pub(crate) const PROGRAM: Program = Program {
    name: "runuid",
    about: "Run a program as another user. Only root can.",
    usage: "runuid [-hV] [-g group] [-s | -S group[:group ...]] account program [arg ...]",
    notes: "An account is a name or a number, and may be followed by :group.",
    options: || {
        vec![
            option('g', "group", "GROUP", "Take this group, not the account's"),
            flag('s', "memberships", "Add the groups of which the account is a member"),
            option('S', "supplementary", "GROUPS", "Add these groups, joined by colons"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([account], invocation) = operands(arguments, ["account"])?;
    let lists = arguments.value("supplementary").into_iter();
    let listed: Vec<_> = lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b':')).collect();
    if arguments.flag("memberships") && !listed.is_empty() {
        return Err(Failure::usage("-s and -S cannot go together"));
    }
    if listed.iter().any(|name| name.is_empty()) {
        return Err(Failure::usage("the list of -S has an empty name"));
    }
    require_root("change its user")?;

    let group = arguments.value("group").map(|group| find_group(group)).transpose()?;
    let account = Account::find(account, group)?;
    let listed = listed.into_iter().map(OsStr::from_bytes).map(find_group).collect::<Result<_, _>>()?;
    account.assume(if arguments.flag("memberships") {
        Supplement::Memberships
    } else {
        Supplement::These(listed)
    })?;
    invocation.execute()
}
