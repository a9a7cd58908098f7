//! `call`: asks the homes for a cut in load, or shares out scarce capacity.

mod options;
mod outcome;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args};
use jiff::civil::Date;
use wattcommons_flexibility::request::slots;
use wattcommons_model::{Rate, Window};
use wattcommons_protocol::{CallRule, TradeRequest, TradeTerms};

use crate::output::Output;
use crate::trade::{TradeSession, TradeTarget};
pub use options::{CallOptions, name_option_in_error, price, window};
use outcome::PrintedCall;

#[derive(Args)]
#[command(group = ArgGroup::new("goal").args(["reduce", "capacity"]).required(true))]
pub struct Arguments {
    #[command(flatten)]
    target: TradeTarget,
    /// The day of the window, such as 2026-06-01 [default: the latest that has been negotiated]
    #[arg(long, value_parser = crate::period::date)]
    date: Option<Date>,
    /// When the load must fall, in local time, such as 19:00-20:00
    #[arg(long, value_name = "FROM-TO", value_parser = window)]
    window: Window,
    /// What a kWh of the cut is worth to the community. No kWh is paid more
    #[arg(long, value_name = "PRICE", value_parser = price)]
    reserve_price: Rate,
    /// How the call is cleared
    #[arg(long, default_value = "vcg", value_parser = rules())]
    rule: CallRule,
    #[command(flatten)]
    options: CallOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let mut session = self.target.open().await?;
        let outcome = self.make(&mut session).await;
        session.close().await;
        output.show(&outcome.map_err(name_option_in_error)?, PrintedCall::text)
    }

    async fn make(&self, session: &mut TradeSession<'_>) -> Result<PrintedCall> {
        let terms = session.terms(self.date)?;
        let day = &terms.day;
        let window = slots(day, self.window)?;
        let wanted = self.options.request();
        let goal = wanted.goal(day, &window).context("no goal is given")?;
        self.options.check_applies_to(self.rule)?;
        let call = wanted.terms(day, window, self.rule, goal, self.reserve_price);
        let request = TradeRequest {
            date: day.date(),
            terms: TradeTerms::Call(call.clone()),
            deadline: None,
        };
        let traded = session.trade(request).await?;
        Ok(PrintedCall::of(session.community(), &terms, &call, &traded))
    }
}

fn rules() -> impl TypedValueParser<Value = CallRule> {
    PossibleValuesParser::new(CallRule::ALL.map(CallRule::name)).try_map(|name| name.parse())
}
