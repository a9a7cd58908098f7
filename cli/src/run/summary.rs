//! The text that `run` prints about negotiated days.

use wattcommons_feedback::{amount, count};
use wattcommons_model::Mechanism;
use wattcommons_protocol::MarketStatus;

use super::outcome::{HomeOutcome, PrintedDay, PrintedLoad};
use super::sharing;
use crate::chart;
use crate::output::{LISTED, change, more, paragraph, table};

pub fn day_text(community: &str, day: &PrintedDay, with_bills: bool) -> String {
    let homes = &day.households;
    let flexible = homes.iter().filter(|home| home.flexible).count();
    let heading = format!(
        "{community}, {}: {}, {flexible} with devices to plan\n",
        day.date,
        count(homes.len(), "home")
    );
    let kw = |load: &PrintedLoad| -> Vec<f64> {
        let slots = load.load_kwh.iter();
        slots.map(|kwh| kwh / load.slot_hours).collect()
    };
    let parts = [
        heading,
        day.tender
            .iter()
            .map(|it| it.text("Tender", &day.currency))
            .collect(),
        sharing::figures(std::slice::from_ref(day)).unwrap_or_else(|| figures(day)),
        paragraph(&(ending(day) + &bound(day)), ""),
        (day.verdict.remarks.iter())
            .map(|it| paragraph(it, ""))
            .collect(),
        chart::side_by_side(&kw(&day.baseline), &kw(&day.plan)),
        if with_bills {
            sharing::bills(day).unwrap_or_else(|| bills(day))
        } else {
            String::new()
        },
        shortfalls(std::slice::from_ref(day)),
    ];
    let parts: Vec<_> = parts.into_iter().filter(|it| !it.is_empty()).collect();
    parts.join("\n")
}

/// Summarises several days as a table with a row for each, followed by any tenders, overloads and
/// shortfalls.
pub fn days_table(days: &[PrintedDay]) -> String {
    let currency = days.first().map_or("", |day| &day.currency);
    let rows = days.iter().map(|day| {
        let before = day.cost.alone_unplanned.unwrap_or(day.cost.baseline);
        vec![
            day.date.to_string(),
            day.status.to_string(),
            day.rounds.to_string(),
            amount(before),
            amount(day.cost.plan),
            change(before, day.cost.plan),
            day.cost.lower_bound.map(rounded_down).unwrap_or_default(),
            format!("{:.1} → {:.1}", day.baseline.peak_kw, day.plan.peak_kw),
        ]
    });
    let totals = sharing::figures(days);
    let before = if totals.is_some() {
        "Alone"
    } else {
        "Baseline"
    };
    let (baseline, plan) = (format!("{before} {currency}"), format!("Plan {currency}"));
    let header = [
        "Day", "Ended in", "Rounds", &baseline, &plan, "Change", "Bound", "Peak kW",
    ];
    let tender = |day: &PrintedDay| {
        Some(
            day.tender
                .as_ref()?
                .text(&format!("Tender for {}", day.date), currency)
                + "\n",
        )
    };
    let tenders: String = days.iter().filter_map(tender).collect();
    let overloads = days.iter().filter_map(|day| {
        let warnings = day.verdict.warnings().join(" ");
        (!warnings.is_empty()).then(|| paragraph(&format!("{}: {warnings}", day.date), ""))
    });
    let notes =
        totals.unwrap_or_default() + &tenders + &overloads.collect::<String>() + &shortfalls(days);
    format!("{}\n{notes}", table(&header, 2, rows))
        .trim_end()
        .to_owned()
        + "\n"
}

fn figures(day: &PrintedDay) -> String {
    let energy = |load: &PrintedLoad| load.load_kwh.iter().sum();
    let (before, after) = (&day.baseline, &day.plan);
    let cost = format!("Cost ({})", day.currency);
    let rows = [
        (&*cost, Some((day.cost.baseline, day.cost.plan))),
        ("Peak (kW)", Some((before.peak_kw, after.peak_kw))),
        (
            "Peak to average",
            before.peak_to_average.zip(after.peak_to_average),
        ),
        ("Net energy (kWh)", Some((energy(before), energy(after)))),
    ];
    let rows = rows.into_iter().filter_map(|(name, values)| {
        let (before, after) = values?;
        Some(vec![
            name.to_owned(),
            amount(before),
            amount(after),
            change(before, after),
        ])
    });
    table(&["", "Baseline", "Negotiated", "Change"], 1, rows)
}

