//! Chooses the prices of each probe for the lower bound. The choice depends only on the journal, so
//! a restart makes the same one.

use wattcommons_market::Game;
use wattcommons_model::{ProbeReport, Rate, Wh};
use wattcommons_search::certificate::BoundSearch;

#[derive(Default)]
pub struct Certifier {
    search: Option<BoundSearch>,
    /// The search for proof that an overload is unavoidable, if the feeder is overloaded. It
    /// chooses the probes after the first, until it is done.
    overload: Option<BoundSearch>,
    taken: usize,
}

impl Certifier {
    /// Returns the prices of the next probe, or `None` when another probe would not raise a bound
    /// by much.
    pub fn next_prices(&mut self, game: &Game) -> Option<Vec<Rate>> {
        let terms = game.terms();
        let search = self.search.get_or_insert_with(|| {
            let active = game.players().iter().filter(|player| player.is_active());
            let standing: Vec<&[Wh]> = active.map(|player| &player.standing.load[..]).collect();
            let fixed = game.fixed_load();
            let overload = || BoundSearch::of_overload(terms, &fixed, &standing);
            self.overload = (game.is_overloaded() && terms.sharing().is_none()).then(overload);
            BoundSearch::new(terms, &fixed, &standing)
        });
        for (number, probe) in game.probes().iter().enumerate().skip(self.taken) {
            let reports: Vec<ProbeReport> = probe
                .reports
                .iter()
                .map(|report| ProbeReport {
                    least: report.least,
                    load: report.load.clone(),
                })
                .collect();
            let overload = self
                .overload
                .as_mut()
                .filter(|it| it.next_prices().is_some());
            let asker = overload.filter(|_| number > 0).unwrap_or(search);
            asker.take(&probe.prices, &reports);
        }
        self.taken = game.probes().len();
        let overload = self.overload.as_ref().filter(|_| self.taken > 0);
        overload.and_then(BoundSearch::next_prices).or_else(|| {
            let prices = search.next_prices();
            prices.filter(|prices| terms.tariff.least_net_cost(&terms.day, prices).is_some())
        })
    }
}
