//! Finds how much memory a program needs.
