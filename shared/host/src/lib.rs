//! Runs the services on a data folder and a community file: all of them in one process for `run`,
//! the demo, trades and studies, or one of them alone in a pilot.

pub mod demo;
mod discharge;
mod folder;
mod homes;
mod membership;
mod operator_files;
mod price_list;
mod receipts;
mod restore;
mod run;
mod services;
mod settle;
mod trades;

pub use discharge::{FileFeed, Gap};
pub use folder::{DataFolder, Part};
pub use homes::{FileHomes, Reloading, equipment};
pub use operator_files::Files;
pub use price_list::price_list;
pub use receipts::add_receipts;
pub use restore::{Abandoned, Restore, Restored};
pub use run::Run;
pub use services::{Host, Setup, Stores};
