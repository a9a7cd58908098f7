//! The options that say where a command reads the journals from, and what outside evidence an
//! auditor checks them against.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use household_agent::AgentStore;
use wattcommons_audit::review::{self, AuditEvidence};
use wattcommons_audit::{OpenedJournals, open_lines, read_receipts};
use wattcommons_host::{DataFolder, StoreKind};
use wattcommons_journal::export::{self, ExportLines};
use wattcommons_keys::read_directory;

use crate::period::PeriodOptions;
use crate::progress;
use crate::remote::Remote;

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct RecordsOptions {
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
pub struct EvidenceOptions {
    /// The public keys to trust: a public.json that you got apart from the journal
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// Homes' receipts, from `wattcommons receipts`
    #[arg(long, value_name = "FILE", num_args = 1..)]
    receipts: Vec<PathBuf>,
}

impl RecordsOptions {
    /// Opens the journals. A live service sends only the records that `period` needs, but an export
    /// is read whole.
    pub fn open(&self, period: PeriodOptions) -> Result<OpenedJournals> {
        let records = match (&self.data, &self.export, period.span()) {
            (Some(folder), ..) => {
                return Ok(OpenedJournals::Books(
                    DataFolder::new(folder).books_to_read(&progress::start())?,
                ));
            }
            (_, Some(file), _) => review::ExportedRecords::Whole(open_lines(file)?),
            (.., None) => review::ExportedRecords::Whole(self.fetch("/v1/export")?),
            (.., Some(span)) => {
                let route = format!("/v1/export?from={}&to={}", span.start(), span.end());
                review::ExportedRecords::Excerpt(self.fetch(&route)?)
            }
        };
        Ok(OpenedJournals::Records(records))
    }

    fn fetch(&self, route: &str) -> Result<ExportLines<'static>> {
        let service = self.remote.service().context("no source is given")?;
        Ok(export::split(service.get(route)?))
    }

    /// The agents' memory, if the data folder has it.
    pub fn memory(&self) -> Result<Option<AgentStore>> {
        let folder = self.data.as_deref().map(DataFolder::new);
        let store = folder.map(|folder| folder.existing(StoreKind::Agents));
        Ok(store.transpose()?.flatten().map(AgentStore::new))
    }
}

impl EvidenceOptions {
    pub fn read(&self) -> Result<AuditEvidence> {
        let receipts = read_receipts(&self.receipts)?;
        Ok(AuditEvidence {
            trust: self.trust.as_deref().map(read_directory).transpose()?,
            receipts,
            ..AuditEvidence::default()
        })
    }
}
