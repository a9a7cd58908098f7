//! The text, tables and charts of the study of forecasts.

use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::{Accuracy, Errors, ForecastStudy};

/// The most rows of a table that the text shows.
const MOST_ROWS: usize = 14;

impl ForecastStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["totals", "days", "households"];

    pub fn sheet(&self) -> Sheet {
        let kinds = [("load", &self.load), ("generation", &self.generation)];
        let kinds: Vec<(&str, &Accuracy)> = (kinds
            .iter()
            .filter_map(|(kind, it)| Some((*kind, it.as_ref()?))))
        .collect();
        let days = kinds
            .iter()
            .flat_map(|(kind, it)| it.days.iter().map(move |day| (*kind, day)));
        let homes = kinds
            .iter()
            .flat_map(|(kind, it)| it.households.iter().map(move |home| (*kind, home)));
        let (days, homes): (Vec<_>, Vec<_>) = (days.collect(), homes.collect());

        let mut sheet = Sheet::new(&self.community, "the errors of its forecasts");
        let totals = Table::new("totals", "", &kinds)
            .text("kind", "Total", |it| it.0)
            .count("homes", "Homes", |it| it.1.households.len())
            .count("days", "Days", |it| it.1.days.len());
        sheet.table(with_errors(totals, |it| &it.1.total)).paragraph(format!(
            "An error adds up how far the forecast was from the meters in each slot, as a share of the metered energy. A ratio below 1 beats the mean of the latest seven days. Each forecast saw all readings up to the end of {}, and {}.",
            match self.lead_days {
                1 => "the day before".to_owned(),
                days => format!("the day {days} days before"),
            },
            if self.has_temperature { "its day's temperatures as `outdoor_c` has them" } else { "no temperatures" },
        ));
        for (kind, accuracy) in &kinds {
            let (days, title) = (&accuracy.days, format!("Error of the total {kind}"));
            let percent = |share: Option<f64>| share.map(|it| 100.0 * it);
            sheet.chart(
                Chart::lines(title, "%", XAxis::dates(days.iter().map(|it| it.date)))
                    .series("Forecast", days.iter().map(|it| percent(it.errors.error)))
                    .series(
                        "Seven-day mean",
                        days.iter().map(|it| percent(it.errors.mean_error)),
                    ),
            );
        }
        let by_day = Table::new("days", "", &days)
            .text("kind", "Total", |it| it.0)
            .text("date", "Date", |it| it.1.date.to_string())
            .count("homes", "Homes", |it| it.1.homes);
        let by_home = Table::new("households", "", &homes)
            .text("kind", "Kind", |it| it.0)
            .text("id", "Home", |it| it.1.id.to_string())
            .count("days", "Days", |it| it.1.days);
        sheet
            .heading("Day by day")
            .table(with_errors(by_day, |it| &it.1.errors).at_most(MOST_ROWS));
        sheet
            .heading("Home by home")
            .table(with_errors(by_home, |it| &it.1.errors).at_most(MOST_ROWS));
        sheet
    }
}

fn with_errors<'a, T>(table: Table<'a, T>, of: fn(&'a T) -> &'a Errors) -> Table<'a, T> {
    table
        .number("metered_kwh", "Metered kWh", 1, |it| of(it).metered_kwh)
        .percent("error", "Error", 1, |it| of(it).error)
        .percent("mean_error", "Seven-day mean's", 1, |it| of(it).mean_error)
        .number("ratio", "Ratio", 2, |it| of(it).ratio)
}
