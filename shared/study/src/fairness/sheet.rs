//! The fairness study's text, tables and charts.

use wattcommons_feedback::{amount, count};
use wattcommons_protocol::MarketStatus;
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::{FairnessStudy, GroupFairness, HomeFairness};
use crate::Spread;

/// With at most this many homes, the charts have bars for each home. A larger group is drawn as
/// lines, and its table is cut to this length.
const FEW_HOMES: usize = 16;

type FairnessRow<'a> = (&'a GroupFairness, &'a HomeFairness);

impl FairnessStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["homes", "groups"];

    pub fn sheet(&self) -> Sheet {
        let title = format!("{}: how fair the bills are", self.date);
        let mut sheet = Sheet::new(&self.community, title);
        sheet.paragraph(format!(
            "A home's Shapley value is what it adds to the least cost, on average over the orders in which homes could join. The fairness index sums how far each home's share of the bills is from its share of those values: 0% is fairest. Amounts are in {}, and include the homes' own costs.",
            self.currency
        ));
        if self.feeder_ignored {
            sheet.paragraph("This study sets the feeder limit aside.");
        }
        let pts = |it: &GroupFairness| it.pts.as_ref()?.fairness_index;
        let (ptc, fixed) = (
            |it: &GroupFairness| it.ptc.fairness_index,
            |it: &GroupFairness| it.ptc_fixed.fairness_index,
        );
        sheet.table(
            Table::new("groups", "Fairness index", &self.groups)
                .text("group", "Group", |it| it.name.as_str())
                .count("homes", "Homes", |it| it.households.len())
                .number("least_cost", "Least cost", 2, |it| it.shapley.cost)
                .percent("pts", "pts", 2, pts)
                .percent("ptc", "ptc", 2, ptc)
                .percent("ptc_fixed", "ptc-fixed", 2, fixed)
                .count("could_gain", "Could gain by leaving ptc", |it| {
                    it.leavers().count()
                })
                .count("samples", "", |it| it.shapley.samples)
                .csv_only()
                .number("largest_gap", "", 6, |it| it.shapley.largest_gap)
                .csv_only(),
        );
        let percent = |index: fn(&GroupFairness) -> Option<f64>| {
            let each = self.groups.iter();
            each.map(move |it| index(it).map(|index| 100.0 * index))
        };
        let names = self.groups.iter().map(|it| &it.name);
        sheet.chart(
            Chart::bars("Fairness index", "%", names)
                .series("pts", percent(pts))
                .series("ptc", percent(ptc))
                .series("ptc-fixed", percent(fixed)),
        );
        for group in &self.groups {
            group.add(&mut sheet, &self.currency);
        }
        let rows: Vec<FairnessRow> = self.groups.iter().flat_map(GroupFairness::rows).collect();
        let all = Table::new("homes", "", &rows).text("group", "", |it| it.0.name.as_str());
        sheet.data(
            columns(all)
                .number("standard_error", "", 6, |it| it.1.standard_error)
                .number("most_error", "", 6, |it| it.1.most_error),
        );
        sheet
    }
}

