//! What a false declaration gains, from games that were played with and without it.
//!
//! The liar's meter reads the same in both, so only the declaration differs. Every other home
//! follows its plan. Settlement's rules do not enter a game, so one game is billed under them all.

mod holding;
mod misreport;
mod rule;

use serde::Serialize;
use wattcommons_billing::{DayPlan, Readings, bills};
use wattcommons_model::{HouseholdId, Money, Overflow, Quality, Reading, Wh};

pub use holding::HeldGames;
pub use misreport::{Misreport, MisreportedSlots};
pub use rule::BillingRule;

/// The truthful games against which one home's lies are compared. There is one for each playing
/// order, and in each the home declared what it uses.
pub struct TruthfulGames {
    liar: HouseholdId,
    used: Vec<Wh>,
    rules: Vec<BillingRule>,
    /// The plan of each truthful game, with its outcome under each of `rules`.
    games: Vec<(DayPlan, Vec<CostSplit>)>,
}

/// What one lie does under one rule. Amounts are in currency, and are means over playing orders.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LiePayoff {
    pub household: HouseholdId,
    #[serde(flatten)]
    pub lie: Misreport,
    #[serde(flatten)]
    pub rule: BillingRule,
    pub truthful_bill: f64,
    /// What the liar saves, with the other homes responding. Negative if it loses.
    pub gain: f64,
    pub standard_error: f64,
    /// Whether the gain is above zero by more than twice its standard error.
    pub pays: bool,
    /// How much more the other homes pay, together.
    pub harm: f64,
    /// The gain if the other homes did not respond, but kept the plans that they made in the
    /// truthful game.
    pub gain_unanswered: f64,
    /// Whether the liar keeps its best plan alone, and declares that it has no other. Its
    /// declaration then matches its meter, and its gain counts its own costs.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub held: bool,
    /// The most by which another home pays more than alone in any playing order, on a day of
    /// sharing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub most_above_alone: Option<f64>,
    /// The same in the truthful games, where a sharing price outside the retail prices can cause it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truthful_above_alone: Option<f64>,
}

impl LiePayoff {
    /// Says what the liar declares.
    pub fn name(&self) -> String {
        match self.held {
            true => HeldGames::NAME.into(),
            false => self.lie.to_string(),
        }
    }

    /// Averages the outcomes of the playing orders.
    fn of(liar: &HouseholdId, lie: Misreport, rule: BillingRule, orders: &[OrderOutcome]) -> Self {
        let over = |amount: fn(&OrderOutcome) -> Money| Estimate::of(orders.iter().map(amount));
        let gain = over(|it| it.control.borne() - it.answered.borne());
        let above_alone = |split: fn(&OrderOutcome) -> CostSplit| {
            let amounts = orders.iter().filter_map(|it| split(it).most_above_alone);
            amounts.max().map(Money::to_f64)
        };
        Self {
            household: liar.clone(),
            lie,
            rule,
            truthful_bill: over(|it| it.control.own).mean,
            gain: gain.mean,
            standard_error: gain.standard_error,
            pays: gain.mean > 2.0 * gain.standard_error,
            harm: over(|it| it.answered.others - it.control.others).mean,
            gain_unanswered: over(|it| it.control.borne() - it.unanswered.borne()).mean,
            held: false,
            most_above_alone: above_alone(|it| it.answered),
            truthful_above_alone: above_alone(|it| it.control),
        }
    }
}

impl TruthfulGames {
    /// Bills the truthful `games` under each rule. `used` is what the liar's meter reads, and what
    /// it declared in each of those games.
    pub fn new(
        liar: HouseholdId,
        used: Vec<Wh>,
        rules: Vec<BillingRule>,
        games: Vec<DayPlan>,
    ) -> Result<Self, Overflow> {
        let mut control = Self {
            liar,
            used,
            rules,
            games: Vec::new(),
        };
        for game in games {
            let outcomes = control.outcomes(game.clone())?;
            control.games.push((game, outcomes));
        }
        Ok(control)
    }

