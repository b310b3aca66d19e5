//! Warning of entries in the base that lead to a directory that already has another name.

use super::core::ServiceManager;
use crate::collections::Set;
use crate::daemon::log::{Log, warn};
use crate::supervisor::BaseEntry;
use crate::text::escaped;

impl ServiceManager {
    /// Call it after a scan, with the aliases from before it. Each alias is reported once.
    pub(super) fn warn_of_new_aliases(&self, known: &Set<BaseEntry>, log: &mut Log) {
        for alias in self.supervisor.aliases() {
            if !known.contains(alias)
                && let Some(id) = self.supervisor.id_of(alias.key)
            {
                let alias = escaped(&alias.name);
                let name = escaped(self.supervisor.name(id));
                warn!(
                    log,
                    "{alias}: it is an alias of {name}, and both names are one service"
                );
            }
        }
    }
}
