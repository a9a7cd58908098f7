//! The text, tables and charts of the comparison of designs.

mod sharing;

use wattcommons_feedback::{amount, count};
use wattcommons_model::Billing;
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::DesignStudy;
use crate::central::{MOST_DEVICE_SLOTS, StopReason};
use crate::comparison::{DesignFigures, DesignRow, OptimumSummary};
use crate::designs::ComparedDesign;

/// Turns a function of a design's `DesignFigures` into a table column, whose cell is empty for a design
/// with no result.
fn of<N>(cell: impl Fn(&DesignFigures) -> Option<N>) -> impl Fn(&&DesignRow) -> Option<N> {
    move |row| cell(row.result.as_ref()?)
}

impl DesignStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["designs", "homes", "load"];

    pub fn sheet(&self) -> Sheet {
        let title = format!("{}: market designs compared", self.date);
        let mut sheet = Sheet::new(&self.community, title);
        if let Some(in_force) = self.sharing {
            self.add_sharing(&mut sheet, in_force);
        } else {
            self.add_markets(&mut sheet);
        }

        sheet.heading("What each home discloses");
        sheet.paragraph("Without a market, a home discloses nothing but its meter readings. In every market, the operator and the journal also learn its baseline and its final plan. Beyond that:");
        let mut said = self.ran().iter().map(|it| it.design).collect::<Vec<_>>();
        said.retain(|it| it.mechanism().is_some() || *it == ComparedDesign::Central);
        said.dedup_by_key(|it| it.disclosure());
        for design in said {
            sheet.paragraph(format!("{} – {}.", design.family(), design.disclosure()));
        }
        self.add_data(&mut sheet);
        sheet
    }

    fn add_markets(&self, sheet: &mut Sheet) {
        sheet.paragraph(format!(
            "The community has {}. Under each design, every home follows its plan and agrees to what it discloses. Amounts are in {}. The price of anarchy is a design's cost, with the homes' own costs, over that of the best plan known. \"At most\" is over the proven bound.",
            count(self.households.len(), "home"),
            self.currency
        ));
        self.add_outcomes(sheet);
        let fallback = "comes from a local search";
        sheet.paragraph(search(&self.optimum, self.improvement(), fallback));
        self.add_charts(sheet);

        sheet.heading("Effort, winners and losers");
        sheet.paragraph(format!(
            "A home wins or loses against the baseline billed by {}, counting its bill and its own costs. Messages are the questions to homes and their answers, without the certificate's.",
            self.billing.name()
        ));
        sheet.table(effort(names(Table::new("", "", &self.ran()))));
        if let Some(homes) = self.results().find_map(|it| it.1.opted_out) {
            sheet.paragraph(format!(
                "Under one-shot, {} of {} opted out for the flat price. No home departs from its plan here, so only a declaration that differs from it is penalised: `study penalties` measures forecast errors.",
                homes,
                count(self.households.len(), "home")
            ));
        }
    }

    fn results(&self) -> impl Iterator<Item = (&DesignRow, &DesignFigures)> + Clone {
        let rows = self.designs.iter();
        rows.filter_map(|row| Some((row, row.result.as_ref()?)))
    }

    fn ran(&self) -> Vec<&DesignRow> {
        self.results().map(|it| it.0).collect()
    }

    /// Returns how much the central planner saved against the design that it started from, if both
    /// keep within the feeder's limit.
    fn improvement(&self) -> Option<f64> {
        let mut kept = self.results().filter(|it| it.1.measures.keeps_feeder());
        let (_, start) = kept.find(|it| it.0.name == self.optimum.started_from)?;
        Some(start.measures.social_cost - self.optimum.social_cost?)
    }

    fn add_outcomes(&self, sheet: &mut Sheet) {
        let has_own_costs = self.results().any(|it| it.1.measures.own_costs != 0.0);
        let (ran, lacking): (Vec<_>, Vec<_>) =
            self.designs.iter().partition(|it| it.result.is_some());
        let table = names(Table::new("", "", &ran));
        let table = costs_and_peak(table, has_own_costs, self.feeder_kw.is_some());
        sheet.table(match self.sharing {
            Some(_) => sharing::outcomes(table),
            None => efficiency(table),
        });
        if !lacking.is_empty() {
            sheet.table(reasons(names(Table::new("", "", &lacking))));
        }
        if let Some(kw) = self.feeder_kw {
            let effect = match self.sharing {
                Some(_) => "Keeping it can cost a home more than being alone",
                None => {
                    "A plan that passes it has no price of anarchy, and keeping it can cost more than the baseline"
                }
            };
            sheet.paragraph(format!("The feeder carries {kw} kW. {effect}."));
        }
    }

    fn add_charts(&self, sheet: &mut Sheet) {
        let bars =
            |title: &str, unit: &str| Chart::bars(title, unit, self.results().map(|it| &it.0.name));
        let figures = || self.results().map(|it| it.1);
        let before = figures().next().map_or(0.0, |it| it.measures.social_cost);
        let saved = figures().map(|it| before - it.measures.social_cost);
        let title = match self.sharing {
            Some(_) => "Saved against each home alone on its own controls",
            None => "Saved against the baseline",
        };
        sheet.chart(bars(title, &self.currency).series("Saved", saved));
        let peaks = figures().map(|it| it.measures.peak_kw);
        sheet.chart(bars("Peak", "kW").series("Peak", peaks));

        let load = |title: &str, shown: &dyn Fn(ComparedDesign) -> bool| {
            let chart = Chart::lines(
                title,
                "kW",
                XAxis::slots(self.day.time_zone(), self.day.stamps()),
            );
            let rows = self.results().filter(|it| shown(it.0.design));
            let chart = rows.fold(chart, |chart, (row, figures)| {
                chart.series(&row.name, figures.measures.load_kw.iter().copied())
            });
            match self.feeder_kw {
                Some(kw) => chart.series("Feeder limit", vec![kw; self.slots.len()]),
                None => chart,
            }
        };
        let is_market = |design: ComparedDesign| design.mechanism().is_some();
        // A design is left out of the charts if its load is that of another, or nearly so. Every key
        // and price plans for the same cost.
        let twin = |design| match design {
            ComparedDesign::Market { billing, .. } => billing == Billing::PtcFixed,
            ComparedDesign::Sharing(it) => {
                (self.sharing).is_some_and(|own| (own.key, own.price) != (it.key, it.price))
            }
            other => other == ComparedDesign::SharingUnplanned,
        };
        sheet.chart(load("Load without a market", &|it| {
            !is_market(it) && !twin(it)
        }));
        sheet.chart(load("Load under each market", &|it| {
            is_market(it) && !twin(it)
        }));
    }

    fn add_data(&self, sheet: &mut Sheet) {
        let all = Vec::from_iter(&self.designs);
        let designs = names(Table::new("designs", "", &all));
        let designs = effort(efficiency(costs_and_peak(designs, true, true)))
            .count("opted_out", "", of(|it| it.opted_out))
            .text("discloses", "", |it| it.discloses);
        sheet.data(match self.sharing {
            Some(_) => sharing::data(reasons(designs)),
            None => reasons(designs),
        });
        let homes = self.results().flat_map(|(row, figures)| {
            (0..self.households.len()).map(move |at| (row, &figures.stakes, at))
        });
        sheet.data(
            Table::new("homes", "", &homes.collect::<Vec<_>>())
                .text("design", "", |it| it.0.name.as_str())
                .text("household", "", |it| self.households[it.2].as_str())
                .number("bill", "", 6, |it| it.1.bills[it.2])
                .number("gain", "", 6, |it| it.1.gains[it.2]),
        );
        let slots: Vec<_> = self.slots.iter().enumerate().collect();
        let table = Table::new("load", "", &slots).text("timestamp", "", |it| it.1);
        sheet.data(self.results().fold(table, |table, (row, figures)| {
            let key = format!("{} kW", row.name);
            table.number(key, "", 3, |it| figures.measures.load_kw[it.0])
        }));
    }
}

