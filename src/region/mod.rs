//! Memory that a program pages itself.
