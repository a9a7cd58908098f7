//! A whole day of a tender under the suppliers' limits: each design's final prices, and the bidding
//! rounds that lead to them.

use wattcommons_model::Money;
use wattcommons_model::tender::{SupplierCosts, TenderDesign, TenderTerms};

use crate::{
    CostCurve, FeasibleSales, NoPrices, SlotDemand, SlotGame, SupplierTable, gain_by_moving,
    sets_own_price,
};

#[derive(Clone, Debug)]
pub struct SupplierGame {
    pub slots: Vec<SlotGame>,
    /// Which supplier leads, under the designs that have a leader.
    pub leader: usize,
}

/// The prices after a bidding round, within the limits.
#[derive(Clone, Debug)]
pub struct BiddingRound {
    pub prices: SupplierTable,
    /// Whether no price is still moving.
    pub at_rest: bool,
}

/// The share of the way to its best price that the leader moves in each round. A half is well
/// inside the range in which the paper's Theorem 2 proves convergence.
const LEADER_STEP: f64 = 0.5;
/// Prices are at rest when none moves by as much as this in a round. It is a millionth of the
/// currency for each kWh.
const AT_REST: f64 = 1e-6;

impl SupplierGame {
    /// Builds the day's slots. `costs` lists the suppliers in order of id, each with its fixed cost
    /// for a slot.
    pub fn new(terms: &TenderTerms, costs: &[(&SupplierCosts, Money)], leader: usize) -> Self {
        let slot = |slot| SlotGame {
            demand: SlotDemand::of(terms, slot),
            costs: costs
                .iter()
                .map(|(costs, fixed)| CostCurve::of(costs, *fixed, slot))
                .collect(),
        };
        Self {
            slots: (0..terms.demand.len()).map(slot).collect(),
            leader,
        }
    }

    /// Returns a design's final prices when the suppliers have no limits.
    pub fn equilibrium(&self, design: TenderDesign) -> SupplierTable {
        let prices = |slot: &SlotGame| match design {
            TenderDesign::Nash => slot.nash(),
            TenderDesign::Leader => slot.lead(self.leader, &slot.nash(), 1.0),
            TenderDesign::Ameliorated => slot.optimum(),
        };
        self.slots.iter().map(prices).collect()
    }

    /// Returns a design's final prices within the limits of `region`. Under `TenderDesign::Ameliorated`
    /// these give the best social profit that the limits allow.
    pub fn outcome(
        &self,
        design: TenderDesign,
        region: &FeasibleSales,
    ) -> Result<SupplierTable, NoPrices> {
        let (prices, demands) = (self.equilibrium(design), self.demands());
        let weights: Vec<f64> = match design {
            TenderDesign::Ameliorated => self.slots[0].curvatures().collect(),
            _ => self.equal_weights(),
        };
        Ok(region.project(&demands, &prices, &weights)?.prices)
    }

    /// Plays the paper's Algorithm 3 or 4 from the Nash prices, until the prices are at rest or
    /// `most` rounds have passed.
    pub fn rounds(
        &self,
        design: TenderDesign,
        region: &FeasibleSales,
        most: usize,
    ) -> Result<Vec<BiddingRound>, NoPrices> {
        let demands = self.demands();
        let project = |prices: &SupplierTable| {
            Ok(region
                .project(&demands, prices, &self.equal_weights())?
                .prices)
        };
        let lipschitz = self
            .slots
            .iter()
            .map(SlotGame::lipschitz)
            .fold(0.0, f64::max);
        let mut free = self.equilibrium(TenderDesign::Nash);
        let mut last = BiddingRound {
            prices: project(&free)?,
            at_rest: design == TenderDesign::Nash,
        };
        let mut rounds = vec![last.clone()];
        while !last.at_rest && rounds.len() <= most {
            let (prices, moved) = if design == TenderDesign::Leader {
                // The next round starts from the unprojected prices. If the projected ones were fed
                // back, as in equation (44), limits that fix the sales would let every price drift
                // for ever.
                let next = self.each(&free, |slot, prices| {
                    slot.lead(self.leader, prices, LEADER_STEP)
                });
                let moved = distance(&next, &free);
                free = next;
                (project(&free)?, moved)
            } else {
                let aim = project(&self.each(&last.prices, |slot, prices| {
                    slot.gradient_step(prices, lipschitz)
                }))?;
                let prices = self.each(&aim, |slot, aim| {
                    slot.follow(
                        self.leader,
                        aim[self.leader],
                        &slot.shifts(self.leader, aim),
                    )
                });
                let moved = distance(&prices, &last.prices);
                (prices, moved)
            };
            last = BiddingRound {
                prices,
                at_rest: moved < AT_REST,
            };
            rounds.push(last.clone());
        }
        Ok(rounds)
    }

    /// Returns what each supplier could gain over the day by leaving these prices alone. It is `None`
    /// for a supplier that does not choose its own price against the real demand.
    pub fn gains_by_moving(
        &self,
        design: TenderDesign,
        prices: &SupplierTable,
        region: &FeasibleSales,
    ) -> Vec<Option<f64>> {
        let gain = |supplier: usize| {
            let own = self.slots.iter().map(|it| (it.demand, it.costs[supplier]));
            sets_own_price(design, supplier == self.leader).then(|| {
                gain_by_moving(&own.collect::<Vec<_>>(), prices, supplier, region.limits())
            })
        };
        (0..self.slots[0].costs.len()).map(gain).collect()
    }

    pub fn sales(&self, prices: &SupplierTable) -> SupplierTable {
        self.each(prices, |slot, prices| slot.demand.sales(prices))
    }

    fn equal_weights(&self) -> Vec<f64> {
        vec![1.0; self.slots[0].costs.len()]
    }

    fn demands(&self) -> Vec<SlotDemand> {
        self.slots.iter().map(|slot| slot.demand).collect()
    }

    fn each(
        &self,
        prices: &SupplierTable,
        row: impl Fn(&SlotGame, &[f64]) -> Vec<f64>,
    ) -> SupplierTable {
        let slots = self.slots.iter().zip(prices);
        slots.map(|(slot, prices)| row(slot, prices)).collect()
    }
}

fn distance(one: &SupplierTable, other: &SupplierTable) -> f64 {
    let pairs = one.iter().flatten().zip(other.iter().flatten());
    pairs
        .map(|(one, other)| (one - other).abs())
        .fold(0.0, f64::max)
}
