//! When power is cheap for a member tomorrow, by the plans of that day.

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_model::kwh;
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_web::{Identity, NoArguments};

use crate::state::ConsoleState;
use crate::tokens::account_of;
use crate::totals::{CommunityTotals, SummedLoads};

const WINDOW_MINUTES: u32 = 180;
/// Prices that differ by less than this count as the same.
const SAME: f64 = 0.002;

#[derive(Serialize, JsonSchema)]
pub struct Outlook {
    /// Tomorrow, or today until tomorrow's market has closed. It is `null` if neither has had one.
    day: Option<OutlookDay>,
}

#[derive(Serialize, JsonSchema)]
struct OutlookDay {
    #[schemars(with = "DateText")]
    date: Date,
    is_tomorrow: bool,
    currency: String,
    time_zone: String,
    slot_minutes: u32,
    #[schemars(with = "Vec<TimeText>")]
    slots: Vec<String>,
    /// What a kWh is expected to cost the member in each slot, before any VAT on the community's part.
    price: Vec<f64>,
    /// The cheapest three hours and the dearest, unless the price hardly changes.
    extremes: Option<[PriceWindow; 2]>,
    /// The home's own plan, if it has an agent.
    plan_kwh: Option<Vec<f64>>,
}

#[derive(Serialize, JsonSchema)]
struct PriceWindow {
    /// The first slot, and the one after the last.
    slots: [usize; 2],
    price: f64,
}

pub fn own(console: &ConsoleState, who: &Identity, _: NoArguments) -> Result<Outlook> {
    let ((id, number), today) = (
        account_of(who)?,
        console.treasury().today(console.service.now())?,
    );
    let (closed, parties) = (
        console.cache.books.closed_dates()?,
        console.cache.books.parties()?,
    );
    let is_member = |date| {
        parties
            .members()
            .numbered(&id, number)
            .is_some_and(|it| it.until.is_none_or(|end| date <= end))
    };
    let Some(date) = [today.tomorrow()?, today]
        .into_iter()
        .find(|it| closed.contains(it) && is_member(*it))
    else {
        return Ok(Outlook { day: None });
    };
    let (day, summary) = (
        console.cache.closed_day(date)?,
        console.cache.summary(date)?,
    );
    let (terms, bills) = (&day.plan.terms, &summary.bills);
    let price = match terms.sharing().zip(bills.sharing.as_ref()) {
        // A kWh comes from the neighbours in the same part as the rest of the community's imports.
        Some((rules, shared)) => Vec::from_iter((0..terms.day.slots()).map(|slot| {
            let total = shared.metered[slot];
            let part = (total.export.kwh() / total.import.kwh().max(0.001)).min(1.0);
            let neighbours = shared.prices[slot].to_f64() + rules.rules.fee[slot].to_f64();
            part * neighbours + (1.0 - part) * rules.contract(&id).price[slot].to_f64()
        })),
        None => match &day.plan.cleared {
            Some(cleared) => cleared.prices().iter().map(|it| it.to_f64()).collect(),
            None => CommunityTotals::of_closed_day(&day, bills, &SummedLoads::of(&day, bills))
                .into_planned_prices(),
        },
    };
    let own = day
        .plan
        .households
        .get(&id)
        .filter(|it| !it.silent && it.membership == number);
    let day = OutlookDay {
        date,
        is_tomorrow: date > today,
        currency: terms.currency.clone(),
        time_zone: terms.day.time_zone().to_owned(),
        slot_minutes: terms.day.slot_minutes(),
        slots: terms.day.stamps(),
        extremes: extremes(
            &price,
            WINDOW_MINUTES.div_ceil(terms.day.slot_minutes()) as usize,
        ),
        plan_kwh: own.map(|it| kwh(&it.load)),
        price,
    };
    Ok(Outlook { day: Some(day) })
}

fn extremes(prices: &[f64], length: usize) -> Option<[PriceWindow; 2]> {
    let windows = || {
        let all = prices.windows(length).enumerate();
        all.map(|(first, it)| PriceWindow {
            slots: [first, first + length],
            price: it.iter().sum::<f64>() / length as f64,
        })
    };
    let both = [
        windows().min_by(|a, b| a.price.total_cmp(&b.price))?,
        windows().min_by(|a, b| b.price.total_cmp(&a.price))?,
    ];
    (both[1].price - both[0].price >= SAME).then_some(both)
}
