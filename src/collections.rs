//! Maps, sets and sorting, in the forms that add the least code to a binary.
//!
//! Each type of B-tree, and each use of the standard sorts, adds about 5 KB of code. So use a
//! B-tree only where the order of the keys matters, and do not build one with `collect`, which
//! sorts.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, DefaultHasher};

/// A hasher with fixed keys. It needs no random numbers, which the system may not have early in a
/// boot.
type Hashing = BuildHasherDefault<DefaultHasher>;

pub(crate) type Map<K, V> = HashMap<K, V, Hashing>;
pub(crate) type Set<T> = HashSet<T, Hashing>;

/// A stable sort. It sorts indices instead of items, so that all types share one copy of the
/// sorting code.
pub(crate) fn sort_by<T>(items: &mut Vec<T>, compare: impl Fn(&T, &T) -> Ordering) {
    if items.is_sorted_by(|a, b| compare(a, b).is_le()) {
        return;
    }
    let indices = sorted_indices(items.len(), &|a, b| compare(&items[a], &items[b]));
    let mut unsorted: Vec<_> = items.drain(..).map(Some).collect();
    for index in indices {
        if let Some(item) = unsorted[index].take() {
            items.push(item);
        }
    }
}

pub(crate) fn sort<T: Ord>(items: &mut Vec<T>) {
    sort_by(items, T::cmp);
}

fn sorted_indices(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut indices: Vec<_> = (0..len).collect();
    indices.sort_unstable_by(|&a, &b| compare(a, b).then(a.cmp(&b)));
    indices
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sort_by_agrees_with_the_standard_stable_sort() {
        for len in [0, 1, 2, 21, 500] {
            let mut ours: Vec<_> = (0..len)
                .map(|index| (index * 7919 % 13, index.to_string()))
                .collect();
            let mut standard = ours.clone();
            sort_by(&mut ours, |a, b| a.0.cmp(&b.0));
            standard.sort_by_key(|item| item.0);
            assert_eq!(ours, standard);
        }
    }
}
