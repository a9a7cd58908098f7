//! Lives through a community's own meter history, day by day, and sees nothing before it happens.
//!
//! The real agents and operator negotiate each day on forecasts. The homes then plan again every hour,
//! and their batteries follow the community's balance in between.

mod day;
mod foresight;
mod home;
mod ledger;
mod negotiation;
mod past;
mod result;
mod sheet;

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use jiff::ToSpan;
use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_community::Community;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{HouseholdId, TimeOfDay};
use wattcommons_planner::Carry;
use wattcommons_runtime::blocking;

use crate::StudyInput;
use day::LivedDay;
use ledger::Ledger;
use negotiation::{Declared, negotiate};
use past::HomePast;
pub use result::{Backtest, BacktestCosts, BacktestDay, BacktestHome, Variations};

/// The minute of the day at which tomorrow's prices are known, and its market is played.
const MARKET_MINUTE: u16 = 13 * 60;

pub struct BacktestRequest {
    pub input: StudyInput,
    pub days: u16,
    /// Whether the result holds each meter's and device's energy in every slot.
    pub series: bool,
    /// How late the batteries hear the community's balance.
    pub delay_minutes: u32,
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
        let mut carries: BTreeMap<HouseholdId, Carry> = BTreeMap::new();

        let terms = community.terms(first)?;
        let declared = Declared::forecast(&community, &terms.day, &pasts, &carries)?;
        let (mut agreed, mut before) = (
            negotiate(&community, terms, declared, self.seed).await?,
            BTreeMap::new(),
        );
        for (number, date) in dates.iter().enumerate() {
            progress.say(format!("{date}: day {} of {}", number + 1, dates.len()));
            let mut day =
                blocking(|| LivedDay::begin(&community, agreed, &pasts, &carries, &before))?;
            let opens = TimeOfDay::from_minutes(MARKET_MINUTE).context("no such time")?;
            blocking(|| day.live_until(Some(opens), self.delay_minutes))?;
            let next = match dates.get(number + 1) {
                Some(next) => {
                    let terms = community.terms(*next)?;
                    let known = day.pasts_so_far(&pasts);
                    let declared =
                        Declared::forecast(&community, &terms.day, &known, &day.carries()?)?;
                    Some(negotiate(&community, terms, declared, self.seed).await?)
                }
                None => None,
            };
            day.learn_of(next.as_ref());
            blocking(|| day.live_until(None, self.delay_minutes))?;
            let ended = blocking(|| day.end(&mut pasts))?;
            blocking(|| ledger.add(&ended))?;
            (carries, before) = (ended.carries, ended.handover);
            let Some(next) = next else { break };
            agreed = next;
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
