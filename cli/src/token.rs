//! `token`: gives a member the token for their own pages, or takes it away.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde::{Deserialize, Serialize};
use serde_json::json;
use wattcommons_console::Tokens;
use wattcommons_host::DataFolder;
use wattcommons_model::{HouseholdId, MemberNumber};

use crate::output::Output;
use crate::remote::Remote;

#[derive(Subcommand)]
pub enum Command {
    /// Print a new token for a member. Their earlier one stops working
    Issue(TokenArguments),
    /// Make a member's token stop working, and end their sessions
    Revoke(TokenArguments),
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct TokenArguments {
    /// The member's home
    id: HouseholdId,
    /// Which holder of the id is meant. The first is 1 [default: the latest gets a token, and all lose theirs]
    #[arg(long, value_name = "N")]
    membership: Option<u32>,
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Serialize, Deserialize)]
struct PrintedToken {
    household: HouseholdId,
    token: Option<String>,
}

impl Command {
    pub fn execute(self, output: Output) -> Result<()> {
        let issued = match self {
            Self::Issue(whose) => whose.change("issue", |tokens, id, number| {
                tokens.issue(id, number).map(|it| Some(it.1))
            })?,
            Self::Revoke(whose) => whose.change("revoke", |tokens, id, number| {
                tokens.revoke(id, number).map(|_| None)
            })?,
        };
        output.show(&issued, |issued| match &issued.token {
            Some(token) => token.clone(),
            None => format!("{} has no token now.", issued.household),
        })
    }
}

impl TokenArguments {
    fn change(
        self,
        verb: &str,
        in_folder: impl FnOnce(&Tokens, &HouseholdId, Option<MemberNumber>) -> Result<Option<String>>,
    ) -> Result<PrintedToken> {
        if let Some(folder) = &self.data {
            let tokens = Tokens::new(DataFolder::new(folder).books()?);
            return Ok(PrintedToken {
                token: in_folder(&tokens, &self.id, self.membership.map(MemberNumber))?,
                household: self.id,
            });
        }
        let service = self.remote.service().context("no source is given")?;
        let answer = service.post_json(
            &format!("/v1/tokens/{verb}"),
            &json!({ "household": self.id, "membership": self.membership }),
        )?;
        serde_json::from_reader(answer).context("the answer is not settlement's")
    }
}
