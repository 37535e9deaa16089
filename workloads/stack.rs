//! A stack that grows by reallocation, and is then emptied from the top.

use std::hint::black_box;

use anyhow::ensure;

use crate::up_to;

#[derive(clap::Args)]
pub struct Flags {
    /// How many 4-byte floats to push
    #[arg(long, default_value_t = 1_290_000, value_parser = up_to(1 << 34))]
    count: usize,
    /// How often to push and pop them all
    #[arg(long, default_value_t = 1, value_parser = up_to(1 << 30))]
    passes: usize,
}

impl Flags {
    pub fn run(self) -> anyhow::Result<String> {
        let mut stack = Vec::new();
        for pass in 0..self.passes {
            let value = |index: usize| (index + pass) as f32 + 0.5;
            for index in 0..self.count {
                stack.push(value(index));
            }
            black_box(&mut stack);
            for index in (0..self.count).rev() {
                let (found, expected) = (stack.pop(), value(index));
                ensure!(found == Some(expected), "WRONG: popped {found:?}, not {expected}");
            }
        }
        Ok(format!("pushed and popped {} floats", self.count * self.passes))
    }
}
