//! The paper's measures (11) to (13), added up.

use wattcommons_model::Wh;

use crate::AcceptedOffer;

/// The summed results of a back-test under one selection. Amounts are in currency.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BacktestTotals {
    pub kwh: f64,
    /// The most that one permission collected.
    pub largest_kwh: f64,
    /// The operator's saving: the value of the energy at real-time prices, less the payoffs to the
    /// sellers.
    pub saving: f64,
    pub offers: u32,
    pub sellers: Vec<Earnings>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Earnings {
    pub sales: u32,
    pub kwh: f64,
    pub payoff: f64,
}

impl BacktestTotals {
    pub fn new(sellers: usize) -> Self {
        Self {
            sellers: vec![Earnings::default(); sellers],
            ..Self::default()
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.kwh += other.kwh;
        self.largest_kwh = self.largest_kwh.max(other.largest_kwh);
        self.saving += other.saving;
        self.offers += other.offers;
        for (ours, theirs) in self.sellers.iter_mut().zip(&other.sellers) {
            ours.sales += theirs.sales;
            ours.kwh += theirs.kwh;
            ours.payoff += theirs.payoff;
        }
    }

    pub fn sales(&self) -> u32 {
        self.sellers.iter().map(|seller| seller.sales).sum()
    }

    pub fn payoffs(&self) -> f64 {
        self.sellers.iter().map(|seller| seller.payoff).sum()
    }

    pub(super) fn count(&mut self, offers: &[Wh], sales: &[AcceptedOffer]) {
        let kwh = sales.iter().map(|sale| sale.energy).sum::<Wh>().kwh();
        self.kwh += kwh;
        self.largest_kwh = self.largest_kwh.max(kwh);
        self.offers += offers.iter().filter(|offer| offer.0 > 0).count() as u32;
        for sale in sales {
            self.saving += sale.saving.to_f64();
            let seller = &mut self.sellers[sale.seller];
            seller.sales += 1;
            seller.kwh += sale.energy.kwh();
            seller.payoff += sale.payment.to_f64();
        }
    }
}
