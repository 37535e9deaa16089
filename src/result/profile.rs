//! Which code holds a program's memory, as estimated from a sample of its pages.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct MemoryProfile {
    /// The largest comes first.
    pub holders: Vec<Holder>,
    /// The bytes that each folded call stack holds at the peak.
    pub stacks: BTreeMap<String, u64>,
    /// How to get the names that a runtime has not given.
    pub hints: Vec<String>,
}

/// A function, and the memory that it touched first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Holder {
    pub function: String,
    /// `None` for code that was generated while the program ran.
    pub library: Option<String>,
    /// What it holds at the peak, and half of the 95% interval of that.
    pub bytes: u64,
    pub margin: u64,
    /// The bytes of those that were never used after their first touch.
    pub unused: u64,
    /// How often its pages refault in the memory of the answer.
    pub refaults: u64,
}

impl MemoryProfile {
    /// A line for each stack, as flame-graph tools read it: `main;caller;function bytes`.
    pub fn folded(&self) -> String {
        self.stacks.iter().map(|(stack, bytes)| format!("{stack} {bytes}\n")).collect()
    }
}
