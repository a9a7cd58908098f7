//! What each payment rule does to a community: the four measures of Parrado-Duque and others.
//!
//! Costs are in currency. A home's cost is its payment and its own costs, such as discomfort,
//! before any residual is shared out. Every home is kept in the market, as in the paper, except in
//! the figures that name opting out.

mod findings;
mod trial;

use rayon::prelude::*;
use wattcommons_devices::{Home, Solver};
use wattcommons_model::{
    Billing, Invalid, Mechanism, Objective, Overflow, Quote, Terms, Wh, add_load, imported,
    is_quorum, subtract_load,
};
use wattcommons_planner::one_shot::{Bidder, Payment, PaymentRule, costs_no_more, mean};
use wattcommons_planner::{Carry, HomePlanner, Plan, Response};

pub use findings::{OneShotHomeResult, PaymentOutcome, PaymentStudyResults};
use trial::{HomeTrials, PaymentTrial};

/// How many homes are tried in parallel. Their results are added in order, so the sums are the same
/// on every run.
const BATCH: usize = 16;
/// The community's expected cost is a mean over this many days, on each of which every home has
/// one of its scenarios.
const JOINT_DAYS: usize = 100;

pub struct PaymentStudySetup<'a> {
    /// The day's terms, which must have a quadratic tariff.
    pub terms: &'a Terms,
    pub homes: &'a [Home],
    pub payments: &'a [Payment],
    /// The community's own payment rule, for which each home's figures are kept. It must be one of
    /// `payments`.
    pub in_force: Payment,
    /// The seed from which the base loads of the simulated real day are drawn.
    pub seed: u64,
    /// The number of slots between a home's replans. Zero means that homes never replan.
    pub replan_slots: usize,
}

/// The sums over all homes for one payment rule at one rate.
#[derive(Clone, Default)]
struct PaymentTotals {
    sum: PaymentTrial,
    with_opt_outs: (Vec<Wh>, f64),
    /// For each home that stays in the market, what it expects to save by staying, and the energy
    /// that it imports.
    stayers: Vec<(f64, Wh)>,
    imported: Wh,
    rational_ex_post: usize,
}

/// Lists the payments to study: every rule at each of the rates, and the payment in force. The list
/// is sorted by rule and then by rate.
pub fn payments(in_force: Payment, rates: &[f64]) -> Vec<Payment> {
    let rated = PaymentRule::ALL
        .into_iter()
        .filter(|rule| *rule != PaymentRule::C1);
    let rated = rated.flat_map(|rule| rates.iter().map(move |&rate| Payment { rule, rate }));
    let mut all: Vec<Payment> = rated.chain([Payment::NONE, in_force]).collect();
    all.sort_by(|a, b| a.rule.cmp(&b.rule).then(a.rate.total_cmp(&b.rate)));
    all.dedup();
    all
}

/// Runs the study for every payment in `setting`. `progress` is told how many homes are done.
pub fn study(
    setting: &PaymentStudySetup,
    progress: impl Fn(usize),
) -> Result<PaymentStudyResults, Invalid> {
    let PaymentStudySetup { terms, homes, .. } = *setting;
    let nothing = vec![Wh(0); terms.day.slots()];
    let model = |home| HomePlanner::new(terms, home, &Carry::default());
    let households: Vec<HomePlanner> = homes.par_iter().map(model).collect::<Result<_, _>>()?;
    let homes: Vec<(&Home, &HomePlanner)> = homes.iter().zip(&households).collect();

    let baselines: Vec<Plan> = households.iter().map(HomePlanner::baseline).collect();
    let (baseline, _) = together(terms, &households, &baselines);
    let flat_price = terms.flat_price(&baseline);
    let flat = Quote::trial(vec![flat_price; terms.day.slots()]);
    // Each home answers the flat price exactly as its agent would. Many plans tie at a flat price,
    // and the one chosen sets the market's prices.
    let answer = |(household, baseline): (&HomePlanner, &Plan)| {
        household.bid(terms, &flat, baseline, Solver::Steps).plan
    };
    let firsts: Vec<Plan> = households.par_iter().zip(&baselines).map(answer).collect();
    let (first, first_own_cost) = together(terms, &households, &firsts);
    let prices = terms.one_shot_prices(&baseline, &first);

    let in_force = setting
        .payments
        .iter()
        .position(|it| *it == setting.in_force);
    let in_force = in_force.ok_or_else(|| Invalid::new("penalty", "is not among those studied"))?;
    let mut tallies = vec![PaymentTotals::default(); setting.payments.len()];
    let (mut errors, mut members) = (vec![nothing; JOINT_DAYS], Vec::new());
    for (batch, firsts) in homes.chunks(BATCH).zip(firsts.chunks(BATCH)) {
        progress(members.len());
        let tried = batch.par_iter().zip(firsts);
        let tried = tried.map(|((home, household), first)| {
            HomeTrials::of(
                setting,
                (flat_price, &prices),
                &Bidder::new(household, home),
                first,
            )
        });
        for ((home, _), trials) in batch.iter().zip(tried.collect::<Vec<_>>()) {
            for (sum, day) in errors.iter_mut().zip(trials.errors.iter().cycle()) {
                add_load(sum, day);
            }
            for (tally, trial) in tallies.iter_mut().zip(&trials.by_payment) {
                tally.add(trial, &trials.opted_out);
            }
            members.push(trials.member(terms, &home.id, in_force));
        }
    }

    let too_large = |_: Overflow| Invalid::new("tariff", "makes a cost too large to compute");
    let bill = |total: &[Wh]| {
        Ok(terms
            .tariff
            .cost(&terms.day, total)
            .map_err(too_large)?
            .to_f64())
    };
    let expected_bill = |total: &[Wh]| {
        let on = |errors: &Vec<Wh>| {
            let mut real = errors.clone();
            add_load(&mut real, total);
            bill(&real)
        };
        let bills: Result<Vec<f64>, Invalid> = errors.iter().map(on).collect();
        Ok(mean(bills?.into_iter()))
    };
    let best = together(
        terms,
        &households,
        &cooperate(terms, &households, baselines),
    );
    let optimum = expected_bill(&best.0)? + best.1;
    let outcome = |(payment, tally): (&Payment, &PaymentTotals)| {
        let sum = &tally.sum;
        let (flat, market) = (&sum.flat, &sum.market);
        let supplier = expected_bill(&market.load)?;
        let expected = market.load.iter().copied().sum::<Wh>();
        let balance_with_opt_outs = tally.with_opt_outs.1 - expected_bill(&tally.with_opt_outs.0)?;
        Ok(PaymentOutcome {
            payment: *payment,
            study_only: payment.rule.invites_lying(),
            best_declaration: payment.rule.best_in_words(),
            declared_ratio: ratio(sum.declared.kwh(), expected.kwh().max(0.0)),
            flat_cost: flat.cost(),
            cost: market.cost(),
            honest_cost: sum.honest_cost,
            price_of_deception: ratio(sum.honest_cost, market.cost()),
            price_of_anarchy: ratio(market.cost(), optimum),
            flat_price_of_anarchy: ratio(flat.cost(), optimum),
            welfare_ratio: ratio(supplier + market.own_cost, optimum),
            rational_ex_ante: tally.stayers.len(),
            rational_after_residual: tally.rational_after(-balance_with_opt_outs),
            rational_ex_post: tally.rational_ex_post,
            flat_balance: flat.paid - expected_bill(&flat.load)?,
            expected_balance: market.paid - supplier,
            balance_with_opt_outs,
            balance: sum.real.paid - bill(&sum.real.load)?,
            penalties: sum.real.penalty,
            penalties_unplanned: sum.unplanned.penalty,
            replanning_gain: sum.unplanned.cost() - sum.real.cost(),
        })
    };
    let rules = setting.payments.iter().zip(&tallies).map(outcome);
    let kwh = |load: &[Wh]| load.iter().map(|energy| energy.kwh()).collect();
    Ok(PaymentStudyResults {
        flat_price: flat_price.to_f64(),
        optimum,
        flat_welfare_cost: expected_bill(&first)? + first_own_cost,
        prices: prices.iter().map(|price| price.to_f64()).collect(),
        first_kwh: kwh(&first),
        planned_kwh: kwh(&tallies[in_force].sum.market.load),
        rules: rules.collect::<Result<_, Invalid>>()?,
        households: members,
    })
}

