//! Adds members, one by one or from a table, with any details for their invoices.

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_books::{Arrival, ChangeReport, Instruction, Mode};
use wattcommons_feedback::bad_input;
use wattcommons_invoicing::{MemberDetails, MemberTable, read_date};
use wattcommons_model::HouseholdId;
use wattcommons_model::schema::DateText;

use crate::Treasury;

/// The most members in one change. Each gets an invitation on the page that follows.
const MOST_ADDED: usize = 2_000;
const NAMED: usize = 50;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMember {
    pub household: HouseholdId,
    /// The home's ids in meter files, if they are not its own.
    #[serde(default)]
    pub meters: Vec<String>,
    /// The default is the first day after today that has had no market yet.
    #[schemars(with = "Option<DateText>")]
    pub first_day: Option<Date>,
    #[serde(default)]
    pub details: MemberDetails,
}

impl NewMember {
    /// Reads a members' file, which may also have the columns `meter` and `first_day`, and needs only `id`.
    pub fn read_all(name: &str, bytes: &[u8]) -> Result<Vec<Self>> {
        let table =
            MemberTable::parse(name, bytes, &["id"], &["meter", "first_day"]).map_err(bad_input)?;
        if let Some(other) = table.ignored.first() {
            let columns = Vec::from(MemberDetails::default().fields().map(|it| it.0)).join(", ");
            return Err(bad_input(format_args!(
                "{name} has a column `{other}`: remove it, or name it meter, first_day, {columns}"
            )));
        }
        let member = |row: wattcommons_invoicing::MemberTableRow| {
            let (meters, first_day) = (&row.more[0], &row.more[1]);
            let first_day = (!first_day.is_empty())
                .then(|| read_date(first_day))
                .transpose();
            Ok(Self {
                first_day: first_day.map_err(|problem| {
                    bad_input(format_args!(
                        "{name}, line {}: `first_day` {problem}",
                        row.line
                    ))
                })?,
                meters: Self::meters_in(meters),
                household: row.id,
                details: row.details,
            })
        };
        table.rows.into_iter().map(member).collect()
    }

    /// Splits a list of meters at its commas and semicolons.
    pub fn meters_in(text: &str) -> Vec<String> {
        let meters = text
            .split([',', ';'])
            .map(str::trim)
            .filter(|it| !it.is_empty());
        std::collections::BTreeSet::from_iter(meters.map(str::to_owned))
            .into_iter()
            .collect()
    }
}

impl Treasury {
    pub(crate) fn admit(
        &self,
        members: &[NewMember],
        instruction: &Instruction<'_>,
    ) -> Result<ChangeReport> {
        if members.len() > MOST_ADDED {
            return Err(bad_input(format_args!(
                "add at most {MOST_ADDED} members at a time"
            )));
        }
        let mut seen = std::collections::BTreeSet::new();
        if let Some(twice) = members.iter().find(|it| !seen.insert(&it.household)) {
            let id = &twice.household;
            return Err(bad_input(format_args!(
                "{id} is named twice: give each home one row, with commas between its meters"
            )));
        }
        let today = self.today(instruction.now)?;
        let usual = self.books.next_date()?.max(today.tomorrow()?);
        let arrivals = members.iter().map(|it| Arrival {
            household: &it.household,
            meters: &it.meters,
            first_day: it.first_day.unwrap_or(usual),
        });
        let arrivals: Vec<_> = arrivals.collect();
        let describe = |it: &Arrival<'_>| match it.meters {
            [] => format!(
                "{} is a member from {}, and goes by its own id in meter files.",
                it.household, it.first_day
            ),
            meters => format!(
                "{} is a member from {}, with the meter {}.",
                it.household,
                it.first_day,
                meters.join(" and ")
            ),
        };
        let shown: Vec<String> = arrivals.iter().map(describe).collect();
        let mut report = self.books.admit(&arrivals, &shown, instruction)?;
        report.notes.extend(shown.into_iter().take(NAMED));
        let given = members
            .iter()
            .filter(|it| it.details != MemberDetails::default());
        let wrong = given.clone().filter_map(|it| {
            Some(format!(
                "{} cannot be invoiced until its details are mended: {}.",
                it.household,
                it.details.check(today).err()?.join(". ")
            ))
        });
        report.doubts.extend(wrong.take(NAMED));
        let latest = self
            .books
            .latest_market()?
            .map(|date| self.books.terms(date))
            .transpose()?
            .flatten();
        report.notes.extend(latest.filter(|it| it.sharing().is_none()).map(|_| {
            "On a common tariff, a member whose home has not joined counts as silent, and is held to a forecast.".into()
        }));
        if instruction.mode != Mode::Preview && given.clone().next().is_some() {
            self.enter_details(given.map(|it| (&it.household, &it.details)))?;
        }
        Ok(report)
    }
}
