//! The options that say where a command reads the journals from, and what outside evidence an
//! auditor checks them against.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use household_agent::Memory;
use wattcommons_audit::review::{self, Evidence};
use wattcommons_audit::{Source, open_lines, read_receipts};
use wattcommons_host::{DataFolder, Part};
use wattcommons_journal::export::{self, Lines};
use wattcommons_keys::read_directory;

use crate::period::Period;
use crate::progress;
use crate::remote::Remote;

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct Records {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    /// A file from `journal export`
    #[arg(long, value_name = "FILE", group = "from")]
    export: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args, Default)]
pub struct Outside {
    /// The public keys to trust: a public.json that you got apart from the journal
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// Homes' receipts, from `wattcommons receipts`
    #[arg(long, value_name = "FILE", num_args = 1..)]
    receipts: Vec<PathBuf>,
}

impl Records {
    /// Opens the journals. A live service sends only the records that `period` needs, but an export
    /// is read whole.
    pub fn open(&self, period: Period) -> Result<Source> {
        let records = match (&self.data, &self.export, period.span()) {
            (Some(folder), ..) => {
                return Ok(Source::Books(
                    DataFolder::new(folder).books_to_read(&progress::start())?,
                ));
            }
            (_, Some(file), _) => review::Records::Whole(open_lines(file)?),
            (.., None) => review::Records::Whole(self.fetch("/v1/export")?),
            (.., Some(span)) => {
                let route = format!("/v1/export?from={}&to={}", span.start(), span.end());
                review::Records::Excerpt(self.fetch(&route)?)
            }
        };
        Ok(Source::Records(records))
    }

    fn fetch(&self, route: &str) -> Result<Lines<'static>> {
        let service = self.remote.service().context("no source is given")?;
        Ok(export::split(service.get(route)?))
    }

    /// The agents' memory, if the data folder has it.
    pub fn memory(&self) -> Result<Option<Memory>> {
        let folder = self.data.as_deref().map(DataFolder::new);
        let store = folder.map(|folder| folder.existing(Part::Agents));
        Ok(store.transpose()?.flatten().map(Memory::new))
    }
}

impl Outside {
    pub fn read(&self) -> Result<Evidence> {
        let receipts = read_receipts(&self.receipts)?;
        Ok(Evidence {
            trust: self.trust.as_deref().map(read_directory).transpose()?,
            receipts,
            ..Evidence::default()
        })
    }
}