impl PaymentTotals {
    fn add(&mut self, trial: &PaymentTrial, opted_out: &PaymentTrial) {
        self.sum.add(trial);
        let stays = costs_no_more(trial.market.cost(), opted_out.market.cost());
        let chosen = &if stays { trial } else { opted_out }.market;
        trial::add_to(&mut self.with_opt_outs.0, &chosen.load);
        self.with_opt_outs.1 += chosen.paid;
        self.imported += imported(&chosen.load);
        let saving = opted_out.market.cost() - trial.market.cost();
        self.stayers
            .extend(stays.then(|| (saving, imported(&chosen.load))));
        let no_regret = costs_no_more(trial.real.cost(), opted_out.real.cost());
        self.rational_ex_post += usize::from(no_regret);
    }

    /// Counts the homes that still gain by staying once they share the `residual`. Without a
    /// quorum, a home carries its share whether it stays or not, so every stayer counts.
    fn rational_after(&self, residual: f64) -> usize {
        let staying: Wh = self.stayers.iter().map(|it| it.1).sum();
        if !is_quorum(staying, self.imported) {
            return self.stayers.len();
        }
        let still_gains = |(saving, imported): &&(f64, Wh)| {
            costs_no_more(residual * imported.kwh() / staying.kwh(), *saving)
        };
        self.stayers.iter().filter(still_gains).count()
    }
}

/// The homes' total load and their own costs.
fn together(terms: &Terms, households: &[HomePlanner], plans: &[Plan]) -> (Vec<Wh>, f64) {
    let (mut total, mut own_cost) = (vec![Wh(0); terms.day.slots()], 0.0);
    for (household, plan) in households.iter().zip(plans) {
        add_load(&mut total, &household.load(plan));
        own_cost += household.own_cost(plan).to_f64();
    }
    (total, own_cost)
}

/// Returns the plans reached when the homes take turns to lower the community's cost plus their own
/// costs, until none can. For continuous devices that is the optimum. Under a quadratic tariff it
/// also has the least expected cost, because forecast errors add the same amount to every plan.
fn cooperate(terms: &Terms, households: &[HomePlanner], mut plans: Vec<Plan>) -> Vec<Plan> {
    let mut terms = terms.clone();
    (terms.market.mechanism, terms.market.billing) = (Mechanism::BestResponse, Billing::Ptc);
    (terms.market.feeder_w, terms.market.price_cap) = (None, None);
    let objective = Objective::of(&terms);
    let (mut total, _) = together(&terms, households, &plans);
    for _ in 0..terms.market.max_rounds {
        let mut at_rest = true;
        for (home, plan) in households.iter().zip(&mut plans) {
            if let Response::Move(better) = home.respond(&objective, plan, &total, Solver::Steps) {
                subtract_load(&mut total, &home.load(plan));
                add_load(&mut total, &home.load(&better));
                (*plan, at_rest) = (better, false);
            }
        }
        if at_rest {
            break;
        }
    }
    plans
}

fn ratio(amount: f64, divisor: f64) -> Option<f64> {
    (divisor != 0.0).then(|| amount / divisor)
}