fn names<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    table.text("design", "Design", |it| it.name.as_str())
}

fn reasons<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    table.text("reason", "Why no result", |it| {
        it.reason.clone().unwrap_or_default()
    })
}

fn costs_and_peak<'a, 'b>(
    table: Table<'a, &'b DesignRow>,
    own_costs: bool,
    feeder: bool,
) -> Table<'a, &'b DesignRow> {
    let mut table = table.number("cost", "Cost", 2, of(|it| Some(it.measures.cost)));
    if own_costs {
        table = table.number(
            "own_costs",
            "Own costs",
            2,
            of(|it| Some(it.measures.own_costs)),
        );
    }
    table = table.number("peak_kw", "Peak kW", 1, of(|it| Some(it.measures.peak_kw)));
    if feeder {
        let excess = of(|it| it.measures.feeder_excess_kw);
        table = table.number("feeder_excess_kw", "Past feeder", 2, excess);
    }
    table
}

fn efficiency<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    table
        .number(
            "peak_to_average",
            "Peak/mean",
            2,
            of(|it| it.measures.peak_to_average),
        )
        .number(
            "energy_kwh",
            "Net kWh",
            1,
            of(|it| Some(it.measures.energy_kwh)),
        )
        .number(
            "price_of_anarchy",
            "Anarchy",
            4,
            of(|it| it.price_of_anarchy),
        )
        .number(
            "price_of_anarchy_at_most",
            "At most",
            4,
            of(|it| it.price_of_anarchy_at_most),
        )
}

