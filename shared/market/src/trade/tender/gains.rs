//! What each supplier could gain by leaving the prices that the limits have moved. The figures
//! follow from the record, but they are only reported: no record holds them, and no rule checks them.

use std::collections::BTreeMap;

use wattcommons_model::{Money, Rate};
use wattcommons_protocol::{SupplierId, TenderEntry};
use wattcommons_suppliers::{
    CostCurve, PriceReply, SlotDemand, SupplierTable, gain_by_moving, rivals_mean_price,
    sets_own_price,
};

use super::{SupplierPrices, Tender};
use crate::ClosedTrade;

/// Two quotes show a supplier's costs only if the rivals' prices behind them differ by more than
/// this.
const APART: f64 = 1e-6;
/// The least gain that is put into words, since less would be printed as zero.
const LEAST_NAMED: Money = Money(50);

impl Tender {
    /// Returns the gain at these prices of each supplier that sets its own price, and whose costs
    /// the record shows.
    pub(super) fn gains_at(&self, prices: &SupplierPrices) -> BTreeMap<SupplierId, Money> {
        let (prices, limits) = (floats(prices), self.limits());
        let gain = |(at, (id, entry)): (usize, (&SupplierId, &TenderEntry))| {
            sets_own_price(self.terms.design, self.leader() == Some(at)).then_some(())?;
            let demands = (0..prices.len()).map(|slot| SlotDemand::of(&self.terms, slot));
            let slots: Vec<_> = demands.zip(self.costs(at, entry)?).collect();
            let gain = gain_by_moving(&slots, &prices, at, &limits);
            Some((id.clone(), Money::from_f64(gain)?))
        };
        self.entries.iter().enumerate().filter_map(gain).collect()
    }

    /// Returns a supplier's costs in each slot, as it disclosed them or as its quotes imply.
    fn costs(&self, supplier: usize, entry: &TenderEntry) -> Option<Vec<CostCurve>> {
        let slots = 0..self.terms.demand.len();
        if let Some(costs) = &entry.costs {
            return Some(slots.map(|it| CostCurve::of(costs, Money(0), it)).collect());
        }
        // Each slot's rivals' price, with the supplier's quote against it.
        let quotes = |(posted, quoted): &(SupplierPrices, SupplierPrices)| -> Vec<(f64, f64)> {
            let rows = floats(posted).into_iter().zip(quoted);
            let quote = |(posted, quoted): (Vec<f64>, &Vec<Rate>)| {
                (
                    rivals_mean_price(&posted, supplier),
                    quoted[supplier].to_f64(),
                )
            };
            rows.map(quote).collect()
        };
        let rounds: Vec<_> = self.history.iter().map(quotes).collect();
        let (last, earlier) = rounds.split_last()?;
        // A reply has the same slope in every slot, so the two quotes furthest apart give it best.
        let changes = earlier.iter().flat_map(|round| round.iter().zip(last));
        let changes = changes.map(|(then, now)| (now.0 - then.0, now.1 - then.1));
        let (run, rise) = changes.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))?;
        let slope = Some(rise / run).filter(|it| run.abs() > APART && 0.0 < *it && *it < 1.0)?;
        let cost = |slot: usize| {
            let (base, demand) = (
                last[slot].1 - slope * last[slot].0,
                SlotDemand::of(&self.terms, slot),
            );
            CostCurve::behind(PriceReply { base, slope }, demand, self.entries.len())
        };
        Some(slots.map(cost).collect())
    }
}

impl ClosedTrade {
    /// Says that a tender's limits left its prices no equilibrium, and what suppliers could gain.
    /// Returns `None` for any other trade or tender.
    pub fn remark_on_limits(&self) -> Option<String> {
        let figures = self.tender()?;
        let awards = figures.awards().filter(|awards| awards.projected)?;
        sets_own_price(figures.design, false).then_some(())?;
        let gains = self
            .gains_by_moving
            .iter()
            .filter(|(_, it)| **it >= LEAST_NAMED);
        let gains =
            gains.map(|(id, gain)| format!("{id} {:.4} {}", gain.to_f64(), figures.currency));
        let gains = gains.collect::<Vec<_>>().join(", ");
        let choosers = awards.suppliers.len() - usize::from(figures.design.has_leader());
        let is_complete = self.gains_by_moving.len() == choosers;
        Some(match (gains.is_empty(), is_complete) {
            (true, true) => "The limits moved the prices, but no supplier could gain by changing its own".into(),
            (true, false) => "The limits moved the prices, so they need not be an equilibrium. What a supplier could gain by changing its own is not known".into(),
            (false, _) => format!(
                "The limits moved the prices, so they are no equilibrium. By changing only its own prices, a supplier could gain: {gains}{}",
                if is_complete { "" } else { ". Not every supplier's gain is known" }
            ),
        })
    }
}

fn floats(prices: &SupplierPrices) -> SupplierTable {
    let row = |row: &Vec<Rate>| row.iter().copied().map(Rate::to_f64).collect();
    prices.iter().map(row).collect()
}
