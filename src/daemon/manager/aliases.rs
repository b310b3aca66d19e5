//! Warning of entries in the base that lead to a directory that already has another name.

use super::core::Services;
use crate::collections::Set;
use crate::daemon::log::{Journal, Level};
use crate::supervisor::Entry;
use crate::text::shown;

impl Services {
    /// Call it after a scan, with the aliases from before it. Each alias is reported once.
    pub(crate) fn warn_of_new_aliases(&self, known: &Set<Entry>, journal: &mut Journal) {
        for alias in self.rules.aliases() {
            if !known.contains(alias)
                && let Some(id) = self.rules.id_of(alias.key)
            {
                let (alias, name) = (shown(&alias.name), shown(self.rules.name(id)));
                journal.record(
                    Level::Warning,
                    format_args!(
                        "{alias}: it is an alias of {name}, and both names are one service"
                    ),
                );
            }
        }
    }
}
