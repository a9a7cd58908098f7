//! The deals that homes made in trades, and how much of each their meters show as delivered.

use wattcommons_model::{Deal, Money, Overflow, Wh, add_load, subtract_load};

use crate::{Agreement, DayPlan, Declaration};

/// What a home promised, delivered and earned in one deal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub trade: u32,
    pub kind: String,
    pub promised: Wh,
    pub delivered: Wh,
    /// The amount paid to the home. Negative if the home pays.
    pub earned: Money,
}

impl Declaration {
    /// Amends the home's plan by a deal. Deals must be added in the order of their trades.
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

    /// Returns what the meter shows as delivered for each deal. Each deal is measured from the plan
    /// that the deals before it left.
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
    /// Returns the community's load without the changes from trades. This total sets ex-ante
    /// prices, so that a trade does not move the prices of the homes outside it.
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

    /// Undoes the deals of all trades after number `trade`. `None` undoes every deal, which leaves
    /// the day-ahead plan.
    pub fn undo_trades_after(&mut self, trade: Option<u32>) {
        for home in self.households.values_mut() {
            while let Some(agreed) = home.deals.pop_if(|agreed| Some(agreed.trade) > trade) {
                subtract_load(&mut home.load, &agreed.deal.change);
            }
        }
    }
}

/// Returns the energy that a deal delivered: the plan before it (`stood`) less the meter, from zero
/// up to the promise. The promised slots are summed, since one slot's forecast error is large and
/// goes either way. A slot's cut beyond the promise goes first to the later deals that promised
/// that slot, so no energy is paid twice.
fn delivered(deal: &Deal, later: &[Agreement], stood: &[Wh], metered: &[Wh]) -> Wh {
    let slots = (0..stood.len()).filter(|slot| deal.promised[*slot] > Wh(0));
    let counted = slots.map(|slot| {
        let drop = stood[slot] - metered[slot];
        let spare = (drop - deal.promised[slot]).max(Wh(0));
        drop - spare.min(later.iter().map(|it| it.deal.promised[slot]).sum())
    });
    counted.sum::<Wh>().clamp(Wh(0), deal.promised_energy())
}
