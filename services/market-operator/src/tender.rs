//! The operator's part in a tender: it calls one before a day opens, and finds its prices.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use jiff::civil::Date;
use tracing::{error, info, warn};
use wattcommons_market::Tender;
use wattcommons_model::tender::TenderTerms;
use wattcommons_model::{Invalid, Money, Rate, Wh};
use wattcommons_protocol::{
    Opening, PublicKey, SupplierId, TenderFigures, TenderSolution, TradeRequest, TradeTerms,
};
use wattcommons_runtime::blocking;
use wattcommons_suppliers::{
    FeasibleSales, NoPrices, PriceReply, SlotDemand, SupplierGame, SupplierTable, equilibrium,
    rivals_mean_price,
};

use crate::{DayInputs, Operator};

impl Operator {
    /// Records whatever has changed among the suppliers. Call it only while no day's market is
    /// open.
    pub async fn enrol_suppliers(
        &mut self,
        suppliers: &BTreeMap<SupplierId, PublicKey>,
    ) -> Result<()> {
        self.finish_trade().await?;
        blocking(|| {
            self.ledger
                .enrol_suppliers(suppliers, self.config.clock.now())
        })?;
        self.commit().await
    }

    /// Runs the tender of a day that is not opened yet, unless the day has had one.
    pub async fn tender(
        &mut self,
        mut terms: TenderTerms,
        deadline: Option<Timestamp>,
    ) -> Result<()> {
        let date = terms.day.date();
        self.finish_trade().await?;
        if self.market().trades(date).is_empty() {
            terms.before = self.last_awards(&terms).unwrap_or_default();
            let terms = TradeTerms::Tender(Box::new(terms));
            self.trade(TradeRequest {
                date,
                terms,
                deadline,
            })
            .await?;
        }
        Ok(())
    }

    /// Runs the tender before a live day opens, in at most half of the market's time. If the tender
    /// cannot be started, the day opens without it. A day that has already begun gets no tender.
    pub(crate) async fn tender_before(
        &mut self,
        opening: &Opening,
        source: &dyn DayInputs,
    ) -> Result<()> {
        let (date, now) = (opening.terms.day.date(), self.config.clock.now());
        let Some(end) = opening.deadline.filter(|end| *end > now) else {
            return Ok(());
        };
        let members = self
            .ledger
            .roster()
            .into_iter()
            .flat_map(|it| it.members.keys());
        let homes: Vec<_> = members.cloned().collect();
        let cause = match blocking(|| source.tender(date, &homes)) {
            Ok(Some(terms))
                if terms.day == opening.terms.day && terms.currency == opening.terms.currency =>
            {
                match self
                    .tender(terms, Some(now + end.duration_since(now) / 2))
                    .await
                {
                    Err(cause) if cause.is::<Invalid>() => cause,
                    done => return done,
                }
            }
            Ok(Some(_)) => anyhow!("the file changed while it was read"),
            Ok(None) => return Ok(()),
            Err(cause) => cause,
        };
        error!("{date} opens on the community's own tariff, with no tender: {cause:#}");
        Ok(())
    }

    /// Returns what each supplier delivers in the last slot of the day before, scaled to this day's
    /// slot length. `None` unless a tender set that day's tariff.
    fn last_awards(&self, terms: &TenderTerms) -> Option<BTreeMap<SupplierId, Wh>> {
        let traded = self
            .market()
            .trades(terms.day.date().yesterday().ok()?)
            .first()?;
        let TradeTerms::Tender(before) = &traded.terms else {
            return None;
        };
        let awards = traded.tender()?.awards().filter(|it| it.sets_tariff)?;
        let [now, then] = [terms, before].map(|it| i64::from(it.day.slot_minutes()));
        let last = awards
            .suppliers
            .iter()
            .map(|(id, award)| (id.clone(), Wh(award.last.0 * now / then)));
        Some(last.collect())
    }
}

