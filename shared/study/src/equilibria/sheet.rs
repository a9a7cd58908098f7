//! The text, tables and charts of the study of equilibria.

use wattcommons_feedback::{amount, count};
use wattcommons_protocol::MarketStatus;
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::{EquilibriaStudy, FoundBy, FoundEquilibrium, HomeBillSpread};
use crate::{Spread, price_of_anarchy};

/// With at most this many homes, the table of equilibria has a column for each home's bill.
const FEW_HOMES: usize = 4;
const FEW_ROWS: usize = 20;

type EquilibriumRow<'a> = (usize, &'a FoundEquilibrium);

impl EquilibriaStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["equilibria", "homes", "bills"];

    pub fn sheet(&self) -> Sheet {
        let title = format!(
            "{}: equilibria of the best-response game under {}",
            self.date,
            self.billing.name()
        );
        let mut sheet = Sheet::new(&self.community, title);
        let rows: Vec<EquilibriumRow> = (1..).zip(&self.equilibria).collect();
        let table = Table::new("equilibria", "", &rows).count("number", "No.", |it| it.0);
        let table = match self.profiles {
            Some(profiles) => self.listed(&mut sheet, table, profiles),
            None => self.played(&mut sheet, table),
        };
        let mut table = table.number("cost", "Cost", 2, |it| it.1.cost).number(
            "social_cost",
            "With own costs",
            2,
            |it| it.1.social_cost,
        );
        if rows.iter().all(|it| it.1.cost == it.1.social_cost) {
            table = table.csv_only();
        }
        let anarchy = self.profiles.map_or("Anarchy at most", |_| "Anarchy");
        table = table
            .number("price_of_anarchy", anarchy, 5, |it| it.1.price_of_anarchy)
            .number("potential", "Potential", 2, |it| it.1.potential)
            .number("feeder_excess_kw", "Past feeder, kW", 2, |it| {
                it.1.feeder_excess_kw
            });
        if self.keeps_feeder() {
            table = table.csv_only();
        }
        if self.households.len() <= FEW_HOMES {
            for (at, home) in self.households.iter().enumerate() {
                let heading = format!("Bill of {}", home.id);
                table = table.number(format!("bill_{}", home.id), heading, 2, |it| it.1.bills[at]);
            }
        }
        if let Some(spread) = self.social_cost {
            sheet.paragraph(self.summary(spread));
            self.add_charts(&mut sheet);
        }
        sheet.table(table.at_most(FEW_ROWS));
        self.add_homes(&mut sheet, &rows);
        sheet
    }

    fn keeps_feeder(&self) -> bool {
        self.equilibria.iter().all(FoundEquilibrium::keeps_feeder)
    }

    fn listed<'a, 'b>(
        &self,
        sheet: &mut Sheet,
        table: Table<'a, EquilibriumRow<'b>>,
        profiles: usize,
    ) -> Table<'a, EquilibriumRow<'b>> {
        let found = match (self.least_cost, self.count) {
            (None, _) => "None keeps the feeder limit.".into(),
            (_, 0) => "None is an equilibrium.".into(),
            (_, all) if all > self.equilibria.len() => {
                format!(
                    "Equilibria: {all}, of which the cheapest {} are listed.",
                    self.equilibria.len()
                )
            }
            (_, all) => format!("Equilibria: {all}."),
        };
        sheet.paragraph(format!(
            "Every combination of the homes' plans was tried, {profiles} in all. {found} The market can end at a rest point. At a Nash equilibrium no home can lower its bill and own costs by more than epsilon. Amounts are in {}.",
            self.currency
        ));
        let kinds = |it: &EquilibriumRow| match it.1.how {
            FoundBy::Listed {
                rest_point, nash, ..
            } => Some((rest_point, nash)),
            FoundBy::Played { .. } => None,
        };
        table
            .flag("rest_point", "Rest point", |it| kinds(it).map(|it| it.0))
            .flag("nash", "Nash", |it| kinds(it).map(|it| it.1))
    }

    fn played<'a, 'b>(
        &self,
        sheet: &mut Sheet,
        table: Table<'a, EquilibriumRow<'b>>,
    ) -> Table<'a, EquilibriumRow<'b>> {
        let play = |it: &FoundEquilibrium| match it.how {
            FoundBy::Played {
                seed,
                status,
                rounds,
            } => Some((seed, status, rounds)),
            FoundBy::Listed { .. } => None,
        };
        let plays = || self.equilibria.iter().filter_map(play);
        let mut rounds: Vec<u32> = plays().map(|it| it.2).collect();
        rounds.sort_unstable();
        let ranked = |rank: usize| rounds.get(rank).copied().unwrap_or(0);
        let short = match plays()
            .filter(|it| it.1 != MarketStatus::Equilibrium)
            .count()
        {
            0 => String::new(),
            games => {
                format!(" {games} stopped short of a proven rest point, and count as they stood.")
            }
        };
        sheet.paragraph(format!(
            "The game was played in {}, which took {} to {} rounds, with a median of {}, and ended in {}.{short} Amounts are in {}.",
            count(self.equilibria.len(), "order"),
            ranked(0),
            rounds.last().unwrap_or(&0),
            f64::from(ranked(rounds.len().saturating_sub(1) / 2) + ranked(rounds.len() / 2)) / 2.0,
            count(self.count, "different plan"),
            self.currency
        ));
        table
            .count("seed", "Seed", |it| play(it.1).map(|it| it.0))
            .figure("status", "Status", |it| {
                play(it.1).map_or(String::new(), |it| it.1.to_string())
            })
            .count("rounds", "Rounds", |it| play(it.1).map(|it| it.2))
    }

    fn summary(&self, spread: Spread) -> String {
        let [least, most, mean] = [spread.least, spread.most, spread.mean].map(amount);
        let ratios =
            [spread.least, spread.most].map(|cost| price_of_anarchy(cost, self.least_cost));
        let ratios = ratios.map(|it| it.filter(|_| self.keeps_feeder()));
        let against = match (self.least_cost.map(amount), ratios, self.profiles) {
            (Some(cost), [Some(low), Some(high)], Some(_)) => format!(
                " The optimum costs {cost}, so the price of anarchy is from {low:.5} to {high:.5}."
            ),
            (Some(cost), [Some(low), Some(high)], None) => format!(
                " No plan costs less than {cost}, so the price of anarchy is at most {low:.5} for the best order and {high:.5} for the worst."
            ),
            _ => String::new(),
        };
        format!(
            "Counting any own costs of the homes, the equilibria cost from {least} to {most}: {mean} on average, with a standard deviation of {:.3}.{against}",
            spread.deviation
        )
    }

    fn widest_first(&self) -> Vec<&HomeBillSpread> {
        let mut homes: Vec<&HomeBillSpread> = self.households.iter().collect();
        homes.sort_by(|a, b| range(b).total_cmp(&range(a)));
        homes
    }

    fn add_charts(&self, sheet: &mut Sheet) {
        let (homes, numbers) = (self.widest_first(), 1..=self.equilibria.len());
        let mut costs: Vec<f64> = self.equilibria.iter().map(|it| it.social_cost).collect();
        costs.sort_by(f64::total_cmp);
        let ranks = XAxis::numbers(
            "Equilibria, cheapest first",
            numbers.clone().map(|it| it as f64),
        );
        let least = self.profiles.map_or("Lower bound", |_| "Optimum");
        sheet.chart(
            Chart::lines("Cost of each equilibrium", &self.currency, ranks)
                .series("Equilibrium", costs)
                .series(least, numbers.map(|_| self.least_cost))
                .without_zero(),
        );
        let widest = || homes.iter().take(10);
        let ids = widest().map(|it| it.id.as_str());
        sheet.chart(
            Chart::bars("Highest bill less lowest", &self.currency, ids)
                .series("Range", widest().map(|it| range(it))),
        );
    }

    fn add_homes(&self, sheet: &mut Sheet, rows: &[EquilibriumRow]) {
        let homes = self.widest_first();
        sheet.table(
            Table::new("homes", "Each home's bill, the widest range first", &homes)
                .text("household", "Home", |it| it.id.as_str())
                .number("least", "Lowest", 4, |it| it.bill.map(|it| it.least))
                .number("mean", "Mean", 4, |it| it.bill.map(|it| it.mean))
                .number("most", "Highest", 4, |it| it.bill.map(|it| it.most))
                .number("deviation", "Deviation", 4, |it| {
                    it.bill.map(|it| it.deviation)
                })
                .at_most(10),
        );
        let bills = rows.iter().flat_map(|(number, found)| {
            let each = self.households.iter().zip(&found.bills);
            each.map(move |(home, bill)| (*number, home.id.as_str(), *bill))
        });
        sheet.data(
            Table::new("bills", "", &bills.collect::<Vec<_>>())
                .count("number", "", |it| it.0)
                .text("household", "", |it| it.1)
                .number("bill", "", 6, |it| it.2),
        );
    }
}

/// A home's highest bill less its lowest.
fn range(home: &HomeBillSpread) -> f64 {
    home.bill.map_or(0.0, |bill| bill.most - bill.least)
}
