//! One line-up of what a live run did.
