//! The awards that a tender's final prices give each supplier, and the tariff that follows from
//! them.

use wattcommons_model::tender::column;
use wattcommons_model::{Exact, Invalid, Money, Overflow, Rate, Terms, Wh};
use wattcommons_protocol::{SupplierAward, TenderAwards, TenderQuestion, TenderResult, TradeTerms};

use super::{SupplierPrices, Tender, TenderStage};
use crate::trade::{ClosedTrade, TradeStep};

/// No slot's price may be more than this many times its `max_price`, on either side of zero.
const MOST_TIMES_MAX_PRICE: i64 = 5;

/// Returns `terms` with the prices of the day's tender, if the tender was awarded and sets the
/// tariff.
pub fn tendered(mut terms: Terms, trades: &[ClosedTrade]) -> Result<Terms, Invalid> {
    for traded in trades {
        let awards = traded.tender().and_then(|it| it.awards());
        let (TradeTerms::Tender(tender), Some(awards)) = (&traded.terms, awards) else {
            continue;
        };
        if !awards.sets_tariff {
            continue;
        } else if (&tender.day, &tender.currency) != (&terms.day, &terms.currency) {
            let (day, currency) = (&tender.day, &tender.currency);
            let problem = format!(
                "with `time_zone` and `currency` must stay {}, {} and {currency} for {}, whose tender was awarded in them",
                day.slot_minutes(),
                day.time_zone(),
                day.date()
            );
            return Err(Invalid::new("slot_minutes", problem));
        }
        for (own, tendered) in terms.tariff.price.iter_mut().zip(&awards.price) {
            *own = tendered.unwrap_or(*own);
        }
        // A market that clears each slot at one price cannot open with exports valued above that
        // price, so export prices are lowered to it.
        if terms
            .check()
            .is_err_and(|invalid| invalid.key == "export_price")
        {
            let tariff = &mut terms.tariff;
            for (export, price) in tariff.export_price.iter_mut().flatten().zip(&tariff.price) {
                *export = (*export).min(*price);
            }
        }
    }
    Ok(terms)
}

impl Tender {
    /// Offers each supplier its sales at these prices, or closes the tender if the prices are too
    /// high.
    pub(super) fn award(&mut self, prices: &SupplierPrices, projected: bool) -> TradeStep {
        let mut sales = self.terms.sales(prices);
        for (row, demand) in sales.iter_mut().zip(&self.terms.demand) {
            // Rounding may leave a supplier's sales a watt-hour or two below zero or above the
            // demand.
            row.iter_mut()
                .for_each(|sold| *sold = (*sold).clamp(Wh(0), *demand));
        }
        let figures = self.awards(prices, &sales, projected);
        match figures.and_then(|it| Ok((it, value(&self.terms.max_price, &self.terms.demand)?))) {
            Ok(((_, cost), max_cost)) if cost > max_cost => {
                self.close(TenderResult::TooDear { cost, max_cost })
            }
            Ok(((awards, _), _)) => {
                if let Some(outlier) = self.outlier(&awards) {
                    return self.close(outlier);
                }
                self.stage = TenderStage::Awarding(awards);
                self.projected = projected.then(|| prices.clone());
                let own = |at| {
                    column(prices, at)
                        .into_iter()
                        .zip(column(&sales, at))
                        .collect()
                };
                let all = self
                    .entries
                    .keys()
                    .enumerate()
                    .map(|(at, id)| (id.clone(), own(at)));
                self.supplied = all.filter(|_| self.terms.sets_tariff).collect();
                self.ask(|at| {
                    Some(TenderQuestion::Award {
                        prices: column(prices, at),
                        sales: column(&sales, at),
                    })
                })
            }
            Err(Overflow) => self.close(TenderResult::Unsolved),
        }
    }

    /// Returns the failure for the first slot whose price is out of bounds, if there is one. The
    /// check on the day's cost misses a wild price in a slot with almost no forecast demand, yet
    /// homes would pay that price on all that they use there.
    fn outlier(&self, awards: &TenderAwards) -> Option<TenderResult> {
        let sizes = || self.terms.max_price.iter().map(|it| i128::from(it.0).abs());
        // A `max_price` near zero would allow almost no price, so a slot's bound is based on the
        // day's mean `max_price` if that is larger.
        let mean = sizes().sum::<i128>() / sizes().len() as i128;
        for (slot, (price, size)) in awards.price.iter().zip(sizes()).enumerate() {
            let most = (size.max(mean) as i64).saturating_mul(MOST_TIMES_MAX_PRICE);
            if let Some(price) = price.filter(|price| price.0.abs() > most) {
                let (at, most) = (self.terms.day.clock(slot), Rate(most));
                return Some(TenderResult::OutOfBounds { at, price, most });
            }
        }
        None
    }

    /// Returns the awards at these prices and sales, and their total cost.
    fn awards(
        &self,
        prices: &SupplierPrices,
        sales: &[Vec<Wh>],
        projected: bool,
    ) -> Result<(TenderAwards, Money), Overflow> {
        let mean = |(prices, sales): (&Vec<Rate>, &Vec<Wh>)| {
            let paid = prices
                .iter()
                .zip(sales)
                .map(|(price, sold)| i128::from(price.0) * i128::from(sold.0));
            let sold = sales.iter().copied().sum::<Wh>().0;
            // A weighted mean lies between the lowest and the highest price, so it fits in an
            // `i64`.
            Some(Rate(
                paid.sum::<i128>().checked_div_euclid(sold.into())? as i64
            ))
        };
        let award = |(at, id): (usize, _)| {
            let own = column(sales, at);
            let award = SupplierAward {
                energy: own.iter().copied().sum(),
                revenue: value(&column(prices, at), &own)?,
                last: own.last().copied().unwrap_or_default(),
            };
            Ok((id, award))
        };
        let awards = TenderAwards {
            price: prices.iter().zip(sales).map(mean).collect(),
            suppliers: self
                .entries
                .keys()
                .cloned()
                .enumerate()
                .map(award)
                .collect::<Result<_, _>>()?,
            projected,
            sets_tariff: self.terms.sets_tariff,
        };
        Ok((awards, value(&prices.concat(), &sales.concat())?))
    }
}

fn value(prices: &[Rate], energy: &[Wh]) -> Result<Money, Overflow> {
    Exact::sum(
        prices
            .iter()
            .zip(energy)
            .map(|(price, energy)| price.times(*energy)),
    )?
    .round()
}
