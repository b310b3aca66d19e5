//! `service.conf`. The supervisor's own tests have the timing of these rules.

mod defaults;
mod errors;
mod essential;
mod health;
mod needs;
mod notify;
mod notify_protocol;
mod readiness;
mod restarts;
mod sockets;
mod stop_timeout;
mod stops;

use crate::support::{Base, NOTIFY, SLEEP, Service};

/// A service that starts when `need` is ready, and so shows when that is.
fn dependent_of(base: &Base, dependency: &str) -> Service {
    base.service(format!("after-{dependency}"), SLEEP)
        .conf(&format!("needs = {dependency}"))
}
