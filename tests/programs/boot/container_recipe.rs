//! The instructions of the shipped Containerfile and of docs/containers.md, run in a scratch root.

use nix::unistd::geteuid;

use super::scratch_root::{ScratchRoot, Users};
use crate::support::{RunResult, assert_contains, read, source};

/// The part of a Containerfile that follows the copying of the base directory. `script` holds its
/// `RUN` and `ENV` instructions as lines of shell, and `user` is the name after `USER`.
struct Recipe {
    script: String,
    user: String,
}

impl Recipe {
    fn read(file: &str) -> Self {
        let text = read(source(file));
        let (_, rest) = text.split_once("base /etc/perp\n").unwrap();
        let (instructions, _) = rest.split_once("CMD [\"perpd\"]").unwrap();
        let mut recipe = Self {
            script: String::new(),
            user: String::new(),
        };
        for line in instructions.lines() {
            match line.split_once(' ') {
                Some(("RUN", command)) => recipe.script += &format!("{command}\n"),
                Some(("ENV", assignment)) => recipe.script += &format!("export {assignment}\n"),
                Some(("USER", name)) => recipe.user = name.to_owned(),
                Some(("#", _)) => {}
                _ => panic!("the test does not know the instruction {line:?}"),
            }
        }
        recipe
    }
}

#[test]
#[ignore = "needs namespaces"]
fn the_recipes_work_with_and_without_a_tmpfs_on_run() {
    // An ordinary user's namespace has only uid 0. There, a root without capabilities and an
    // unwritable /run stand in for the container's user.
    let id = if geteuid().is_root() { 65534 } else { 0 };
    for file in ["contrib/container/Containerfile", "docs/containers.md"] {
        for mount in ["chmod 555 /run", "mount -t tmpfs -o mode=1777 none /run"] {
            let Recipe { script, user } = Recipe::read(file);
            let root = ScratchRoot::new();
            let sh = &root.sh;
            sh.write("etc/passwd", format!("{user}:x:{id}:{id}::/:/bin/sh\n"));
            sh.output(&format!(
                "cp -R '{}' etc/perp",
                source("contrib/container/base").display()
            ));
            sh.script(
                "etc/perp/redis/rc.main",
                "[ $1 = start ] || exit 0; echo ran; exit 7",
            );
            sh.output("chmod -R go=u-w etc");
            let line = format!(
                "{script}{mount}
                exec setpriv --reuid {id} --securebits +noroot --bounding-set -all --inh-caps -all perpd"
            );
            let ran = RunResult::of(&mut root.command(Users::AllIfPossible, &line));
            sh.output("chmod 755 run");
            assert_eq!(ran.code, 7, "{file} after {mount}: {ran:?}");
            assert_contains(&ran.stdout, "redis: ran\n");
        }
    }
}
