//! A hash join: one scan builds a table, and a second scan probes it at random places.

use std::hint::black_box;

use anyhow::ensure;

use crate::{scatter, up_to};

#[derive(clap::Args)]
pub struct Flags {
    /// Rows of the relation that goes into the table
    #[arg(long, default_value_t = 100_000, value_parser = up_to(1 << 32))]
    rows: usize,
    /// Rows of the relation that probes it; about half of them match
    #[arg(long, default_value_t = 200_000, value_parser = up_to(1 << 32))]
    probes: usize,
    /// The seed of the probes
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

const EMPTY: u64 = 0;

impl Flags {
    pub fn run(self) -> anyhow::Result<String> {
        let rows = self.rows as u64;
        let key_of = |probe: u64| 1 + scatter(scatter(self.seed) ^ probe) % (2 * rows);
        let probe_keys = (0..self.probes as u64).map(key_of);
        let build: Vec<[u64; 2]> = black_box((1..=rows).map(|key| [key, scatter(key)]).collect());
        let probe: Vec<u64> = black_box(probe_keys.clone().collect());

        let mut table = vec![[EMPTY; 2]; (2 * self.rows).next_power_of_two()];
        for row in build {
            let slot = slot_of(&table, row[0]);
            table[slot] = row;
        }
        let joined = probe.into_iter().map(|key| table[slot_of(&table, key)]);
        let found = total(joined.filter(|row| row[0] != EMPTY).map(|row| row[1]));

        let expected = total(probe_keys.filter(|&key| key <= rows).map(scatter));
        ensure!(found == expected, "WRONG: the join gave {found:?}, not {expected:?}");
        Ok(format!("{} of {} probes matched", found.0, self.probes))
    }
}

/// Where `key` is, or would go, by linear probing.
fn slot_of(table: &[[u64; 2]], key: u64) -> usize {
    let mut slot = (scatter(!key) >> 24) as usize % table.len();
    while ![key, EMPTY].contains(&table[slot][0]) {
        slot = (slot + 1) % table.len();
    }
    slot
}

/// How many values there are, and their sum.
fn total(values: impl Iterator<Item = u64>) -> (u64, u64) {
    values.fold((0, 0), |(count, sum), value| (count + 1, sum.wrapping_add(value)))
}
