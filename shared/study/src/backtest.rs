//! Lives through a community's own meter history, day by day, and sees nothing before it happens.
//!
//! The real agents and operator negotiate each day on forecasts. The agents then drive simulated devices
//! through the day, as they would drive real ones.

mod day;
mod devices;
mod foresight;
mod home;
mod ledger;
mod negotiation;
mod past;
mod result;
mod sheet;

use std::sync::Arc;

use anyhow::{Context, Result};
use household_agent::AgentStore;
use jiff::ToSpan;
use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_community::Community;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_journal::{MemoryDisk, Store};
use wattcommons_model::TimeOfDay;
use wattcommons_runtime::blocking;

use crate::StudyInput;
use day::LivedDay;
use ledger::Ledger;
use negotiation::negotiate;
use past::HomePast;
pub use result::{Backtest, BacktestCosts, BacktestDay, BacktestHome, Variations};

/// The minute of the day at which tomorrow's prices are known, and its market is played.
const MARKET_MINUTE: u16 = 13 * 60;

pub struct BacktestRequest {
    pub input: StudyInput,
    pub days: u16,
    /// Whether the result holds each meter's and device's energy in every slot.
    pub series: bool,
    pub variations: Variations,
    pub seed: u64,
}

impl BacktestRequest {
    pub async fn run(&self, progress: &Progress) -> Result<Backtest> {
        progress.say("Reading the meter files");
        let (community, first) = self.input.load()?;
        let dates: Vec<Date> = first.series(1.day()).take(self.days.into()).collect();
        let mut pasts = blocking(|| self.prepare(&community, &dates))?;
        let mut ledger = Ledger::new(self, &community, first)?;
        let disk = Arc::new(MemoryDisk::default());
        let store = Store::on(disk.clone(), "memory");
        let memory = AgentStore::new(store.clone());
        let opens = TimeOfDay::from_minutes(MARKET_MINUTE).context("no such time")?;

        let mut agreed = Some(negotiate(&community, (first, &pasts), &store, self.seed).await?);
        let mut before = None;
        for (number, date) in dates.iter().enumerate() {
            progress.say(format!("{date}: day {} of {}", number + 1, dates.len()));
            let (today, next) = (agreed.take().context("no market")?, dates.get(number + 1));
            let mut day = blocking(|| {
                let parties = (&community, &memory);
                let mut day =
                    LivedDay::begin(parties, today, &pasts, before.take(), next.is_none())?;
                day.live_until(Some(opens))?;
                day.save().map(|()| day)
            })?;
            if let Some(next) = next {
                let tomorrow = negotiate(&community, (*next, &pasts), &store, self.seed).await?;
                day.learn_of(&tomorrow);
                agreed = Some(tomorrow);
            }
            blocking(|| day.live_until(None).and_then(|()| ledger.add(&day)))?;
            day.add_to(&mut pasts);
            disk.forget(&format!("/{}", date.yesterday()?));
            before = Some(day);
        }
        blocking(|| ledger.finish())
    }

    /// Checks that every day can be lived through, before any is. Returns each member's history.
    fn prepare(&self, community: &Community, dates: &[Date]) -> Result<Vec<HomePast>> {
        if !community.is_retail() {
            return Err(bad_input(format_args!(
                "{} has no retail tariff, and a back-test is for homes that share: use `kind = \"retail\"` in [tariff]",
                self.input.file.display()
            )));
        }
        community.check_measured()?;
        let members = community.members()?;
        for date in dates {
            let day = community.terms(*date)?.day;
            community.outdoor_c(*date)?;
            let mut read = (members.iter().filter(|it| it.belongs_on(*date)))
                .map(|it| community.measured(it, &day));
            let first = read.next().ok_or_else(|| {
                bad_input(format_args!(
                    "no household is a member on {date}: check `joins` and `leaves`"
                ))
            })?;
            if first.is_err() && !read.any(|it| it.is_ok_and(|it| it.load.is_some())) {
                first?;
            }
        }
        let past = |member| HomePast::before(community, member, dates[0]);
        members.into_par_iter().map(past).collect()
    }
}
