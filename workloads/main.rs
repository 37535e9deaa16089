//! Small programs that check their own results.

fn main() {}
