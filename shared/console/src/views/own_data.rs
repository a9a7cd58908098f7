//! What a member can take away: their statement and readings as tables, and the journal's word on their receipts.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::BilledEnergy;
use wattcommons_billing::statement::Statements;
use wattcommons_feedback::spreadsheet::write_rows;
use wattcommons_protocol::{Hash, Head};
use wattcommons_web::{Download, Identity, RequestError};

use super::household::source_name;
use super::statements::{MonthQuery, gather};
use crate::state::ConsoleState;
use crate::tokens::account_of;

const MOST_HEADS: usize = 1_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReceiptHeads {
    /// The number and the hash of the market record that each receipt names.
    heads: Vec<(u64, Hash)>,
}

#[derive(Serialize, JsonSchema)]
pub struct HeldHeads {
    /// Whether settlement's copy of the journal holds each record.
    held: Vec<bool>,
}

pub fn statement(
    console: &ConsoleState,
    who: &Identity,
    MonthQuery { month }: MonthQuery,
) -> Result<Download> {
    let ((id, number), gathered) = (account_of(who)?, gather(console, month)?);
    let own = gathered
        .statements
        .households
        .iter()
        .filter(|it| it.id == id && it.membership == number);
    let own = Statements {
        households: own.cloned().collect(),
        ..Statements::clone(&gathered.statements)
    };
    Ok(Download::new(
        format!("statement-{}.csv", gathered.name()),
        own.to_csv(),
    ))
}

pub fn readings(
    console: &ConsoleState,
    who: &Identity,
    MonthQuery { month }: MonthQuery,
) -> Result<Download> {
    let ((id, number), gathered) = (account_of(who)?, gather(console, month)?);
    let mut rows = vec![Vec::from(
        ["timestamp", "import_kwh", "export_kwh", "source"].map(String::from),
    )];
    for date in &gathered.dates {
        let day = console.cache.closed_day(*date)?;
        if day
            .plan
            .households
            .get(&id)
            .is_none_or(|it| it.membership != number)
        {
            continue;
        }
        let billed = BilledEnergy::of(&day.plan, &day.readings, &id)?;
        for ((stamp, gross), source) in day
            .plan
            .terms
            .day
            .stamps()
            .into_iter()
            .zip(billed.gross())
            .zip(&billed.sources)
        {
            // The plan that stands in for a missing or held reading is no reading.
            let name = source_name(*source);
            let [import, export] = [gross.import, gross.export].map(|it| {
                if ["missing", "held"].contains(&name) {
                    String::new()
                } else {
                    it.to_string()
                }
            });
            rows.push(vec![stamp, import, export, name.into()]);
        }
    }
    Ok(Download::new(
        format!("readings-{}.csv", gathered.name()),
        write_rows(rows),
    ))
}

pub fn receipts(
    console: &ConsoleState,
    _: &Identity,
    ReceiptHeads { heads }: ReceiptHeads,
) -> Result<HeldHeads> {
    if heads.len() > MOST_HEADS {
        return Err(RequestError::invalid(format_args!(
            "send at most {MOST_HEADS} heads"
        )));
    }
    let held = heads
        .into_iter()
        .map(|(number, hash)| console.cache.books.market.holds(Head { number, hash }));
    Ok(HeldHeads {
        held: held.collect::<Result<_, _>>()?,
    })
}
