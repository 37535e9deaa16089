//! The reference-string walker. The whole program is `walk.c`, which `../build.rs` links in here.

#![no_main]
