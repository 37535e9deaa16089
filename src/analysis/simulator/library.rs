//! The simulator, for programs that link upager.
