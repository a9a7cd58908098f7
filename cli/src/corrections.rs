//! `history`, `withdraw` and `reprice`, and the `members` commands that change the books.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use jiff::civil::Date;
use wattcommons_books::{MeterSwap, Move};
use wattcommons_feedback::{amount, bad_input};
use wattcommons_invoicing::MemberDetails;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_treasury::{Change, DetailsChange, Erasure, HistoryRow, Repricing};

use crate::books::BooksOptions;
use crate::change::ChangeOptions;
use crate::output::{Output, paragraph};
use crate::period::{PeriodOptions, SpanOptions, date};

#[derive(Args)]
pub struct HistoryArguments {
    #[command(flatten)]
    books: BooksOptions,
    #[command(flatten)]
    period: PeriodOptions,
    /// Only the changes to this home, with its own amounts. It needs a period
    #[arg(long, value_name = "ID")]
    household: Option<HouseholdId>,
}

#[derive(Args)]
pub struct WithdrawArguments {
    /// The change, from `history`
    id: u64,
    #[command(flatten)]
    options: ChangeOptions,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct RepriceArguments {
    #[command(flatten)]
    period: SpanOptions,
    /// The corrected community file, whose whole tariff the days get
    #[arg(long, value_name = "FILE", conflicts_with_all = ["price", "export_price", "sharing_price", "fee"])]
    community: Option<PathBuf>,
    /// What the supplier bills for a kWh, in every slot
    #[arg(long, value_name = "PRICE")]
    price: Option<f64>,
    /// What the supplier pays for an exported kWh
    #[arg(long, value_name = "PRICE")]
    export_price: Option<f64>,
    /// What a buyer pays a seller for a shared kWh
    #[arg(long, value_name = "PRICE")]
    sharing_price: Option<f64>,
    /// The grid's fee on a shared kWh
    #[arg(long, value_name = "PRICE")]
    fee: Option<f64>,
    #[command(flatten)]
    options: ChangeOptions,
}

#[derive(Subcommand)]
pub enum MemberChange {
    /// Record when a member moved out or in, even if those days have been billed
    Move {
        /// The home's id
        id: HouseholdId,
        /// The last day of the member who moves out
        #[arg(long, value_name = "DATE", value_parser = date, required_unless_present = "first_day")]
        last_day: Option<Date>,
        /// The first day of the member who moves in
        #[arg(long, value_name = "DATE", value_parser = date)]
        first_day: Option<Date>,
        /// Who moves out, if not the holder on the last day. With --first-day alone, whose first day is corrected
        #[arg(long, value_name = "N")]
        membership: Option<u32>,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// Record that a home's meter was replaced, even if the days since have been billed
    SwapMeter {
        /// The home's id
        id: HouseholdId,
        /// The day of the swap, on which both meters count
        #[arg(long, value_name = "DATE", value_parser = date)]
        on: Date,
        /// The new meter's id, as in the meter files
        #[arg(long, value_name = "ID")]
        new: String,
        /// The old meter's id, if the home has several
        #[arg(long, value_name = "ID")]
        old: Option<String>,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// Set all of a member's details for invoices, in place of their row in the members' file
    Details {
        /// The home's id
        id: HouseholdId,
        /// A column of the members' file and its value, such as name="Flat 1"
        #[arg(value_name = "COLUMN=TEXT", required = true)]
        fields: Vec<String>,
        /// Which holder of the id is meant, if it has had several. The first is 1
        #[arg(long, value_name = "N")]
        membership: Option<u32>,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// Erase a member's name, address and bank details
    Erase {
        /// The home's id
        id: HouseholdId,
        /// Which holder of the id is meant, if it has had several. The first is 1
        #[arg(long, value_name = "N")]
        membership: Option<u32>,
        /// Also delete the member's PDFs, and the bank files that name them
        #[arg(long)]
        with_documents: bool,
        #[command(flatten)]
        options: ChangeOptions,
    },
}

impl HistoryArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let (span, home) = (self.period.span(), self.household.as_ref());
        if span.is_none() && home.is_some() {
            return Err(bad_input(
                "--household needs a period: add --month or --date",
            ));
        }
        let mut query = self.period.query();
        query.extend(home.map(|id| ("id", id.to_string())));
        let rows = self.books.open(None)?.list("/v1/history", query, |it| {
            it.history(span.as_ref(), home, |date| it.revisions(date))
        })?;
        output.show(&rows, |rows| match &rows[..] {
            [] => "No change is on record.".into(),
            _ => rows.iter().map(history_text).collect(),
        })
    }
}

impl WithdrawArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        self.options
            .execute(Change::Withdraw { id: self.id }, output)
    }
}