/// Logs which suppliers left a tender, and what its result means for the tariff.
pub(crate) fn log(date: Date, figures: &TenderFigures) {
    for (supplier, why) in &figures.left {
        warn!(%date, "supplier {supplier} {}, so the tender went on without it", why.text());
    }
    match figures.awards() {
        Some(_) => info!(%date, rounds = figures.rounds, "{}", figures.verdict()),
        None => warn!(%date, "the tender failed. {}", figures.verdict()),
    }
}

/// Computes the operator's turn in a tender. If the rules would refuse the solver's result, it
/// returns `Unsolved`, so that the tender fails and the day still opens.
pub fn solve_tender(tender: &Tender) -> TenderSolution {
    let found = match tender.to_project() {
        Some(prices) => project(tender, &floats(prices)),
        None => rates(&post(tender)).map(|prices| TenderSolution::Posted { prices }),
    };
    let checked = found.and_then(|found| {
        tender
            .check(&found)
            .map_err(|problem| anyhow!("the solution {problem}"))?;
        Ok(found)
    });
    checked.unwrap_or_else(|cause| {
        error!(date = %tender.terms.day.date(), "cannot solve the tender: {cause:#}");
        TenderSolution::Unsolved
    })
}

fn post(tender: &Tender) -> SupplierTable {
    let terms = &tender.terms;
    if let Some(leader) = tender.leader() {
        let costs = tender.entries.values().flat_map(|entry| &entry.costs);
        let costs: Vec<_> = costs.map(|costs| (costs, Money(0))).collect();
        return SupplierGame::new(terms, &costs, leader).equilibrium(terms.design);
    }
    let history: Vec<_> = tender
        .history
        .iter()
        .map(|it| (floats(&it.0), floats(&it.1)))
        .collect();
    let row = |(slot, most): (usize, &Rate)| {
        let reply = |supplier: usize| {
            let quote = |(posted, quoted): &(SupplierTable, SupplierTable)| {
                (
                    rivals_mean_price(&posted[slot], supplier),
                    quoted[slot][supplier],
                )
            };
            let quotes: Vec<_> = history.iter().map(quote).collect();
            PriceReply::through(&quotes).unwrap_or(PriceReply::fixed(most.to_f64()))
        };
        equilibrium(&(0..tender.entries.len()).map(reply).collect::<Vec<_>>())
    };
    terms.max_price.iter().enumerate().map(row).collect()
}

fn project(tender: &Tender, prices: &SupplierTable) -> Result<TenderSolution> {
    let terms = &tender.terms;
    let region = match FeasibleSales::new(&terms.demand, tender.entries.len(), &tender.limits()) {
        Err(NoPrices::Impossible(impossible)) => {
            let multipliers = whole(&impossible.weights, 1e12);
            return Ok(TenderSolution::Impossible {
                nearest: impossible.nearest,
                multipliers,
            });
        }
        region => region?,
    };
    let demands: Vec<_> = (0..prices.len())
        .map(|slot| SlotDemand::of(terms, slot))
        .collect();
    let weights: Vec<_> = tender.weights().into_iter().map(|it| it as f64).collect();
    let projection = region.project(&demands, prices, &weights)?;
    Ok(TenderSolution::Projected {
        prices: rates(&projection.prices)?,
        multipliers: whole(&projection.multipliers, 1e6),
    })
}

/// Scales the multipliers to whole numbers, and leaves out those so small that they are only the
/// solver's noise.
fn whole(multipliers: &[f64], scale: f64) -> BTreeMap<u32, u64> {
    let scaled = (0..)
        .zip(multipliers)
        .map(|(at, it)| (at, (it * scale).round() as u64));
    scaled.filter(|(_, it)| *it >= 100).collect()
}

fn floats(prices: &[Vec<Rate>]) -> SupplierTable {
    prices
        .iter()
        .map(|row| row.iter().copied().map(Rate::to_f64).collect())
        .collect()
}

fn rates(prices: &SupplierTable) -> Result<Vec<Vec<Rate>>> {
    let rows = prices
        .iter()
        .map(|row| row.iter().copied().map(Rate::from_f64).collect());
    rows.collect::<Option<_>>()
        .context("a price is too large: check the units of `beta` and the costs")
}
