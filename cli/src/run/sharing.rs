//! The text that `run` prints about days of sharing. Each function returns `None` for other days.

use wattcommons_feedback::amount;

use super::outcome::{HomeOutcome, PrintedDay};
use crate::output::{LISTED, change, more, paragraph, table};

const EMPTIER: &str = "At best can be above Alone. On its own controls a battery may end the day empty, and a plan must leave it its initial charge.";

/// Compares the days' plans with what the homes would do alone.
pub fn figures(days: &[PrintedDay]) -> Option<String> {
    let sum = |cost: fn(&PrintedDay) -> Option<f64>| days.iter().map(cost).sum::<Option<f64>>();
    let highest = |kw: fn(&PrintedDay) -> f64| days.iter().map(kw).fold(f64::MIN, f64::max);
    let costs = [
        sum(|day| day.cost.alone_unplanned)?,
        sum(|day| Some(day.cost.baseline))?,
        sum(|day| Some(day.cost.plan))?,
    ];
    let before = highest(|day| day.baseline.peak_kw);
    let peaks = [before, before, highest(|day| day.plan.peak_kw)];
    let currency = &days.first()?.currency;
    let rows = [
        (format!("Planned cost ({currency})"), costs),
        ("Peak (kW)".into(), peaks),
    ];
    let rows = rows.into_iter().map(|(name, it)| {
        let figures = it.map(amount).into_iter().chain([change(it[0], it[2])]);
        [name].into_iter().chain(figures).collect()
    });
    let mut legend =
        "Alone is what people have today: no community, and every device on its own controls."
            .to_owned();
    // A best plan alone may put off other work than the real plan does, so these do not add up over days.
    if let [day] = days {
        let best = amount(day.cost.alone?);
        legend += &format!(
            " With their best plans and no community, the homes would pay {best} {currency}."
        );
    }
    let header = ["", "Alone", "Sharing", "And planning", "Change"];
    Some(table(&header, 1, rows) + &paragraph(&legend, ""))
}

pub fn bills(day: &PrintedDay) -> Option<String> {
    let row = |home: &HomeOutcome| {
        let it = home.sharing.as_ref()?;
        let figures = [
            it.shared_in_kwh,
            it.shared_out_kwh,
            it.due,
            it.alone_unplanned,
            it.alone,
            home.bill,
            it.alone_unplanned - home.bill,
        ];
        Some(
            [home.id.to_string()]
                .into_iter()
                .chain(figures.map(amount))
                .collect(),
        )
    };
    let rows: Option<Vec<Vec<String>>> = day.households.iter().take(LISTED).map(row).collect();
    let header = [
        "Home", "kWh in", "kWh out", "Due", "Alone", "At best", "Bill", "Saving",
    ];
    let mut homes = day
        .households
        .iter()
        .take(LISTED)
        .flat_map(|it| &it.sharing);
    let is_odd = homes.any(|it| it.alone > it.alone_unplanned + 0.005);
    let note = is_odd.then(|| paragraph(EMPTIER, ""));
    Some(format!(
        "Planned bills in {}, with each home's own supplier\n{}{}{}",
        day.currency,
        table(&header, 1, rows?.into_iter()),
        more(day.households.len()),
        note.unwrap_or_default()
    ))
}
