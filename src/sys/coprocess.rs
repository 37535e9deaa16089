//! The process of an `exec:` policy.
