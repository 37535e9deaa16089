//! Several traces as jobs that share one pool.
