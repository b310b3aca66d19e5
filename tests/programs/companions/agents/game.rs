//! The game in `contrib`.

use super::{open_shell, reasons};
use crate::support::{RunResult, Shell, source};

fn play(shell: &Shell, arguments: &str) -> RunResult {
    RunResult::of(
        shell
            .command(&format!("\"$GAME/run\" {arguments}"))
            .env("GAME", source("contrib/game")),
    )
}

#[test]
fn the_clever_player_wins_the_example_game() {
    let moves = [
        (1, 3, 10),
        (2, 2, 8),
        (1, 3, 5),
        (2, 1, 4),
        (1, 3, 1),
        (2, 1, 0),
    ];
    let told = moves
        .map(|(player, taken, left)| format!("player {player} takes {taken} and leaves {left}\n"));
    assert_eq!(
        play(&open_shell(), ""),
        RunResult::new(0, "", &(told.concat() + "player 2 wins\n"))
    );
}

#[test]
fn a_player_that_cheats_or_breaks_a_limit_loses() {
    let shell = open_shell();
    for (script, verdict, reason) in [
        (
            "echo 4; exec sleep 600",
            "player 1 broke the rules, and loses\n",
            "TerminatedByController",
        ),
        (
            "exec yes > /dev/null",
            "player 1 has ended, and loses\n",
            "WriteLimitExceeded",
        ),
    ] {
        shell.script("player", script);
        assert_eq!(
            play(&shell, "./player \"$GAME/clever\" report"),
            RunResult::new(0, "", verdict)
        );
        let report: Vec<_> = serde_json::from_str(&shell.read("report")).unwrap();
        assert_eq!(
            reasons(&report),
            ["ExitProcess", reason, "TerminatedByController"]
        );
    }
}
