//! The study `discharge`: every trigger and selection, back-tested on recorded prices and loads.

mod results;
mod sheet;

use std::path::PathBuf;

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_community::Community;
use wattcommons_devices::Device;
use wattcommons_discharge::backtest::{Backtest, BacktestBattery, RecordedDay};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{Day, Wh};

use crate::simulation::refuse_retail;

pub use results::DischargeStudy;

const MOST_AGENTS: usize = 50;
pub const MOST_DAYS: u16 = 3_660;

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct DischargeRequest {
    pub file: PathBuf,
    pub agents: Vec<Wh>,
    pub date: Option<Date>,
    pub days: Option<u16>,
    pub out_of_sample: bool,
}

impl DischargeRequest {
    pub fn run(&self, progress: &Progress) -> Result<DischargeStudy> {
        progress.say(format!("Reading {}", self.file.display()));
        let community = Community::load(&self.file)?;
        let cause = "a discharge is paid from one bill for the whole community";
        refuse_retail(&community, &self.file, cause)?;
        let days = self.observed(&community)?;
        let (names, sellers) = self.sellers(&community, &days[0].day)?.into_iter().unzip();
        let discharge = community.discharge()?;
        let backtest = Backtest {
            window: discharge.window(),
            scale: discharge.scale(),
            sellers,
            from_month_before: self.out_of_sample,
        };
        progress.say(format!("Playing {} days", days.len()));
        let trials = backtest.run(&days).map_err(bad_input)?;
        if trials.is_empty() {
            return Err(bad_input(
                "--out-of-sample needs days of two months or more: add records, or leave it out",
            ));
        }
        if trials.iter().all(|trial| trial.hours == 0.0) {
            return Err(bad_input(format_args!(
                "{}: no slot starts from {} to {}: widen `from` and `to` in [discharge]",
                self.file.display(),
                backtest.window.from,
                backtest.window.to
            )));
        }
        Ok(DischargeStudy::of(
            &community, &backtest, names, &days, &trials,
        ))
    }

    /// Reads the recorded prices and loads of the chosen days. On success there is at least one
    /// day.
    fn observed(&self, community: &Community) -> Result<Vec<RecordedDay>> {
        let discharge = community.discharge()?;
        let (first, last) = discharge.recorded()?;
        let start = self.date.unwrap_or(first);
        if !(first..=last).contains(&start) {
            return Err(bad_input(format_args!(
                "--date {start} is not recorded: the files run from {first} to {last}"
            )));
        }
        let dates = start.series(1.day()).take_while(|date| *date <= last);
        let dates: Vec<_> = dates.take(self.days.unwrap_or(u16::MAX).into()).collect();
        if dates.len() > MOST_DAYS.into() {
            return Err(bad_input(format_args!(
                "the files run from {first} to {last}: choose at most {MOST_DAYS} days with --date and --days"
            )));
        }
        let observed = |date| Ok(discharge.observed(community.day(date)?)?);
        dates.into_iter().map(observed).collect()
    }

    fn sellers(&self, community: &Community, day: &Day) -> Result<Vec<(String, BacktestBattery)>> {
        let given = (1..).zip(&self.agents);
        let given =
            given.map(|(n, &stock)| (format!("agent {n}"), BacktestBattery { stock, most: stock }));
        let mut sellers: Vec<_> = given.collect();
        // Members are read only without `--agents`, because a file that is written just for this
        // study has none.
        let members = sellers.is_empty().then(|| community.members());
        let advice = |error| bad_input(format_args!("{error}. Or give batteries with --agents"));
        for member in members.transpose().map_err(advice)?.unwrap_or_default() {
            let (mut stock, mut most) = (0.0, 0.0);
            for device in community.bare_devices(&member.id, day)? {
                if let Device::Battery(battery) = device
                    && battery.sell_kwh > 0.0
                {
                    stock += battery.sell_kwh;
                    most += battery.delivers_kw() * day.slot_hours();
                }
            }
            let [stock, most] = [stock, most].map(|kwh| Wh::from_kwh(kwh).unwrap_or_default());
            sellers.extend(
                (stock > Wh(0)).then(|| (member.id.to_string(), BacktestBattery { stock, most })),
            );
        }
        match sellers.len() {
            0 => Err(bad_input(format_args!(
                "no battery of {} has `sell_kwh`: set it, or give batteries as in --agents 5,10",
                self.file.display()
            ))),
            1..=MOST_AGENTS => Ok(sellers),
            count => Err(bad_input(format_args!(
                "a back-test takes {MOST_AGENTS} agents, but there are {count}: give fewer, larger ones with --agents"
            ))),
        }
    }
}
