//! Chooses the prices of each probe. It learns only from the journal, so a restart changes nothing.

use wattcommons_market::Game;
use wattcommons_model::{Rate, Wh};
use wattcommons_planner::Report;
use wattcommons_planner::certificate::Search;

#[derive(Default)]
pub struct Certifier {
    search: Option<Search>,
    taken: usize,
}

impl Certifier {
    /// `None` when another probe would not raise the bound by much.
    pub fn next_prices(&mut self, game: &Game) -> Option<Vec<Rate>> {
        let search = self.search.get_or_insert_with(|| {
            let active = game.players().iter().filter(|player| player.is_active());
            let standing: Vec<&[Wh]> = active.map(|player| &player.standing.load[..]).collect();
            Search::new(game.terms(), &game.fixed_load(), &standing)
        });
        for probe in &game.probes()[self.taken..] {
            let reports: Vec<Report> = probe
                .reports
                .iter()
                .map(|report| Report {
                    least: report.least,
                    load: report.load.clone(),
                })
                .collect();
            search.take(&probe.prices, &reports);
        }
        self.taken = game.probes().len();
        let terms = game.terms();
        search
            .next_prices()
            .filter(|prices| terms.tariff.least_net_cost(&terms.day, prices).is_some())
    }
}
