//! The changes that the runtools can make. Each is implemented once here, and used both by its own
//! tool and by `runtool`.

pub(super) mod argument_file;
pub(super) mod limits;
pub(super) mod lock;
pub(super) mod pause;
pub(super) mod redirection;
pub(super) mod variables;
