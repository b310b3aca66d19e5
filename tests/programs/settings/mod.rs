//! `service.conf`. The supervisor's own tests have the timing of these rules.

mod defaults;
mod errors;
mod health;
mod needs;
mod notify;
mod readiness;
mod restarts;
mod sockets;
mod stops;

use crate::support::{Base, NOTIFY, SLEEP, Service};

/// A service that starts when `need` is ready, and so shows when that is.
fn follower(base: &Base, need: &str) -> Service {
    base.service(format!("after-{need}"), SLEEP).conf(&format!("needs = {need}"))
}