impl GroupFairness {
    fn rows(&self) -> impl Iterator<Item = FairnessRow<'_>> {
        self.households.iter().map(move |home| (self, home))
    }

    fn leavers(&self) -> impl Iterator<Item = &HomeFairness> {
        self.households.iter().filter(|it| it.gain_by_leaving > 0.0)
    }

    fn add(&self, sheet: &mut Sheet, currency: &str) {
        sheet.heading(format!("Group: {}", self.name));
        let rows: Vec<FairnessRow> = self.rows().collect();
        let table = columns(Table::new("homes", "", &rows))
            .number("", "Error", 4, |it| it.1.standard_error.or(it.1.most_error));
        sheet.paragraph(self.method());
        let games = [("pts", self.pts.as_ref()), ("ptc", Some(&self.ptc))];
        for (name, rule) in games.iter().filter_map(|(name, it)| Some((name, (*it)?))) {
            if rule.status != MarketStatus::Equilibrium {
                let status = rule.status;
                sheet.paragraph(format!(
                    "The {name} game stopped as {status}, and counts as it stood."
                ));
            }
        }
        sheet.paragraph(self.equity() + " " + &self.leaving());
        self.add_charts(sheet, currency);
        sheet.table(table.at_most(FEW_HOMES));
    }

    fn method(&self) -> String {
        let shapley = &self.shapley;
        let coalitions = count(shapley.coalitions, "coalition");
        let (values, checked) = match shapley.samples {
            None => (
                format!(
                    "The values come from all {coalitions}. The error is the most that a value can be off in the worst case."
                ),
                "a coalition's cost",
            ),
            Some(samples) => {
                let errors = self.households.iter().filter_map(|it| it.standard_error);
                let noise = 100.0 * errors.sum::<f64>() / shapley.cost.abs().max(1e-6);
                (
                    format!(
                        "The values are sampled from {samples} orders of joining, and the error is one standard error. That noise can add up to about {noise:.2} points to an index: more --samples lower it."
                    ),
                    "along one of the orders, a coalition's cost",
                )
            }
        };
        let costs = match shapley.largest_gap {
            Some(0.0) => "Each cost that was checked is the least possible.".into(),
            Some(gap) => format!(
                "Costs come from a local search, and {checked} is proven within {gap:.4} of the least possible."
            ),
            None => "Costs come from a local search, and no bound on them was found.".into(),
        };
        format!("{values} {costs}")
    }

    fn equity(&self) -> String {
        let gaps = || self.households.iter().filter_map(|it| it.equity_gap);
        let moved = Spread::of(gaps()).filter(|it| it.least != 0.0 || it.most != 0.0);
        let Some(spread) = moved else {
            return "Fixed shares bill every home as its final share does.".into();
        };
        format!(
            "At the ptc rest point the homes import {:+.2}% against the baseline. Fixed shares then bill more than final shares would to {}, and less to {}: from {:+.2}% to {:+.2}%.",
            100.0 * self.energy_change.unwrap_or(0.0),
            count(gaps().filter(|gap| *gap > 0.0).count(), "home"),
            gaps().filter(|gap| *gap < 0.0).count(),
            100.0 * spread.least,
            100.0 * spread.most
        )
    }

    fn leaving(&self) -> String {
        let by_gain =
            |a: &&HomeFairness, b: &&HomeFairness| a.gain_by_leaving.total_cmp(&b.gain_by_leaving);
        match self.leavers().max_by(by_gain) {
            None => "No home was found to gain by leaving the ptc rest point.".into(),
            Some(most) => format!(
                "{} could gain by leaving the ptc rest point, so it is no Nash equilibrium. The most is {:.4} of the {} that {} bears.",
                count(self.leavers().count(), "home"),
                most.gain_by_leaving,
                amount(most.ptc),
                most.id
            ),
        }
    }

    fn add_charts(&self, sheet: &mut Sheet, currency: &str) {
        let mut homes: Vec<&HomeFairness> = self.households.iter().collect();
        homes.sort_by(|a, b| a.shapley.total_cmp(&b.shapley));
        let chart = |title: &str, unit: &str| match homes.len() {
            ..=FEW_HOMES => Chart::bars(title, unit, homes.iter().map(|it| it.id.as_str())),
            all => {
                let ranks = (1..=all).map(|rank| rank as f64);
                Chart::lines(
                    title,
                    unit,
                    XAxis::numbers("Homes, by Shapley value", ranks),
                )
            }
        };
        let each = || homes.iter();
        let mut above = chart("Bill above the Shapley value", currency);
        if self.pts.is_some() {
            above = above.series("pts", each().map(|it| Some(it.pts? - it.shapley)));
        }
        above = above.series("ptc", each().map(|it| it.ptc - it.shapley));
        if self.shapley.samples.is_some() {
            above = above
                .series("+1 standard error", each().map(|it| it.standard_error))
                .series(
                    "−1 standard error",
                    each().map(|it| Some(-it.standard_error?)),
                );
        }
        sheet.chart(above);
        let gaps = each().map(|it| Some(100.0 * it.equity_gap?));
        if gaps.clone().flatten().any(|gap| gap != 0.0) {
            sheet.chart(chart("Equity gap of fixed shares", "%").series("Gap", gaps));
        }
    }
}

fn columns<'a, 'b>(table: Table<'a, FairnessRow<'b>>) -> Table<'a, FairnessRow<'b>> {
    table
        .text("household", "Home", |it| it.1.id.as_str())
        .number("pts", "pts", 4, |it| it.1.pts)
        .number("ptc", "ptc", 4, |it| it.1.ptc)
        .number("ptc_fixed", "ptc-fixed", 4, |it| it.1.ptc_fixed)
        .percent("equity_gap", "Equity gap", 2, |it| it.1.equity_gap)
        .number("gain_by_leaving", "By leaving", 4, |it| {
            it.1.gain_by_leaving
        })
        .number("shapley", "Shapley", 4, |it| it.1.shapley)
}
