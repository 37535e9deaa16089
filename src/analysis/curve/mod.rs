//! Faults at every size.
