//! Any bytes, through every trace reader. The readers are private, so they are compiled in.

#![no_main]

#[path = "../../src/page.rs"]
mod page;
#[path = "../../src/trace/mod.rs"]
mod trace;

/// The two names that the readers take from the policies.
mod policy {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Needs {
        Faults,
        ReferenceBits,
        EveryReference,
        Future,
    }

    pub type Edges = std::sync::Arc<[(u64, u64)]>;
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| trace::fuzz::check(data));
