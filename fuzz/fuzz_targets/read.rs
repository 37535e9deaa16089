//! Any bytes, through every trace reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| upager::model::trace::fuzz::check(data));
