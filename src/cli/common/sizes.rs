//! `--frames` and `--memory`, where several results are made.
