//! What homes agreed in trades, and what their meters show of it.

use serde::{Deserialize, Serialize};
use wattcommons_model::{Deal, Money, Overflow, Wh, add_load, subtract_load};

use crate::{DayPlan, Declaration};

/// One home's deal in one of the day's trades.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agreement {
    pub trade: u32,
    pub kind: String,
    pub deal: Deal,
}

/// How a deal turned out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub trade: u32,
    pub kind: String,
    pub promised: Wh,
    pub delivered: Wh,
    /// To the home. Negative if it pays.
    pub earned: Money,
}

impl Declaration {
    /// Amends the plan. Deals come in the order of their trades.
    pub fn agree(&mut self, agreement: Agreement) {
        add_load(&mut self.load, &agreement.deal.change);
        self.deals.push(agreement);
    }

    /// The plan as the day-ahead market left it.
    pub fn day_ahead(&self) -> Vec<Wh> {
        let mut load = self.load.clone();
        for agreed in &self.deals {
            subtract_load(&mut load, &agreed.deal.change);
        }
        load
    }

    /// Each deal counts from the plan that the deals before it left.
    pub fn deliveries(&self, metered: &[Wh]) -> Result<Vec<Delivery>, Overflow> {
        let mut stood = self.day_ahead();
        let delivery = |(at, Agreement { trade, kind, deal }): (usize, &Agreement)| {
            let delivered = delivered(deal, &self.deals[at + 1..], &stood, metered);
            add_load(&mut stood, &deal.change);
            Ok(Delivery {
                trade: *trade,
                kind: kind.clone(),
                promised: deal.promised_energy(),
                delivered,
                earned: deal.earned(delivered)?,
            })
        };
        self.deals.iter().enumerate().map(delivery).collect()
    }
}

impl DayPlan {
    /// The total that sets ex-ante prices. A trade does not move the prices of the homes outside it.
    pub fn day_ahead_total(&self) -> Vec<Wh> {
        let mut total = self.total(&self.loads());
        for agreed in self.households.values().flat_map(|home| &home.deals) {
            subtract_load(&mut total, &agreed.deal.change);
        }
        total
    }

    /// The number of the last trade in which a home has a deal.
    pub fn last_trade(&self) -> Option<u32> {
        let last = self.households.values().filter_map(|it| it.deals.last());
        last.map(|agreed| agreed.trade).max()
    }

    /// Goes back to the plan that a trade left, or with `None` to the day-ahead plan.
    pub fn undo_trades_after(&mut self, trade: Option<u32>) {
        for home in self.households.values_mut() {
            while let Some(agreed) = home.deals.pop_if(|agreed| Some(agreed.trade) > trade) {
                subtract_load(&mut home.load, &agreed.deal.change);
            }
        }
    }
}

/// The promised slots count together, since a slot's own error is large and goes either way.
/// What a slot has to spare goes first to the later deals that were promised it, so no energy is paid twice.
fn delivered(deal: &Deal, later: &[Agreement], stood: &[Wh], metered: &[Wh]) -> Wh {
    let slots = (0..stood.len()).filter(|slot| deal.promised[*slot] > Wh(0));
    let counted = slots.map(|slot| {
        let drop = stood[slot] - metered[slot];
        let spare = (drop - deal.promised[slot]).max(Wh(0));
        drop - spare.min(later.iter().map(|it| it.deal.promised[slot]).sum())
    });
    counted.sum::<Wh>().clamp(Wh(0), deal.promised_energy())
}
