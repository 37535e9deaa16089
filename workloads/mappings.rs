//! Many small mappings, or a few vast ones.

use std::hint::black_box;
use std::time::Instant;

use anyhow::ensure;

use crate::sys::Mapping;
use crate::{scatter, up_to};

#[derive(clap::Args)]
pub struct Flags {
    /// How many mappings exist at once
    #[arg(long, default_value_t = 1000, value_parser = up_to(1 << 24))]
    count: usize,
    /// Pages in each; only the first and the last are touched
    #[arg(long, default_value_t = 1, value_parser = up_to(1 << 34))]
    pages: usize,
    /// Print the time per mapping
    #[arg(long)]
    time: bool,
}

impl Flags {
    pub fn run(self) -> anyhow::Result<String> {
        let start = Instant::now();
        let stamp = |index: usize| scatter(index as u64 + 1);
        let mut mappings = Vec::with_capacity(self.count);
        for index in 0..self.count {
            let mut mapping = Mapping::apart(self.pages)?;
            let words = mapping.words();
            (words[0], words[words.len() - 1]) = (stamp(index), stamp(index));
            mappings.push(mapping);
        }
        for (index, mut mapping) in mappings.into_iter().enumerate() {
            let words = black_box(mapping.words());
            let found = [words[0], words[words.len() - 1]];
            ensure!(found == [stamp(index); 2], "WRONG: mapping {index} holds {found:x?}");
        }
        let mut line = format!("{} mappings of {} pages", self.count, self.pages);
        if self.time {
            let each = start.elapsed().as_nanos() as f64 / self.count as f64;
            line += &format!(", {each:.1} ns each");
        }
        Ok(line)
    }
}
