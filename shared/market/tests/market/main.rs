//! The market's rules, on journals that are written by hand, with no bus and no store.

mod bench;
mod game;
mod script;
mod sharing;
mod tenders;
