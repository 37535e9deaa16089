//! Whose page goes, and who is suspended.
