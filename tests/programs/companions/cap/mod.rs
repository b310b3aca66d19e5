//! runcap.