fn ending(day: &PrintedDay) -> String {
    let rounds = count(day.rounds as usize, "round");
    let silent = day.households.iter().filter(|home| home.silent).count();
    match day.status {
        MarketStatus::Equilibrium => format!("Equilibrium after {rounds}: no home wants to move."),
        MarketStatus::Cleared if day.verdict.mechanism == Mechanism::OneShot => {
            format!("The market cleared after {rounds}.")
        }
        MarketStatus::Cleared => {
            format!("The market cleared after {rounds}, but not in a proven equilibrium.")
        }
        MarketStatus::Unproven => format!(
            "No home found a move after {rounds}, but not every planner could prove that there is none."
        ),
        MarketStatus::SilentHomes => format!(
            "The homes that answer came to rest after {rounds}; {} did not answer.",
            count(silent, "home")
        ),
        MarketStatus::Cycle => {
            format!(
                "No equilibrium: the plans were still going round after {rounds}. That happens under `pts` with an export price, and never under sharing on a retail tariff."
            )
        }
        MarketStatus::RoundLimit => {
            format!("No equilibrium: the game stopped at its limit of {rounds}.")
        }
        MarketStatus::Deadline => format!("No equilibrium: the deadline came after {rounds}."),
    }
}

fn bound(day: &PrintedDay) -> String {
    let Some(bound) = day.cost.lower_bound else {
        return String::new();
    };
    let (least, currency) = (rounded_down(bound), &day.currency);
    if day.verdict.has_feeder() {
        return format!(
            " Even without the feeder's limit, no plan could cost less than {least} {currency}."
        );
    }
    let gap = if bound > 0.0 {
        let hundredths = (1e4 * (day.cost.plan - bound) / bound).ceil();
        format!("{:.2}%", hundredths / 100.0 + 0.0)
    } else {
        format!("{} {currency}", amount(day.cost.plan - bound))
    };
    format!(
        " No plan can cost less than {least} {currency}, so this one is within {gap} of the best."
    )
}

/// Formats a lower bound rounded down, so that the printed figure is still a lower bound.
fn rounded_down(bound: f64) -> String {
    amount((bound * 100.0).floor() / 100.0)
}

fn bills(day: &PrintedDay) -> String {
    let homes = &day.households;
    let saving = |home: &HomeOutcome| home.baseline_bill - home.bill;
    let rows = homes.iter().take(LISTED).map(|home| {
        let figures = [
            home.load_kwh.iter().sum(),
            home.baseline_bill,
            home.bill,
            saving(home),
        ];
        let out = (home.opted_out == Some(true)).then_some(" (opted out)");
        let id = [format!("{}{}", home.id, out.unwrap_or_default())].into_iter();
        id.chain(figures.map(amount)).collect()
    });
    let table = table(&["Home", "Net kWh", "Baseline", "Bill", "Saving"], 1, rows);
    let tally = |sign: f64| homes.iter().filter(|it| sign * saving(it) >= 0.005).count();
    format!(
        "Bills in {}, if all follow the plan\n{table}{}Against the baseline: {} lower, {} higher.\n",
        day.currency,
        more(homes.len()),
        count(tally(1.0), "bill"),
        tally(-1.0),
    )
}

fn shortfalls(days: &[PrintedDay]) -> String {
    let homes = days
        .iter()
        .flat_map(|day| day.households.iter().map(move |home| (day.date, home)));
    let lines: Vec<String> = homes
        .flat_map(|(date, home)| {
            let unmet = home.shortfalls.iter();
            unmet.map(move |unmet| format!("  {date} {}: {unmet}\n", home.id))
        })
        .collect();
    if lines.is_empty() {
        return String::new();
    }
    let listed = lines[..lines.len().min(LISTED)].concat();
    format!(
        "Needs that no plan could meet\n{listed}{}",
        more(lines.len())
    )
}
