//! The flags that say where a reference string comes from.
