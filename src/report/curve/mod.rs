//! Curves, for people.
