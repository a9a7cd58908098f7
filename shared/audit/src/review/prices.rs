//! Compares each day's recorded tariff with the auditor's own prices.

use anyhow::Result;
use wattcommons_books::ClosedDay;
use wattcommons_model::sharing::Sharing;
use wattcommons_model::{Charge, Day, Rate, SettlementRules, Tariff};

use super::{AuditEvidence, ReviewResult};
use crate::finding::proof;
use crate::{Finding, Level};

/// The largest difference in price that rounding in a file can explain: half a millionth for each
/// kWh.
const TOLERANCE: u64 = 500_000;

/// The auditor's prices for a day, or `None` if they do not cover it.
pub type PriceList = Box<dyn Fn(&Day) -> Result<Option<AuditorPrices>>>;

pub enum AuditorPrices {
    /// The price of a kWh in each slot.
    Series(Vec<Rate>),
    /// The whole tariff, with the rules for penalties.
    Contract(Box<Tariff>, SettlementRules),
}

pub fn compare(
    day: &ClosedDay,
    evidence: &AuditEvidence,
    verdict: &mut ReviewResult,
) -> Result<()> {
    let (date, terms) = (day.date(), &day.plan.terms);
    if !evidence.asks_about(date) {
        return Ok(());
    }
    let fallbacks = day.fallbacks().iter().map(|it| (date, it.clone()));
    verdict.fallbacks.extend(fallbacks);
    // A tendered day is not compared, because its prices come from the tender in the journal and
    // not from any file.
    let is_tendered = day.trades.iter().any(|trade| !trade.supplied.is_empty());
    let given = evidence
        .prices
        .as_ref()
        .filter(|_| !is_tendered)
        .map(|list| list(&terms.day));
    let Some(given) = given.transpose()?.flatten() else {
        verdict.prices.unchecked += if is_tendered { 0 } else { terms.day.slots() };
        return Ok(());
    };
    verdict.has_only_base_prices |= matches!(given, AuditorPrices::Series(_));
    let (prices, other) = match &given {
        AuditorPrices::Series(prices) => (prices, None),
        AuditorPrices::Contract(tariff, rules) => {
            let charge = tariff.clone().with_agents_of(&terms.tariff).charge;
            let export =
                (tariff.export_price != terms.tariff.export_price).then_some("`export_price`");
            let other = export
                .or_else(|| other_charge(&charge, &terms.tariff.charge))
                .or((*rules != terms.settlement).then_some("`[settlement]`"));
            (&tariff.price, other)
        }
    };
    let slots = terms.tariff.price.iter().zip(prices).enumerate();
    let differing: Vec<_> = slots
        .filter(|(_, (it, given))| it.0.abs_diff(given.0) > TOLERANCE)
        .collect();
    verdict.prices.matched += terms.day.slots() - differing.len();
    let in_slots = differing.first().map(|(slot, (recorded, given))| {
        format!(
            "On {date}, the journal has another price than your file in {} of {} slots. The first is at {}, with {} {} a kWh in the journal and {} in the file. Ask what the contract says, and whether it adds fees.",
            differing.len(),
            terms.day.slots(),
            terms.day.stamp(*slot),
            recorded.to_f64(),
            terms.currency,
            given.to_f64()
        )
    });
    let otherwise =
        other.map(|name| format!("On {date}, the journal has another {name} than your file."));
    verdict.findings.extend(
        in_slots
            .into_iter()
            .chain(otherwise)
            .map(|explanation| {
                let told = day.fallbacks().iter().map(|it| it.sentence());
                told.fold(explanation, |text, sentence| format!("{text} {sentence}"))
            })
            .map(|explanation| Finding {
                level: Level::Suspicion,
                ..proof("prices-differ", Some(date), explanation)
            }),
    );
    Ok(())
}

/// Names the first part in which two charges differ.
fn other_charge(given: &Charge, recorded: &Charge) -> Option<&'static str> {
    let (Charge::Sharing(given), Charge::Sharing(recorded)) = (given, recorded) else {
        return (given != recorded).then_some("slope or peak charge");
    };
    let Sharing {
        key,
        price,
        fee,
        flatten,
        home_peak,
        community_peak,
        members,
    } = &**given;
    let parts = [
        ("`key` of sharing", *key != recorded.key),
        ("`price` for a shared kWh", *price != recorded.price),
        ("`fee`", *fee != recorded.fee),
        ("`flatten_percent`", *flatten != recorded.flatten),
        (
            "charge on a peak",
            (*home_peak, *community_peak) != (recorded.home_peak, recorded.community_peak),
        ),
        (
            "`[[contract]]`",
            members.contracts != recorded.members.contracts,
        ),
        (
            "contract, share or factor for some home",
            members.homes != recorded.members.homes,
        ),
    ];
    parts
        .into_iter()
        .find_map(|(name, differs)| differs.then_some(name))
}