impl RepriceArguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let (from, to) = self.period.ends();
        let Self {
            price,
            export_price,
            sharing_price,
            fee,
            ..
        } = self;
        if [price, export_price, sharing_price, fee]
            .iter()
            .flatten()
            .any(|it| !it.is_finite())
        {
            return Err(bad_input("a price must be a number such as 0.08"));
        }
        let books = match price.or(export_price).or(sharing_price).or(fee) {
            Some(_) => self.options.books.open(None)?,
            None => self.options.books.open_with(
                self.community,
                "add --community, or give a price such as --export-price 0.05",
            )?,
        };
        let repricing = Repricing {
            from,
            to,
            price,
            export_price,
            sharing_price,
            fee,
        };
        self.options
            .execute_on(&books, Change::Reprice(repricing), output)
    }
}

impl MemberChange {
    pub fn execute(self, output: Output) -> Result<()> {
        let (change, options) = match self {
            Self::Move {
                id: household,
                last_day,
                first_day,
                membership,
                options,
            } => {
                let membership = membership.map(MemberNumber);
                (
                    Change::Move(Move {
                        household,
                        last_day,
                        first_day,
                        membership,
                    }),
                    options,
                )
            }
            Self::SwapMeter {
                id: household,
                on,
                new,
                old,
                options,
            } => (
                Change::SwapMeter(MeterSwap {
                    household,
                    on,
                    new,
                    old,
                }),
                options,
            ),
            Self::Details {
                id: household,
                fields,
                membership,
                options,
            } => {
                let (membership, details) = (membership.map(MemberNumber), details(&fields)?);
                (
                    Change::Details(Box::new(DetailsChange {
                        household,
                        membership,
                        details,
                    })),
                    options,
                )
            }
            Self::Erase {
                id: household,
                membership,
                with_documents,
                options,
            } => {
                let membership = membership.map(MemberNumber);
                (
                    Change::Erase(Erasure {
                        household,
                        membership,
                        with_documents,
                    }),
                    options,
                )
            }
        };
        options.execute(change, output)
    }
}

fn details(given: &[String]) -> Result<MemberDetails> {
    let mut details = MemberDetails::default();
    for (name, text) in given
        .iter()
        .map(|it| it.split_once('=').unwrap_or((it, "")))
    {
        let mut fields = details.fields();
        let known = fields.each_ref().map(|it| it.0).join(", ");
        let field = fields.iter_mut().find(|it| it.0 == name);
        text.clone_into(
            field
                .ok_or_else(|| bad_input(format_args!("{name:?} is no column: use {known}")))?
                .1,
        );
    }
    Ok(details)
}

fn history_text(row: &HistoryRow) -> String {
    let parts = [
        Some(if row.days.is_empty() {
            format!("{}.", row.what)
        } else {
            format!("{} for {}.", row.what, row.days)
        }),
        row.amount.map(|[before, after]| {
            format!(
                "The amount went from {} to {}.",
                amount(before),
                amount(after)
            )
        }),
        (!row.files.is_empty()).then(|| format!("From {}.", row.files.join(", "))),
        (!row.reason.is_empty()).then(|| format!("Reason: {}", row.reason)),
    ];
    let withdrawn = row
        .withdrawn_by
        .map(|it| format!(", withdrawn by change {it}"))
        .unwrap_or_default();
    let details = paragraph(&Vec::from_iter(parts.into_iter().flatten()).join(" "), "  ");
    format!(
        "Change {} of {} by {}{withdrawn}\n{details}",
        row.id,
        row.at[..16].replace('T', " "),
        row.by
    )
}
