//! Reads and writes reference strings.
