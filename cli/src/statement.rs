//! `statement`: what each member owes for a billing period.

use anyhow::Result;
use clap::Args;
use wattcommons_audit::statements;
use wattcommons_feedback::bad_input;
use wattcommons_model::{HouseholdId, MemberNumber};

use crate::output::{Output, note, print};
use crate::period::PeriodOptions;
use crate::progress;
use crate::records::RecordsOptions;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    records: RecordsOptions,
    #[command(flatten)]
    period: PeriodOptions,
    /// Only this member's statement
    #[arg(long, value_name = "ID")]
    household: Option<HouseholdId>,
    /// Which holder of that id, if it has had several. The first is 1
    #[arg(long, value_name = "N", requires = "household")]
    membership: Option<u32>,
    /// Print a row for each member, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let mut statements = statements(
            self.records.open(self.period)?,
            self.period.span(),
            &progress::start(),
        )?;
        if let Some(id) = &self.household {
            let number = self.membership.map(MemberNumber);
            (statements.households)
                .retain(|one| one.id == *id && number.is_none_or(|it| it == one.membership));
            if statements.households.len() > 1 {
                note(format_args!(
                    "{id} changed hands in this period, so there is a statement for each holder. Choose one with --membership."
                ));
            }
            if statements.households.is_empty() {
                let (which, what) = self.membership.map_or((String::new(), "id"), |it| {
                    (format!(" under membership {it}"), "id and the number")
                });
                return Err(bad_input(format_args!(
                    "{:?} was not a member{which} on these days: check the {what}",
                    id.as_str()
                )));
            }
        }
        if self.csv {
            return print(|out| out.write_all(statements.to_csv().as_bytes()));
        }
        output.show(&statements, |all| {
            let each = all.households.iter();
            let each: String = each
                .map(|one| format!("{}\n\n", one.to_string().trim_end()))
                .collect();
            format!(
                "{each}The community's cost is {} {}.",
                all.cost, all.currency
            )
        })
    }
}
