//! The text, tables and charts of the suppliers' study.

use wattcommons_model::tender::TenderDesign;
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::{DesignRun, RoundTotals, SuppliersStudy};

/// The most suppliers that one chart shows, because more lines cannot be told apart.
const MOST_LINES: usize = 8;
const MOST_UNMET: usize = 10;

impl SuppliersStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["rounds", "designs", "suppliers", "slots"];

    pub fn sheet(&self) -> Sheet {
        let when = self.at.clone().unwrap_or_else(|| self.date.to_string());
        let mut sheet = Sheet::new(&self.community, format!("{when}: competing suppliers"));
        if let Some(warning) = self.unfinished() {
            sheet.paragraph(warning);
        }
        if !self.unmet.is_empty() {
            let worst = self.unmet.iter().take(MOST_UNMET);
            let worst: Vec<_> = worst.map(ToString::to_string).collect();
            sheet.paragraph(format!(
                "The limits cannot be met, so a tender would fail, and the figures below are without limits. The nearest sales break {}.",
                worst.join("; ")
            ));
        }
        let best = format!("{:.4} {}", self.optimum, self.currency);
        let ratio = match self.at {
            None => format!("the best that any prices give, {best}, over a design's own"),
            Some(_) => format!(
                "what the day's best prices give in this slot, {best}, over a design's own. It can be below 1 where a ramp makes this slot give way to another"
            ),
        };
        sheet.table(self.designs_table()).paragraph(format!(
            "The social profit is that of homes and suppliers together. The price of anarchy is {ratio}. The public leader is {}.",
            self.leader
        ));
        let last = self
            .designs
            .iter()
            .map(|run| run.rounds.len())
            .max()
            .unwrap_or(1);
        let mut anarchy = Chart::lines(
            "Price of anarchy, less 1",
            "parts in a million",
            rounds(last),
        );
        for run in &self.designs {
            let held = run
                .rounds
                .iter()
                .chain(std::iter::repeat(run.result()))
                .take(last);
            anarchy = anarchy.series(
                run.design.to_string(),
                held.map(|it| Some((it.price_of_anarchy? - 1.0) * 1e6)),
            );
        }
        sheet.chart(anarchy).heading("Suppliers");
        self.show_suppliers(&mut sheet);
        sheet.heading("Round by round");
        self.show_rounds(&mut sheet);
        self.show_slots(&mut sheet);
        sheet
    }

    /// Returns a warning if the `--rounds` limit stopped a design while its prices were still
    /// moving.
    pub fn unfinished(&self) -> Option<String> {
        let moving = || self.designs.iter().filter(|run| !run.at_rest);
        let rounds = moving().next()?.result().round;
        let names: Vec<_> = moving().map(|run| run.design.to_string()).collect();
        Some(format!(
            "Warning: the study stopped at --rounds {rounds}, while the {} prices were still moving. Their figures are not final: raise --rounds.",
            names.join(" and ")
        ))
    }

    fn designs_table(&self) -> Table<'_, DesignRun> {
        let money = |name: &str| format!("{name}, {}", self.currency);
        Table::new("designs", "", &self.designs)
            .text("design", "Design", |it| it.design.to_string())
            .count("rounds", "Rounds", |it| it.result().round)
            .number("cost", money("Homes pay"), 4, |it| it.result().totals.cost)
            .number("homes_profit", "", 4, |it| it.result().totals.users_profit)
            .csv_only()
            .number("suppliers_profit", "Suppliers' profit", 4, |it| {
                it.result().totals.profits.iter().sum::<f64>()
            })
            .number("social_profit", "Social profit", 5, |it| {
                it.result().totals.social_profit
            })
            .number("price_of_anarchy", "Price of anarchy", 6, |it| {
                it.result().price_of_anarchy
            })
    }

    fn show_suppliers(&self, sheet: &mut Sheet) {
        let rows = self.each_supplier();
        let limits = |(run, supplier): &(&DesignRun, usize)| {
            let own = run
                .binding
                .iter()
                .filter(|it| it.supplier == self.suppliers[*supplier]);
            let own: Vec<_> = own.map(|it| format!("{} {}", it.limit, it.slots)).collect();
            own.join(", ")
        };
        sheet.table(
            Table::new("suppliers", "", &rows)
                .text("design", "Design", |(run, _)| run.design.to_string())
                .text("supplier", "Supplier", |(_, at)| {
                    self.suppliers[*at].to_string()
                })
                .text("binding", "Slots at a limit", limits)
                .number("price", "Mean price", 5, |(run, at)| {
                    run.result().totals.prices[*at]
                })
                .number("sales_kwh", "kWh", 3, |(run, at)| {
                    run.result().totals.sales_kwh[*at]
                })
                .number("profit", "Profit", 4, |(run, at)| {
                    run.result().totals.profits[*at]
                })
                .number("gain_by_moving", "Gain", 4, |(run, at)| {
                    run.gains_by_moving[*at]
                }),
        );
        sheet.paragraph(
            "Gain is what a supplier could add to its whole day's profit by changing only its own prices, within its own \
             limits. Where it is above zero, the prices are no equilibrium.",
        );
    }

    fn show_rounds(&self, sheet: &mut Sheet) {
        let moving = || {
            self.designs
                .iter()
                .filter(|run| run.design != TenderDesign::Nash)
        };
        let rows: Vec<(&DesignRun, &RoundTotals)> = moving()
            .flat_map(|run| run.rounds.iter().map(move |it| (run, it)))
            .collect();
        let table = |name, caption, rows| {
            let mut table = Table::<(&DesignRun, &RoundTotals)>::new(name, caption, rows)
                .text("design", "Design", |(run, _)| run.design.to_string())
                .count("round", "Round", |(_, it)| it.round);
            for (at, id) in self.suppliers.iter().enumerate() {
                table = table
                    .number(format!("price_{id}"), id.to_string(), 5, move |(_, it)| {
                        it.totals.prices[at]
                    })
                    .number(format!("profit_{id}"), "", 4, move |(_, it)| {
                        it.totals.profits[at]
                    })
                    .csv_only();
            }
            table
                .number("homes_profit", "Homes' profit", 4, |(_, it)| {
                    it.totals.users_profit
                })
                .number("price_of_anarchy", "Price of anarchy", 6, |(_, it)| {
                    it.price_of_anarchy
                })
        };
        let is_shown = |(run, it): &(&DesignRun, &RoundTotals)| {
            it.round == 0 || it.round.is_power_of_two() || it.round == run.result().round
        };
        let some: Vec<_> = rows.iter().copied().filter(is_shown).collect();
        let caption =
            "Mean prices in some rounds, from the Nash prices on. The CSV has every round.";
        sheet
            .table(table("some-rounds", caption, &some))
            .data(table("rounds", "", &rows));
        for run in moving() {
            let (design, across) = (run.design, || rounds(run.rounds.len()));
            let prices = Chart::lines(
                format!("Mean prices, {design}"),
                self.price_unit(),
                across(),
            );
            let profits = Chart::lines(format!("Profits, {design}"), &self.currency, across());
            let totals = || run.rounds.iter().map(|it| &it.totals);
            sheet.chart(
                self.lines(prices, |at| totals().map(|it| it.prices[at]).collect())
                    .without_zero(),
            );
            sheet.chart(
                self.lines(profits, |at| {
                    totals().map(|it| Some(it.profits[at])).collect()
                })
                .without_zero(),
            );
        }
    }

    fn show_slots(&self, sheet: &mut Sheet) {
        for run in &self.designs {
            let (design, across) = (run.design, || {
                XAxis::slots(self.day.time_zone(), self.day.stamps())
            });
            let prices = Chart::lines(
                format!("Prices through the day, {design}"),
                self.price_unit(),
                across(),
            );
            let sales = Chart::lines(format!("Sales through the day, {design}"), "kW", across());
            let kw = |kwh: &f64| Some(kwh / self.day.slot_hours());
            sheet.chart(
                self.lines(prices, |at| {
                    run.prices[at].iter().copied().map(Some).collect()
                })
                .without_zero(),
            );
            sheet.chart(self.lines(sales, |at| run.sales_kwh[at].iter().map(kw).collect()));
        }
        let slots = |(run, at)| (0..self.slots.len()).map(move |slot| (run, at, slot));
        let rows: Vec<(&DesignRun, usize, usize)> =
            self.each_supplier().into_iter().flat_map(slots).collect();
        sheet.data(
            Table::new("slots", "", &rows)
                .text("design", "", |(run, ..)| run.design.to_string())
                .text("supplier", "", |(_, at, _)| self.suppliers[*at].to_string())
                .text("timestamp", "", |(.., slot)| self.slots[*slot].clone())
                .number("price", "", 6, |(run, at, slot)| run.prices[*at][*slot])
                .number("sales_kwh", "", 3, |(run, at, slot)| {
                    run.sales_kwh[*at][*slot]
                })
                .number("coefficient", "", 6, |(run, at, slot)| {
                    run.coefficients.get(*at).and_then(|it| it[*slot])
                }),
        );
    }

    fn each_supplier(&self) -> Vec<(&DesignRun, usize)> {
        let suppliers = |run| (0..self.suppliers.len()).map(move |at| (run, at));
        self.designs.iter().flat_map(suppliers).collect()
    }

    fn lines(&self, chart: Chart, values: impl Fn(usize) -> Vec<Option<f64>>) -> Chart {
        let suppliers = self.suppliers.iter().enumerate().take(MOST_LINES);
        suppliers.fold(chart, |chart, (at, id)| {
            chart.series(id.to_string(), values(at))
        })
    }

    fn price_unit(&self) -> String {
        format!("{}/kWh", self.currency)
    }
}

impl DesignRun {
    fn result(&self) -> &RoundTotals {
        &self.rounds[self.rounds.len() - 1]
    }
}

fn rounds(count: usize) -> XAxis {
    XAxis::numbers("Round", (0..count).map(|round| round as f64))
}
