//! Jobs that share a pool, for people.
