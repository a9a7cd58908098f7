//! `journal restore`: rebuilds stores from an export, or from the two sides of a fork.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use wattcommons_feedback::count;
use wattcommons_host::{Abandoned, DataFolder, RestoreRequest, StoreKind};

use crate::output::{Output, paragraph};
use crate::progress;
use crate::records::EvidenceOptions;

#[derive(Args)]
#[group(skip)]
pub struct Arguments {
    /// An export, or a backup
    file: PathBuf,
    /// The data folder to restore into
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Whose store to rebuild [default: both]
    #[arg(long)]
    service: Option<RestoreTarget>,
    /// The export of a fork's other side, which is given up and kept as evidence
    #[arg(long, value_name = "FILE")]
    fork: Option<PathBuf>,
    #[command(flatten)]
    outside: EvidenceOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum RestoreTarget {
    Operator,
    Settlement,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let evidence = self.outside.read()?;
        let restored = RestoreRequest {
            file: &self.file,
            fork: self.fork.as_deref(),
            folder: DataFolder::new(&self.data),
            only: self.service.map(|service| match service {
                RestoreTarget::Operator => StoreKind::Operator,
                RestoreTarget::Settlement => StoreKind::Settlement,
            }),
            progress: &progress::start(),
        }
        .run(evidence)?;
        output.show(&restored, |added| {
            let mut text = format!("Added {} records to the operator's store and {} to settlement's.", added.operator, added.settlement);
            if added.private_files > 0 {
                text += &format!(" Restored {} with members' details and documents.", count(added.private_files, "file"));
            }
            if let Some(Abandoned { branch, kept_in }) = &added.abandoned {
                let (first, last) = (branch.after + 1, branch.head.number);
                text += &format!(" The other side's market records {first} to {last} are given up, and kept in {}.", kept_in.display());
            }
            if added.operator + added.settlement > 0 || added.abandoned.is_some() {
                text += " The restore goes into the journal when its service next starts.";
            }
            paragraph(&text, "")
        })
    }
}
