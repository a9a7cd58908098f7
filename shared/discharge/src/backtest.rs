//! The back-test, which plays every pair of trigger and selection over recorded prices and loads.

mod month;
mod tally;

use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_model::discharge::{Payoff, Selection, Signal, Trigger};
use wattcommons_model::{Day, Money, Overflow, Rate, Wh, Window};

use crate::{Policy, PolicyStage, select};
use month::RecordedMonth;
pub use tally::{BacktestTotals, Earnings};

/// A day as it was recorded, with a value for each slot.
pub struct RecordedDay {
    pub day: Day,
    pub signals: Vec<Signal>,
    /// The contract's θ in each slot. If it is not given, θ is the month's mean price at that time
    /// of day, smoothed over two hours.
    pub theta: Option<Vec<Rate>>,
    /// The price trigger's threshold in each slot. If it is not given, the threshold is the month's
    /// mean price.
    pub threshold: Option<Vec<Rate>>,
}

/// A battery that starts each day full.
#[derive(Clone, Copy, Debug)]
pub struct BacktestBattery {
    pub stock: Wh,
    /// The most energy that the battery can sell in one slot.
    pub most: Wh,
}

pub struct Backtest {
    pub window: Window,
    pub scale: Money,
    pub sellers: Vec<BacktestBattery>,
    /// Whether a month's rate of permissions, θ and threshold come from the month before, as they
    /// would have to in a real contract. The first month then only supplies those figures, and is
    /// not played. The paper takes them from the month itself.
    pub from_month_before: bool,
}

/// The results of playing one month under one trigger.
#[derive(Clone, Debug)]
pub struct MonthResult {
    /// The month's first recorded day.
    pub month: Date,
    pub trigger: Trigger,
    /// The month's hours inside the window, including those with gaps in the records.
    pub hours: f64,
    /// The permissions an hour that the sellers planned on.
    pub expected_per_hour: f64,
    /// How often the trigger fired.
    pub permissions: u32,
    /// What each seller's policy expected to earn.
    pub expected_payoffs: Vec<f64>,
    /// The results under each selection, in the order of [`Selection::ALL`].
    pub tallies: [BacktestTotals; 3],
}

impl Backtest {
    /// Plays the back-test over `days`, which must be in order of date. The trials are ordered by
    /// month, and then by trigger.
    pub fn run(&self, days: &[RecordedDay]) -> Result<Vec<MonthResult>, Overflow> {
        let month_of = |it: &RecordedDay| it.day.date().first_of_month();
        let months = days.chunk_by(|a, b| month_of(a) == month_of(b));
        let months: Vec<_> = months
            .map(|days| RecordedMonth::new(days, self.window))
            .collect();
        let played = months.iter().skip(self.from_month_before.into());
        let trials: Vec<_> = (played.zip(&months))
            .flat_map(|(month, teacher)| Trigger::ALL.map(|trigger| (month, teacher, trigger)))
            .collect();
        (trials.into_par_iter())
            .map(|(month, teacher, trigger)| self.trial(month, teacher, trigger))
            .collect()
    }

    fn trial(
        &self,
        month: &RecordedMonth<'_>,
        teacher: &RecordedMonth<'_>,
        trigger: Trigger,
    ) -> Result<MonthResult, Overflow> {
        let mut trial = MonthResult {
            month: month.days[0].day.date(),
            trigger,
            hours: month.hours(),
            expected_per_hour: teacher.per_hour(trigger),
            permissions: 0,
            expected_payoffs: vec![0.0; self.sellers.len()],
            tallies: Selection::ALL.map(|_| BacktestTotals::new(self.sellers.len())),
        };
        let mut policies: Vec<Policy> = Vec::new();
        for observed in month.days {
            let slots = teacher.slots(observed, trigger);
            let stages = |seller: &BacktestBattery| -> Vec<_> {
                let stages = slots.iter().map(|slot| PolicyStage {
                    permissions: trial.expected_per_hour * observed.day.slot_hours(),
                    payoff: self.payoff(slot.theta),
                    cost_per_kwh: 0.0,
                    most: seller.most,
                });
                stages.collect()
            };
            // Most days of a month have the same stages, so the policies are solved again only when
            // the stages change.
            let known = policies.first().zip(self.sellers.first());
            if known.is_none_or(|(policy, seller)| policy.stages() != stages(seller)) {
                let policy = |seller| Policy::new(stages(seller), seller.stock);
                policies = self.sellers.iter().map(policy).collect();
            }
            let stocks: Vec<_> = self.sellers.iter().map(|seller| seller.stock).collect();
            for (seller, expected) in trial.expected_payoffs.iter_mut().enumerate() {
                *expected += policies[seller].value(0, stocks[seller]);
            }
            let fired = slots.iter().enumerate().filter(|(_, slot)| slot.fires);
            trial.permissions += fired.clone().count() as u32;
            for (selection, tally) in Selection::ALL.into_iter().zip(&mut trial.tallies) {
                let mut stocks = stocks.clone();
                for (stage, slot) in fired.clone() {
                    let Some((price, room)) = slot.signal.whole() else {
                        continue;
                    };
                    let offer = |(it, stock): (&Policy, &Wh)| it.offer(stage, *stock, room);
                    let offers: Vec<_> = policies.iter().zip(&stocks).map(offer).collect();
                    let payoff = self.payoff(slot.theta);
                    let sales = select(selection, &offers, room, price, payoff, stage)?;
                    for sale in &sales {
                        stocks[sale.seller] -= sale.energy;
                    }
                    tally.count(&offers, &sales);
                }
            }
        }
        Ok(trial)
    }

    fn payoff(&self, theta: Rate) -> Payoff {
        Payoff {
            theta,
            scale: self.scale,
        }
    }
}
