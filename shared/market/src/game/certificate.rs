//! The certificate: a lower bound on the cost of every plan. For any prices, the homes' least costs
//! and the tariff's least net cost add up to such a bound.

use jiff::Timestamp;
use wattcommons_model::{Exact, Money, Overflow, Rate, Wh, add_load, worth};
use wattcommons_protocol::LeastCostReport;

use super::{Game, GamePhase};
use crate::RuleFault;

/// One price vector and the homes' reports on it.
#[derive(Clone, Debug)]
pub struct Probe {
    pub prices: Vec<Rate>,
    /// The reports of the active homes, in order of id. The list is shorter than `asked` if a home
    /// did not report.
    pub reports: Vec<LeastCostReport>,
    asked: usize,
    /// The summed load of the homes that are not asked.
    pub(super) fixed: Vec<Wh>,
    /// The rest of the bound: the tariff's least net cost, plus the worth of `fixed` at these
    /// prices. It may be `None` for prices that test an overload.
    rest: Option<Exact>,
}

impl Game {
    pub fn probes(&self) -> &[Probe] {
        &self.probes
    }

    /// The summed load of the homes that are not asked.
    pub fn fixed_load(&self) -> Vec<Wh> {
        let mut load = vec![Wh(0); self.total.len()];
        for player in self.players.iter().filter(|player| !player.is_active()) {
            add_load(&mut load, &player.standing.load);
        }
        load
    }

    /// Whether another probe may start. A probe that lacks a report proves nothing, so none follows
    /// it. No probe is held if any home withholds its responses, since a report would disclose one.
    pub fn may_probe(&self, now: Timestamp) -> bool {
        self.status(now).is_some()
            && !self.is_late(now)
            && self.withheld() == 0
            && self.terms().sharing().is_none_or(|it| it.has_bound())
            && self.queue.current().is_none()
            && self.probes.len() < self.terms().market.max_probes as usize
            && self.probes.last().is_none_or(Probe::is_whole)
    }

    pub fn lower_bound(&self) -> Option<Money> {
        let bound = |probe: &Probe| {
            probe
                .reports
                .iter()
                .try_fold(probe.rest.ok_or(Overflow)?, |sum, report| {
                    sum.plus(report.least.exact())
                })?
                .floor()
        };
        self.probes
            .iter()
            .filter(|probe| probe.is_whole())
            .filter_map(|probe| bound(probe).ok())
            .max()
    }

    /// Returns what a load costs at a probe's prices, with any fee on its imports.
    pub(super) fn probed_cost(&self, prices: &[Rate], load: &[Wh]) -> Result<Exact, Overflow> {
        match self.terms().sharing() {
            Some(sharing) => sharing.probed_cost(prices, load),
            None => worth(prices, load),
        }
    }

    pub(super) fn max_gain(&self) -> Option<Money> {
        let probe = self.probes.first().filter(|probe| probe.is_whole())?;
        probe
            .reports
            .iter()
            .try_fold(Money(0), |most, report| Some(most.max(report.max_gain?)))
    }

    pub(super) fn start_probe(&mut self, prices: &[Rate], at: Timestamp) -> Result<(), RuleFault> {
        let status = self.status(at).filter(|_| self.may_probe(at));
        let status =
            status.ok_or_else(|| RuleFault::out_of_turn("starts a probe when none is due"))?;
        let terms = self.terms();
        let (fits, fixed) = (prices.len() == terms.day.slots(), self.fixed_load());
        let floor = fits
            .then(|| terms.tariff.least_net_cost(&terms.day, prices))
            .flatten();
        let unasked = self.players.iter().filter(|player| !player.is_active());
        let unasked = || match terms.sharing() {
            Some(it) => Exact::sum(unasked.map(|home| it.probed_cost(prices, &home.standing.load))),
            None => worth(prices, &fixed),
        };
        let rest = floor.and_then(|floor| floor.plus(unasked().ok()?).ok());
        RuleFault::unless(rest.is_some() || (fits && self.is_overloaded()), || {
            "probes at prices that can give no bound".into()
        })?;

        let order: Vec<usize> = self.active().collect();
        let asked = order.len();
        self.probes.push(Probe {
            prices: prices.to_vec(),
            reports: Vec::new(),
            asked,
            fixed,
            rest,
        });
        self.phase = GamePhase::Probing {
            status,
            prices: prices.to_vec(),
        };
        self.queue.restart(order, asked, &self.total);
        Ok(())
    }
}

impl Probe {
    pub(super) fn is_whole(&self) -> bool {
        self.reports.len() == self.asked
    }
}
