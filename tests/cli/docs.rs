//! The commands and files that the manual shows.
