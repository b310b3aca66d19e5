//! Tests of the keys in `service.conf`. The supervisor's unit tests cover the exact timing of these rules.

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

/// Creates a service that depends on `dependency`. Its start shows that the dependency is ready.
fn dependent_of(base: &Base, dependency: &str) -> Service {
    base.service(format!("after-{dependency}"), SLEEP)
        .conf(&format!("needs = {dependency}"))
}
