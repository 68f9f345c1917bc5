//! `gp-clf certify` and `gp-clf explore`.
