//! What the product tells people: refusals, progress, and figures in words. Nothing here prints.

mod progress;
mod refusal;
pub mod spreadsheet;
mod words;

pub use progress::{Progress, ProgressSink};
pub use refusal::{Refused, bad_input, unreadable};
pub use words::{amount, count, listed, span};
