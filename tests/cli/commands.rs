//! Each command on good and bad input.
