//! Warning about aliases: entries in the base that lead to the directory of a service with another
//! name.

use super::core::ServiceManager;
use crate::collections::Set;
use crate::daemon::log::{Log, warn};
use crate::supervisor::BaseEntry;
use crate::text::escaped;

impl ServiceManager {
    /// Call this after a scan, with the aliases that were known before it, so that each alias is
    /// reported once.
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
