//! The code that several clients share.

pub(crate) mod colours;
pub(crate) mod formats;
pub(crate) mod log_dir;
pub(crate) mod operand;
pub(crate) mod plan;
pub(crate) mod process_view;
pub(crate) mod query;
pub(crate) mod status_rows;
pub(crate) mod target;
