//! "Did you mean" suggestions for a mistyped word.

use std::ffi::OsStr;

/// A longer word gets no suggestion, which bounds the cost of the comparison.
const MAX_WORD_LEN: usize = 256;

/// Returns the candidate that is closest to `word`, if any is close. The first one wins a tie.
///
/// A candidate is close if at most a third of the letters are mistyped, or if one of the two begins
/// with the other and the shorter has three letters or more. Letter case is ignored.
pub(crate) fn nearest<T: AsRef<OsStr>>(
    word: &[u8],
    candidates: impl IntoIterator<Item = T>,
) -> Option<T> {
    if word.len() > MAX_WORD_LEN {
        return None;
    }
    let word = word.to_ascii_lowercase();
    let mut best: Option<(usize, T)> = None;
    for candidate in candidates {
        let other = candidate.as_ref().as_encoded_bytes().to_ascii_lowercase();
        let distance = edit_distance(&word, &other);
        let is_prefix = word.len().min(other.len()) >= 3
            && (word.starts_with(&other) || other.starts_with(&word));
        let is_close = is_prefix || distance * 3 <= word.len().max(other.len());
        if is_close && best.as_ref().is_none_or(|(lowest, _)| distance < *lowest) {
            best = Some((distance, candidate));
        }
    }
    best.map(|(_, candidate)| candidate)
}

/// The number of insertions, deletions, substitutions and swaps of neighbours that turn `from` into
/// `to`. The strsim crate is not used because it takes only UTF-8, and a service's name may be any
/// bytes.
fn edit_distance(from: &[u8], to: &[u8]) -> usize {
    // `table[i][j]` is the distance between `from[..i]` and `to[..j]`.
    let mut table = vec![vec![0; to.len() + 1]; from.len() + 1];
    for i in 0..=from.len() {
        for j in 0..=to.len() {
            if i == 0 || j == 0 {
                table[i][j] = i + j;
                continue;
            }
            let substitution = table[i - 1][j - 1] + usize::from(from[i - 1] != to[j - 1]);
            let mut lowest = substitution
                .min(table[i - 1][j] + 1)
                .min(table[i][j - 1] + 1);
            if i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1] {
                lowest = lowest.min(table[i - 2][j - 2] + 1);
            }
            table[i][j] = lowest;
        }
    }
    table[from.len()][to.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_similar_word_is_suggested() {
        let suggest = |word: &str| {
            nearest(
                word.as_bytes(),
                ["A", "web", "stderr", "restart", "start", "status"],
            )
        };
        for (word, meant) in [
            ("wbe", "web"),
            ("WEB", "web"),
            ("strat", "start"),
            ("restrat", "restart"),
            ("rest", "restart"),
            ("webserver", "web"),
        ] {
            assert_eq!(suggest(word), Some(meant), "{word}");
        }
        for word in ["", "s", "user", "reload", "db"] {
            assert_eq!(suggest(word), None, "{word}");
        }
    }
}
