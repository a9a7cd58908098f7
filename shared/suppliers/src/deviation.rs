//! What a supplier could gain by changing its own prices while its rivals keep theirs. The gain is
//! zero at an equilibrium, but prices that were moved to keep a limit are none.

use wattcommons_model::tender::{Limit, TenderDesign};

use crate::{CostCurve, SlotDemand, SupplierTable, rivals_mean_price};

/// The projection ends when a sweep moves no sales by more than this share of the largest demand,
/// or after `MOST_SWEEPS` sweeps.
const AT_REST: f64 = 1e-10;
const MOST_SWEEPS: usize = 50_000;

/// Whether a design claims that a supplier's price is its best against its rivals' real prices. The
/// operator sets the leader's price, and ameliorated demand shows the followers altered prices.
pub fn sets_own_price(design: TenderDesign, is_leader: bool) -> bool {
    match design {
        TenderDesign::Nash => true,
        TenderDesign::Leader => !is_leader,
        TenderDesign::Ameliorated => false,
    }
}

/// Returns the most that a supplier could add to its day's profit by other prices. `slots` has the
/// demand and the supplier's costs in each slot. The supplier keeps its own `limits`, and sells from
/// nothing to the whole demand. It has no reason to keep its rivals within their limits.
pub fn gain_by_moving(
    slots: &[(SlotDemand, CostCurve)],
    prices: &SupplierTable,
    supplier: usize,
    limits: &[Limit],
) -> f64 {
    let best_sales = |((demand, cost), prices): (&(SlotDemand, CostCurve), &Vec<f64>)| {
        let (mut prices, rivals) = (prices.clone(), rivals_mean_price(prices, supplier));
        prices[supplier] = cost.reply(*demand, prices.len()).to(rivals);
        demand.sales(&prices)[supplier]
    };
    let best: Vec<f64> = slots.iter().zip(prices).map(best_sales).collect();
    // Profit falls with the square of the distance from the best sales, equally in every slot. So
    // the best sales within the limits are the nearest.
    let own = limits.iter().filter(|limit| limit.supplier == supplier);
    let allowed = nearest_sales(&best, slots, own);
    let gain = |(slot, (demand, cost)): (usize, &(SlotDemand, CostCurve))| {
        let curvature = cost.a + 1.0 / demand.steepness(prices[slot].len());
        let lost = |sold: f64| curvature * (sold - best[slot]).powi(2);
        lost(demand.sales(&prices[slot])[supplier]) - lost(allowed[slot])
    };
    slots.iter().enumerate().map(gain).sum::<f64>().max(0.0)
}

/// Projects one supplier's sales onto its limits by Hildreth's method, which adjusts one limit's
/// multiplier at a time. A replay of the journal runs this, so it uses no solver.
fn nearest_sales<'a>(
    wanted: &[f64],
    slots: &[(SlotDemand, CostCurve)],
    limits: impl Iterator<Item = &'a Limit>,
) -> Vec<f64> {
    let row = |limit: &Limit| {
        let weights = limit.weights().map(|(slot, sign)| (slot, sign as f64));
        (weights.collect(), limit.bound.kwh())
    };
    let mut rows: Vec<(Vec<(usize, f64)>, f64)> = limits.map(row).collect();
    for (slot, (demand, _)) in slots.iter().enumerate() {
        rows.extend([(vec![(slot, -1.0)], 0.0), (vec![(slot, 1.0)], demand.total)]);
    }
    let largest = slots.iter().fold(0.0, |most, it| it.0.total.max(most));
    let (mut sales, mut multipliers) = (wanted.to_vec(), vec![0.0_f64; rows.len()]);
    for _ in 0..MOST_SWEEPS {
        let mut moved = 0.0_f64;
        for ((weights, bound), multiplier) in rows.iter().zip(&mut multipliers) {
            let used: f64 = weights.iter().map(|(slot, sign)| sign * sales[*slot]).sum();
            let step = ((used - bound) / weights.len() as f64).max(-*multiplier);
            *multiplier += step;
            (weights.iter()).for_each(|(slot, sign)| sales[*slot] -= sign * step);
            moved = moved.max(step.abs());
        }
        if moved <= AT_REST * largest {
            break;
        }
    }
    sales
}
