//! Drives the frame table from a trace.