    /// Returns the lie's payoff under each rule. `games` were played with the lie, in the same
    /// playing orders as the truthful games.
    pub fn compare(&self, lie: Misreport, games: Vec<DayPlan>) -> Result<Vec<LiePayoff>, Overflow> {
        let declared = lie.declare(&self.used);
        let mut orders = Vec::new();
        for ((truthful, control), answered) in self.games.iter().zip(games) {
            let mut unanswered = truthful.clone();
            if let Some(home) = unanswered.households.get_mut(&self.liar) {
                (home.load, home.baseline) = (declared.clone(), declared.clone());
            }
            orders.push((
                control,
                self.outcomes(answered)?,
                self.outcomes(unanswered)?,
            ));
        }
        let payoff = |(at, rule): (usize, &BillingRule)| {
            let orders = orders
                .iter()
                .map(|(control, answered, unanswered)| OrderOutcome {
                    control: control[at],
                    answered: answered[at],
                    unanswered: unanswered[at],
                });
            LiePayoff::of(&self.liar, lie, *rule, &orders.collect::<Vec<_>>())
        };
        Ok(self.rules.iter().enumerate().map(payoff).collect())
    }

    fn outcomes(&self, mut plan: DayPlan) -> Result<Vec<CostSplit>, Overflow> {
        let mut readings = Readings::default();
        for (id, home) in &plan.households {
            let used = if *id == self.liar {
                &self.used
            } else {
                &home.load
            };
            // The readings are marked as accepted, so that none is held for review. Holding one
            // would only put the bill off.
            let reading = |energy: &Wh| {
                Some(Reading {
                    energy: *energy,
                    quality: Quality::Accepted,
                })
            };
            readings.apply(id, &used.iter().map(reading).collect::<Vec<_>>());
        }
        let outcome = |rule: &BillingRule| {
            plan.terms.settlement = rule.settlement;
            CostSplit::of(&plan, &readings, &self.liar)
        };
        self.rules.iter().map(outcome).collect()
    }
}

/// What the liar pays, and what the other homes pay together, in one game under one rule.
#[derive(Clone, Copy)]
struct CostSplit {
    own: Money,
    others: Money,
    /// The liar's wear and discomfort. They count only where the lie changes the liar's plan.
    own_cost: Money,
    most_above_alone: Option<Money>,
}

/// The outcomes of one playing order under one rule: with the truth, with the lie, and with the lie
/// but no response from the other homes.
struct OrderOutcome {
    control: CostSplit,
    answered: CostSplit,
    unanswered: CostSplit,
}

impl CostSplit {
    fn of(plan: &DayPlan, readings: &Readings, liar: &HouseholdId) -> Result<Self, Overflow> {
        let bills = bills(plan, readings)?;
        let own = bills.households.get(liar);
        let own = own.map_or(Money(0), |billed| billed.bill.total());
        let homes = plan.households.iter().zip(bills.households.values());
        let above_alone = (homes.filter(|((id, _), _)| *id != liar))
            .filter_map(|((_, home), billed)| Some(billed.bill.total() - home.alone?));
        Ok(Self {
            own,
            others: bills.cost - own,
            own_cost: Money(0),
            most_above_alone: above_alone.max().map(|most| most.max(Money(0))),
        })
    }

    fn borne(self) -> Money {
        self.own + self.own_cost
    }
}

/// The mean of some amounts and its standard error, in currency and rounded to the millionth.
struct Estimate {
    mean: f64,
    /// The standard error of the mean, which is zero if there is only one amount.
    standard_error: f64,
}

impl Estimate {
    fn of(amounts: impl Iterator<Item = Money>) -> Self {
        let amounts: Vec<f64> = amounts.map(|amount| amount.0 as f64).collect();
        let count = amounts.len().max(1) as f64;
        let mean = amounts.iter().sum::<f64>() / count;
        let squares: f64 = amounts.iter().map(|amount| (amount - mean).powi(2)).sum();
        let in_currency = |millionths: f64| Money(millionths.round() as i64).to_f64();
        Self {
            mean: in_currency(mean),
            standard_error: in_currency((squares / (count - 1.0).max(1.0) / count).sqrt()),
        }
    }
}