fn effort<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    let status = of(|it| it.status.map(|status| status.to_string()));
    table
        .text("status", "Status", |it| status(it).unwrap_or_default())
        .count("rounds", "Rounds", of(|it| it.rounds))
        .count("messages", "Messages", of(|it| it.messages))
        .count("winners", "Win", of(|it| Some(it.stakes.winners)))
        .count("losers", "Lose", of(|it| Some(it.stakes.losers)))
        .number(
            "largest_gain",
            "Most won",
            2,
            of(|it| Some(it.stakes.largest_gain)),
        )
        .number(
            "largest_loss",
            "Most lost",
            2,
            of(|it| Some(it.stakes.largest_loss)),
        )
}

/// How the search for the optimum ended. `fallback` says what the central plan is without HiGHS.
fn search(optimum: &OptimumSummary, improvement: Option<f64>, fallback: &str) -> String {
    let solver = match optimum.stop {
        StopReason::Solved => "HiGHS solved the central problem.".into(),
        StopReason::TimeLimit => format!(
            "HiGHS stopped at its limit of {} s, so the central plan is the best known, and may not be the best. --time-limit gives it longer.",
            optimum.time_limit_seconds
        ),
        StopReason::Infeasible => "HiGHS proved that no plans keep the feeder limit.".into(),
        StopReason::TooLarge => format!(
            "The homes have more than {MOST_DEVICE_SLOTS} slots of flexible devices, so HiGHS was not tried. The central plan {fallback}."
        ),
        StopReason::Failed => format!("HiGHS failed, so the central plan {fallback}."),
        StopReason::NotModelled => "HiGHS was not tried on these terms of sharing.".into(),
    };
    let from = &optimum.started_from;
    let solver = match improvement.filter(|_| optimum.stop != StopReason::NotModelled) {
        Some(saved) if saved < 0.005 => {
            format!("{solver} The search began with the plans of {from}, and saved less than 0.01.")
        }
        Some(saved) => format!(
            "{solver} The search began with the plans of {from}, and saved {}.",
            amount(saved)
        ),
        None => solver,
    };
    let Some((bound, gap)) = optimum.lower_bound.zip(optimum.gap) else {
        return solver;
    };
    let source = match optimum.solver_bound {
        Some(own) if optimum.certificate_bound.is_some_and(|it| it > own) => {
            format!("a certificate (HiGHS proved {})", amount(own))
        }
        Some(_) => "HiGHS".into(),
        None => "a certificate".into(),
    };
    let tangents = match optimum.approximation_error {
        0.0 => String::new(),
        error => format!(
            " The solver's tangents understate a cost by at most {error:.4}; the costs shown are exact."
        ),
    };
    format!(
        "{solver} Counting any own costs, no plan costs less than {}, by {source}: a gap of {:.3}%.{tangents}",
        amount(bound),
        100.0 * gap
    )
}
