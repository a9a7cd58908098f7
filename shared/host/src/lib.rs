//! Runs the services on a data folder and a community file: all of them in one process for `run`,
//! the demo, trades and studies, or one of them alone in a pilot.

pub mod demo;
mod discharge;
mod feeds;
mod folder;
mod homes;
mod membership;
mod operator_files;
mod price_list;
mod receipts;
mod remembered;
mod restore;
mod run;
mod services;
mod settle;
mod settlement_files;
mod trades;

pub use discharge::{DataGap, FileFeed};
pub use feeds::{FetchedFeed, MissingDay, fetch_days, try_feeds};
pub use folder::{DataFolder, StoreKind};
pub use homes::{FileHomes, ReloadingHomes, equipment, equipment_in};
pub use operator_files::OperatorFiles;
pub use price_list::price_list;
pub use receipts::add_receipts;
pub use restore::{Abandoned, RestoreRequest, RestoreSummary};
pub use run::DayRun;
pub use services::{Host, HostSetup, Stores};
pub use settle::{SettleRequest, SettledDays};
