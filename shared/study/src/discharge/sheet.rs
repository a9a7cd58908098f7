//! The back-test's tables and charts.

use wattcommons_feedback::{count, span};
use wattcommons_model::discharge::Trigger;
use wattcommons_sheet::{Chart, Sheet, Table};

use super::results::{BacktestMonth, DischargeStudy, PairResult};

impl DischargeStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["pairs", "rates", "agents", "months"];

    pub fn sheet(&self) -> Sheet {
        let title = format!("{}: discharge back-test", span(self.first, self.last));
        let mut sheet = Sheet::new(&self.community, title);
        sheet.paragraph(self.method());
        self.add_pairs(&mut sheet);
        self.add_rates(&mut sheet);
        self.add_agents(&mut sheet);
        let months = self.months.iter();
        let rows = months.flat_map(|month| month.pairs.iter().map(move |pair| (month, pair)));
        let rows: Vec<_> = rows.collect();
        let table = Table::new("months", "", &rows).text("month", "Month", |it| it.0.month.clone());
        sheet.data(self.measures(table, |it| it.1));
        sheet
    }

    fn method(&self) -> String {
        let month = if self.out_of_sample {
            "the month before"
        } else {
            "the month itself"
        };
        let source = |given, derived: &str| match given {
            true => "the file's".to_owned(),
            false => format!("{derived} {month}"),
        };
        format!(
            "{} may sell {:.*} kWh a day in all, from {} to {}. They expect permissions at the rate of {month}. θ is {}, and π3's threshold is {}. {} of {} slots lack a price, a load or a forecast, and nothing is bought in them.",
            count(self.agents.len(), "agent"),
            usize::from(self.decimals()),
            self.agents.iter().map(|agent| agent.kwh).sum::<f64>(),
            self.window.from,
            self.window.to,
            source(self.theta_given, "the smoothed daily price profile of"),
            source(self.threshold_given, "the mean price of"),
            self.slots_lacking_data,
            self.slots
        )
    }

    fn add_pairs(&self, sheet: &mut Sheet) {
        let (pairs, currency) = (&self.pairs, &self.currency);
        sheet.heading("Each trigger with each selection");
        sheet.paragraph(
            "π1 (load) fires when the load is above its forecast, π2 (load-and-price) when the price is also at least θ, and π3 (price) when the price is at least the threshold. A (anyone) takes any offers, B (each-saves) those that each save money, and C (save-together) those that do so together.",
        );
        sheet.table(self.measures(Table::new("pairs", "", pairs), |it| it));
        sheet.paragraph(format!(
            "Money is in {currency}. The saving is the energy at real-time prices, less the payoffs. The agents planned on the expected payoffs and the expected rate of permissions an hour. The realised rate is how often the mean agent sold, and the last column is the share of offers that were taken."
        ));
        sheet.paragraph(format!(
            "The operator saves most under {}. The agents earn most under {}.",
            self.best(|it| it.saving),
            self.best(|it| it.payoffs),
        ));
        let bars = |title: &str, unit: &str| {
            Chart::bars(title, unit, pairs.iter().map(PairResult::symbol))
        };
        let each = |value: fn(&PairResult) -> f64| pairs.iter().map(value);
        sheet.chart(bars("The operator's saving", currency).series("Saving", each(|it| it.saving)));
        sheet.chart(
            bars("Permissions, expected and realised", "an hour")
                .series("Expected", each(|it| it.expected_per_hour))
                .series("Realised", each(|it| it.realised_per_hour)),
        );
    }

    fn add_rates(&self, sheet: &mut Sheet) {
        sheet.heading("Permissions an hour");
        sheet.paragraph("How often each trigger fired. A live contract takes such a rate as its permissions_per_hour.");
        let mut table =
            Table::new("rates", "", &self.months).text("month", "Month", |it| it.month.clone());
        let months = self.months.iter().map(|it| it.month.clone());
        let mut chart = Chart::bars("Permissions in each month", "an hour", months);
        for trigger in Trigger::ALL {
            let rate = |month: &BacktestMonth| {
                let pair = month.pairs.iter().find(|pair| pair.trigger == trigger);
                pair.map(|pair| pair.triggered_per_hour)
            };
            table = table.number(trigger.name(), trigger.symbol(), 2, rate);
            chart = chart.series(trigger.symbol(), self.months.iter().map(rate));
        }
        sheet.table(table.at_most(24)).chart(chart);
    }

    fn add_agents(&self, sheet: &mut Sheet) {
        sheet.heading("Each agent's payoff");
        let rows: Vec<_> = self.agents.iter().enumerate().collect();
        let caption = format!("In {}, before the cost of charging.", self.currency);
        let mut table = Table::new("agents", caption, &rows)
            .text("agent", "Agent", |(_, agent)| agent.name.clone())
            .number("kwh", "kWh", 1, |(_, agent)| agent.kwh);
        let decimals = self.decimals();
        for pair in &self.pairs {
            let key = format!("{}/{}", pair.trigger.name(), pair.selection.name());
            table = table.number(key, pair.symbol(), decimals, |it| pair.agents[it.0].payoff);
        }
        sheet.table(table.at_most(20));
    }

    fn measures<'a, T>(&self, table: Table<'a, T>, pair: fn(&T) -> &PairResult) -> Table<'a, T> {
        let decimals = self.decimals();
        table
            .text("pair", "Pair", |it| pair(it).symbol())
            .text("trigger", "", |it| pair(it).trigger.name())
            .csv_only()
            .text("selection", "", |it| pair(it).selection.name())
            .csv_only()
            .number("energy_kwh", "kWh", decimals, |it| pair(it).energy_kwh)
            .number("largest_kwh", "", 3, |it| pair(it).largest_kwh)
            .csv_only()
            .number("saving", "Saving", decimals, |it| pair(it).saving)
            .number("payoffs", "Payoffs", decimals, |it| pair(it).payoffs)
            .number("expected_payoffs", "Expected", decimals, |it| {
                pair(it).expected_payoffs
            })
            .number("expected_per_hour", "Expected rate", 2, |it| {
                pair(it).expected_per_hour
            })
            .number("triggered_per_hour", "", 2, |it| {
                pair(it).triggered_per_hour
            })
            .csv_only()
            .number("realised_per_hour", "Realised rate", 2, |it| {
                pair(it).realised_per_hour
            })
            .percent("accepted", "Taken", 0, |it| pair(it).accepted)
    }

    /// Returns how many decimals to show: none once payoffs reach 10,000, where cents would only be
    /// clutter.
    fn decimals(&self) -> u8 {
        let is_large = self.pairs.iter().any(|pair| pair.payoffs >= 10_000.0);
        if is_large { 0 } else { 2 }
    }

    /// Names every pair that ties for the highest `value`, or returns "none" if no value is above
    /// zero.
    fn best(&self, value: fn(&PairResult) -> f64) -> String {
        let most = self.pairs.iter().map(value).fold(0.0, f64::max);
        let best = self
            .pairs
            .iter()
            .filter(|it| most > 0.0 && value(it) == most);
        match best.map(PairResult::symbol).collect::<Vec<_>>() {
            names if names.is_empty() => "none".into(),
            names => names.join(", "),
        }
    }
}
