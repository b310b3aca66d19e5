//! The completion scripts for bash, fish and zsh, each run in its real shell.

use crate::support::{Shell, source};

/// Each case is a partial command line and the complete list of completions that it must get.
const CASES: [(&str, &[&str]); 21] = [
    ("perpctl start --ti", &["--timeout"]),
    ("perpctl -q te", &["term"]),
    ("perpstat --json we", &["web"]),
    ("runlock -x file basenam", &["basename"]),
    ("perpctl sta", &["start", "status"]),
    ("perpctl restart web wo", &["worker"]),
    ("perpctl start --timeout 1m we", &["web"]),
    ("perpctl -b other stop o", &["only"]),
    ("perpctl stop -b other o", &["only"]),
    ("perpctl logs --f", &["--follow"]),
    ("perpctl start --f", &[]),
    ("perpctl logs -n 5 we", &["web"]),
    ("perp-setup --v", &["--version"]),
    ("perpctl te", &["term"]),
    ("perpctl -qL term web w", &["web", "worker"]),
    ("perpstat -b other o", &["only"]),
    ("perpls --base other o", &["only"]),
    ("perpok -u 3 we", &["web"]),
    ("perpok web we", &[]),
    ("tinylog -k 8 --max", &["--max-line"]),
    ("runuid -g 0 roo", &["root"]),
];

fn assert_completes(complete: impl Fn(&Shell, &str) -> String) {
    let sh = Shell::new();
    sh.output("mkdir -p web worker .wood other/only 'a$(touch ran)'; touch wfile");
    for (line, offers) in CASES {
        let offered = complete(&sh, line);
        let mut words: Vec<_> = offered
            .lines()
            .filter_map(|line| line.split('\t').next())
            .filter(|word| !word.is_empty())
            .collect();
        words.sort_unstable();
        words.dedup();
        assert_eq!(words, offers, "{line}");
    }
    assert!(complete(&sh, "perpstat a").contains("touch") && !sh.path("ran").exists());
}

#[test]
#[ignore = "needs bash"]
fn bash_offers_the_expected_completions() {
    let script = r#". "$0"; COMP_WORDS=($1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _perp $1; printf "%s\n" "${COMPREPLY[@]}""#;
    let file = source("contrib/completions/perp.bash");
    assert_completes(|sh, line| {
        sh.output(&format!("bash -c '{script}' '{}' '{line}'", file.display()))
    });
}

#[test]
#[ignore = "needs fish"]
fn fish_offers_the_expected_completions() {
    let file = source("contrib/completions/perp.fish");
    let script = "source $argv[1]; complete -C $argv[2]";
    assert_completes(|sh, line| {
        sh.output(&format!(
            "HOME=$PWD/.home fish -N -c '{script}' '{}' '{line}'",
            file.display()
        ))
    });
}

/// zsh completes only inside its line editor. The test therefore types Tab into an interactive zsh,
/// and wraps `compadd` to record the completions.
#[test]
#[ignore = "needs zsh"]
fn zsh_offers_the_expected_completions() {
    let folder = source("contrib/completions");
    assert_completes(|sh, line| {
        sh.write(".zshrc", r#"fpath=($PWD/.functions $fpath); autoload compinit; compinit -uD
            compadd() {
                [[ ${@[1,(i)(-|--)]} == *-[ADO]\ * ]] || { local -a found; builtin compadd -O found "$@"; print -rl -- $found >> .offers }
                builtin compadd "$@"
            }
            finish() { zle complete-word; : > .done }; zle -N finish; bindkey '^I' finish; : > .ready"#);
        sh.write(
            ".drive",
            r#"zmodload zsh/zpty; zpty editor zsh -di
            until [[ -e .ready ]] { sleep 0.02 }; zpty -wn editor "$1"$'\t'
            until [[ -e .done ]] { zpty -rt editor; sleep 0.02 } > .screen; zpty -d editor; sort -u .offers"#,
        );
        sh.output(&format!(
            "rm -f .ready .done; : > .offers; mkdir -p .functions; cp '{}/perp.zsh' .functions/_perp-rs
            HOME=$PWD TERM=dumb timeout 60 zsh -f .drive '{line}'",
            folder.display()
        ))
    });
}
