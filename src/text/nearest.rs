//! The word that someone probably meant.

use std::ffi::OsStr;

/// More of a word than this is not compared, so that a long one costs little.
const LONGEST_WORD: usize = 64;

/// The candidate that is the fewest edits from `word`; the first, of several.
pub(crate) fn nearest<T: AsRef<OsStr>>(word: &[u8], candidates: impl IntoIterator<Item = T>) -> Option<T> {
    let word = word.get(..LONGEST_WORD).unwrap_or(word).to_ascii_lowercase();
    candidates.into_iter().min_by_key(|it| edits(&word, &it.as_ref().as_encoded_bytes().to_ascii_lowercase()))
}

/// Insertions and deletions only, so that a word is near to those that contain it.
fn edits(from: &[u8], to: &[u8]) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for byte in from {
        let mut diagonal = row[0];
        row[0] += 1;
        for (index, other) in to.iter().enumerate() {
            let best = if byte == other { diagonal } else { row[index].min(row[index + 1]) + 1 };
            diagonal = std::mem::replace(&mut row[index + 1], best);
        }
    }
    row[to.len()]
}
