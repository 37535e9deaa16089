//! Measures a region against the floor.

fn main() {}
