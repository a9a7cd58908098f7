//! `call`: asks the homes for a cut in load, or shares out scarce capacity.

mod outcome;
mod wish;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args};
use jiff::civil::Date;
use wattcommons_flexibility::request::slots;
use wattcommons_model::{Rate, Window};
use wattcommons_protocol::{CallRule, TradeRequest, TradeTerms};

use crate::output::Output;
use crate::trade::{Session, Venue};
use outcome::Outcome;
pub use wish::{Wish, by_flag, price, window};

#[derive(Args)]
#[command(group = ArgGroup::new("goal").args(["reduce", "capacity"]).required(true))]
pub struct Arguments {
    #[command(flatten)]
    venue: Venue,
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
    wish: Wish,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let mut session = self.venue.open().await?;
        let outcome = self.make(&mut session).await;
        session.close().await;
        output.show(&outcome.map_err(by_flag)?, Outcome::text)
    }

    async fn make(&self, session: &mut Session<'_>) -> Result<Outcome> {
        let terms = session.terms(self.date)?;
        let day = &terms.day;
        let window = slots(day, self.window)?;
        let wanted = self.wish.request();
        let goal = wanted.goal(day, &window).context("no goal is given")?;
        self.wish.suits(self.rule)?;
        let call = wanted.terms(day, window, self.rule, goal, self.reserve_price);
        let request = TradeRequest {
            date: day.date(),
            terms: TradeTerms::Call(call.clone()),
            deadline: None,
        };
        let traded = session.trade(request).await?;
        Ok(Outcome::of(session.community(), &terms, &call, &traded))
    }
}

fn rules() -> impl TypedValueParser<Value = CallRule> {
    PossibleValuesParser::new(CallRule::ALL.map(CallRule::name)).try_map(|name| name.parse())
}
