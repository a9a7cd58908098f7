//! `invite`: adds members to a live community, and prints their invitations.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::json;
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_model::HouseholdId;
use wattcommons_treasury::{Change, NewMember};

use crate::books::apply_at;
use crate::change::{SignatureOptions, outcome_text};
use crate::output::{Output, note};
use crate::period::date;
use crate::remote::Remote;

#[derive(Args)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct Arguments {
    /// The homes
    #[arg(value_name = "ID", required_unless_present = "file")]
    ids: Vec<HouseholdId>,
    /// Add the homes as new members first
    #[arg(long)]
    new: bool,
    /// A new member's id in meter files
    #[arg(long = "meter", value_name = "ID", requires = "new")]
    meters: Vec<String>,
    /// The new members' first day [default: the first after today that has had no market]
    #[arg(long, value_name = "DATE", value_parser = date, requires = "new")]
    first_day: Option<Date>,
    /// Add and invite the members in this table: id, and any of meter, first_day and their details
    #[arg(long, value_name = "FILE", conflicts_with_all = ["ids", "new"])]
    file: Option<PathBuf>,
    /// Make the homes' invitations stop working
    #[arg(long, conflicts_with_all = ["file", "new"])]
    revoke: bool,
    #[command(flatten)]
    signature: SignatureOptions,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Serialize, Deserialize)]
struct Invitation {
    household: HouseholdId,
    link: String,
    expires: String,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let service = self.remote.service().context("no source is given")?;
        if self.ids.len() > 1 && !self.meters.is_empty() {
            return Err(bad_input(
                "--meter belongs to one home: add the homes one at a time, or use --file",
            ));
        }
        let new = |id: &HouseholdId| NewMember {
            household: id.clone(),
            meters: self.meters.clone(),
            first_day: self.first_day,
            details: Default::default(),
        };
        let members = match &self.file {
            Some(file) => NewMember::read_all(
                &file.display().to_string(),
                &fs::read(file).map_err(unreadable(file))?,
            )?,
            None => self.ids.iter().map(new).collect(),
        };
        let homes = json!({ "households": Vec::from_iter(members.iter().map(|it| &it.household)) });
        if self.revoke {
            service.post_json("/v1/invitations/revoke", &homes)?;
            return output.show(&homes, |_| "Their invitations no longer work.".into());
        }
        if self.new || self.file.is_some() {
            let request = self.signature.request(Change::Add(members), false);
            let outcome = apply_at(&service, &request)?;
            note(outcome_text(&outcome, "").trim_end());
        }
        let mut invitations: Vec<Invitation> =
            serde_json::from_reader(service.post_json("/v1/invitations", &homes)?)?;
        for it in invitations.iter_mut().filter(|it| it.link.starts_with('/')) {
            it.link.insert_str(0, service.url());
        }
        output.show(&invitations, |all| {
            all.iter()
                .map(|it| format!("{}  {}\n", it.link, it.household))
                .collect()
        })
    }
}
