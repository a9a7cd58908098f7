//! The options that name a study's community and day.

use std::path::PathBuf;

use clap::Args;
use jiff::civil::Date;
use wattcommons_study::StudyInput;

#[derive(Args)]
pub struct InputOptions {
    /// The community file
    file: PathBuf,
    /// The day to study, such as 2026-06-01 [default: the first that the meter files cover, or else today]
    #[arg(long, value_parser = crate::period::date)]
    date: Option<Date>,
}

impl From<InputOptions> for StudyInput {
    fn from(InputOptions { file, date }: InputOptions) -> Self {
        Self { file, date }
    }
}
