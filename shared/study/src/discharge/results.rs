//! A back-test's trials, as the study prints them.

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_community::Community;
use wattcommons_discharge::backtest::{Backtest, BacktestTotals, MonthResult, RecordedDay};
use wattcommons_model::discharge::{Selection, Trigger};
use wattcommons_model::{Money, Wh, Window};

#[derive(Serialize)]
pub struct DischargeStudy {
    pub community: String,
    pub currency: String,
    /// The first day that was played. The next field is the last.
    pub first: Date,
    pub last: Date,
    pub window: Window,
    pub out_of_sample: bool,
    /// Whether θ comes from the community file, and is not derived from the prices. The next field
    /// says the same of the threshold.
    pub theta_given: bool,
    pub threshold_given: bool,
    /// The number of slots inside the discharge window, over all the days played.
    pub slots: usize,
    /// The number of those window slots in which a price, a load or a forecast is missing or stale.
    pub slots_lacking_data: usize,
    pub agents: Vec<BacktestAgent>,
    pub pairs: Vec<PairResult>,
    pub months: Vec<BacktestMonth>,
}

#[derive(Serialize)]
pub struct BacktestAgent {
    pub name: String,
    pub kwh: f64,
}

#[derive(Serialize)]
pub struct BacktestMonth {
    pub month: String,
    pub pairs: Vec<PairResult>,
}

/// The results of one trigger combined with one selection. The rates are per hour of the discharge
/// window.
#[derive(Serialize)]
pub struct PairResult {
    pub trigger: Trigger,
    pub selection: Selection,
    pub energy_kwh: f64,
    pub largest_kwh: f64,
    pub saving: f64,
    pub payoffs: f64,
    /// The total payoff that the agents' policies expected.
    pub expected_payoffs: f64,
    /// The rate of permissions that the agents' policies assumed.
    pub expected_per_hour: f64,
    /// How often the trigger fired.
    pub triggered_per_hour: f64,
    /// How often an agent sold, averaged over the agents.
    pub realised_per_hour: f64,
    /// The share of offers that were taken.
    pub accepted: Option<f64>,
    /// What each agent earned, in the order of `DischargeStudy::agents`.
    pub agents: Vec<Earned>,
}

#[derive(Serialize)]
pub struct Earned {
    pub energy_kwh: f64,
    pub payoff: f64,
    pub expected_payoff: f64,
    pub realised_per_hour: f64,
}

impl DischargeStudy {
    /// Summarises a back-test. `trials` must not be empty.
    pub fn of(
        community: &Community,
        backtest: &Backtest,
        names: Vec<String>,
        days: &[RecordedDay],
        trials: &[MonthResult],
    ) -> Self {
        let first = trials[0].month;
        let played = days.iter().filter(|it| it.day.date() >= first);
        let signals = played.flat_map(|it| it.signals.iter().zip(it.day.within(backtest.window)));
        let signals = signals.filter_map(|(signal, inside)| inside.then_some(signal));
        let agents = names.into_iter().zip(&backtest.sellers);
        let agents = agents.map(|(name, seller)| BacktestAgent {
            name,
            kwh: seller.stock.kwh(),
        });
        let months = trials.chunk_by(|a, b| a.month == b.month);
        let months = months.map(|trials| BacktestMonth {
            month: trials[0].month.strftime("%Y-%m").to_string(),
            pairs: PairResult::all(trials),
        });
        Self {
            community: community.name().to_owned(),
            currency: community.currency().unwrap_or("currency").to_owned(),
            first,
            last: days[days.len() - 1].day.date(),
            window: backtest.window,
            out_of_sample: backtest.from_month_before,
            theta_given: days[0].theta.is_some(),
            threshold_given: days[0].threshold.is_some(),
            slots: signals.clone().count(),
            slots_lacking_data: signals.filter(|it| it.whole().is_none()).count(),
            agents: agents.collect(),
            pairs: PairResult::all(trials),
            months: months.collect(),
        }
    }
}

impl PairResult {
    fn all(trials: &[MonthResult]) -> Vec<Self> {
        let of_trigger = |trigger| {
            let trials: Vec<_> = trials.iter().filter(|it| it.trigger == trigger).collect();
            (0..Selection::ALL.len()).map(move |selection| Self::of(&trials, selection))
        };
        Trigger::ALL.into_iter().flat_map(of_trigger).collect()
    }

    fn of(trials: &[&MonthResult], selection: usize) -> Self {
        let sum =
            |part: &dyn Fn(&MonthResult) -> f64| trials.iter().map(|it| part(it)).sum::<f64>();
        let hours = sum(&|it| it.hours).max(f64::MIN_POSITIVE);
        let mut tally = BacktestTotals::new(trials[0].expected_payoffs.len());
        for trial in trials {
            tally.add(&trial.tallies[selection]);
        }
        let agents = tally.sellers.iter().enumerate().map(|(index, it)| Earned {
            energy_kwh: kwh(it.kwh),
            payoff: money(it.payoff),
            expected_payoff: money(sum(&|trial| trial.expected_payoffs[index])),
            realised_per_hour: f64::from(it.sales) / hours,
        });
        let sales = f64::from(tally.sales());
        Self {
            trigger: trials[0].trigger,
            selection: Selection::ALL[selection],
            energy_kwh: kwh(tally.kwh),
            largest_kwh: tally.largest_kwh,
            saving: money(tally.saving),
            payoffs: money(tally.payoffs()),
            expected_payoffs: money(sum(&|it| it.expected_payoffs.iter().sum())),
            expected_per_hour: sum(&|it| it.expected_per_hour * it.hours) / hours,
            triggered_per_hour: sum(&|it| it.permissions.into()) / hours,
            realised_per_hour: sales / tally.sellers.len() as f64 / hours,
            accepted: (tally.offers > 0).then(|| sales / f64::from(tally.offers)),
            agents: agents.collect(),
        }
    }

    /// Returns the pair's short label, such as "π1 A".
    pub fn symbol(&self) -> String {
        format!("{} {}", self.trigger.symbol(), self.selection.symbol())
    }
}

/// Rounds an amount to whole millionths, which removes the error that summing floats leaves.
fn money(amount: f64) -> f64 {
    Money::from_f64(amount).map_or(amount, Money::to_f64)
}

fn kwh(amount: f64) -> f64 {
    Wh::from_kwh(amount).map_or(amount, Wh::kwh)
}
