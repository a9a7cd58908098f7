//! The back-test's page, which answers a board's questions in the order in which they are asked.

use wattcommons_feedback::{amount, count};
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::day::STEP_MINUTES;
use super::result::{Backtest, BacktestCosts};

/// The most homes that are listed as text.
const HOMES_LISTED: usize = 50;

impl Backtest {
    pub const TABLES: &[&str] = &["homes", "days", "keys"];

    pub fn sheet(&self) -> Sheet {
        let title = format!(
            "back-test of {} from {}",
            count(self.days.into(), "day"),
            self.date
        );
        let mut sheet = Sheet::new(&self.community, title);
        self.add_totals(&mut sheet);
        for warning in &self.warnings {
            sheet.paragraph(warning);
        }
        self.add_days(&mut sheet);

        sheet.heading("Each home");
        let losers = self
            .households
            .iter()
            .filter(|it| it.cost.realised > it.cost.alone)
            .count();
        let worse = self
            .households
            .iter()
            .filter(|it| it.cost.realised > it.cost.own_mode + 0.005)
            .count();
        sheet.paragraph(format!(
            "Homes that would have paid more than alone: {losers}. Homes that planning left worse off than sharing alone: {worse}."
        ));
        let homes =
            Table::new("homes", "", &self.households).text("id", "Home", |it| it.id.to_string());
        sheet.table(with_costs(homes, |it| it.cost).at_most(HOMES_LISTED));

        self.add_variations(&mut sheet);
        sheet.heading("What this leaves out");
        sheet.paragraph(format!(
            "Each forecast saw only earlier readings, and the community's total was off by {:.1} kW on average. But the temperatures and the cars' hours were known, every device obeyed, and the load was even within each reading. Every agent sent its live power, and answered the community's {} late. No figure counts wear: the batteries delivered {:.0} kWh with planning, and {:.0} kWh without. The other devices used {:.0} kWh with planning, and {:.0} kWh without. What is left in store at the end is not priced. A car's night counts only if all of it lies within these days.",
            self.forecast_error_kw,
            count(STEP_MINUTES as usize, "minute"),
            self.delivered_kwh.realised,
            self.delivered_kwh.own_mode,
            self.devices_kwh.realised,
            self.devices_kwh.own_mode,
        ));
        sheet
    }

    fn add_totals(&self, sheet: &mut Sheet) {
        let (cost, peak) = (self.cost, self.peak_kw);
        let mut rows = vec![
            ("Each home alone", cost.alone, Some(peak.own_mode)),
            ("With sharing", cost.own_mode, Some(peak.own_mode)),
            (
                "With sharing and planning",
                cost.realised,
                Some(peak.realised),
            ),
        ];
        rows.extend(
            cost.foresight
                .map(|it| ("If the batteries had known all", it, None)),
        );
        sheet.table(
            Table::new("", "", &rows)
                .text("way", "", |it| it.0)
                .number("cost", format!("Cost, {}", self.currency), 2, |it| it.1)
                .number("saving", "Saving", 2, |it| cost.alone - it.1)
                .percent("share", "Of the cost", 1, |it| {
                    (cost.alone > 0.0).then(|| 1.0 - it.1 / cost.alone)
                })
                .number("peak_kw", "Peak kW", 1, |it| it.2),
        );
        let share = self.realised_share.map_or(String::new(), |it| {
            format!(" That is {:.0}% of what it could have saved with perfect foresight for the batteries.", 100.0 * it)
        });
        sheet.paragraph(format!(
            "Alone and with sharing, every device is on its own controls. Planning saved a further {} {}.{share}",
            amount(cost.own_mode - cost.realised),
            self.currency
        ));
    }

    fn add_days(&self, sheet: &mut Sheet) {
        let (days, dates) = (&self.daily, || {
            XAxis::dates(self.daily.iter().map(|it| it.date))
        });
        sheet.chart(
            Chart::lines(
                "Saving against alone",
                format!("{} a day", self.currency),
                dates(),
            )
            .series(
                "With sharing",
                days.iter().map(|it| it.cost.alone - it.cost.own_mode),
            )
            .series(
                "With sharing and planning",
                days.iter().map(|it| it.cost.alone - it.cost.realised),
            ),
        );
        sheet.chart(
            Chart::lines("Each day's peak", "kW", dates())
                .series("On own controls", days.iter().map(|it| it.peak_kw.own_mode))
                .series("With planning", days.iter().map(|it| it.peak_kw.realised)),
        );
        let table = Table::new("days", "", days).text("date", "", |it| it.date.to_string());
        sheet.data(
            with_costs(table, |it| it.cost)
                .number("own_mode_peak_kw", "", 3, |it| it.peak_kw.own_mode)
                .number("realised_peak_kw", "", 3, |it| it.peak_kw.realised),
        );
    }

    fn add_variations(&self, sheet: &mut Sheet) {
        sheet.heading("What a change would have done");
        sheet.paragraph(format!(
            "Another battery of {} kWh that only stores the community's surplus would have saved {} {currency}. With {}% more from every roof's panels, the homes would have saved {} {currency}. Both are estimates with every plan as it was, before the cost of the equipment. For the full figure, change the community file and run the study again.",
            self.variations.battery_kwh,
            amount(self.battery_saving),
            self.variations.more_pv_percent,
            amount(self.pv_saving),
            currency = self.currency,
        ));
        sheet.paragraph("These are the same meter readings under each key. If the file has no shares, every home gets an equal one.");
        sheet.table(
            Table::new("keys", "", &self.keys)
                .text("key", "Key", |it| it.key.name())
                .number("cost", "Cost", 2, |it| it.cost)
                .signed("change", "Change", 2, |it| it.cost - self.cost.realised)
                .count("above_alone", "Homes above alone", |it| it.above_alone),
        );
    }
}

fn with_costs<T>(table: Table<'_, T>, cost: fn(&T) -> BacktestCosts) -> Table<'_, T> {
    table
        .number("alone", "Alone", 2, move |it| cost(it).alone)
        .number("own_mode", "With sharing", 2, move |it| cost(it).own_mode)
        .number("realised", "And planning", 2, move |it| cost(it).realised)
        .number("saving", "Saving", 2, move |it| {
            cost(it).alone - cost(it).realised
        })
}
