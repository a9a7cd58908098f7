//! A member's share of the community's cost that the other lines leave uncovered. Its quantity is
//! the imported energy that sets the share.

use wattcommons_language::{phrase, tr};
use wattcommons_model::{Billing, Exact, Money, Overflow, Wh, imported, shares};

use super::{Bill, Charges, LineKind, LineRule};
use crate::DayPlan;
use crate::day_facts::{DayFacts, by_imports};
use crate::method::{HowBilled, Method};

pub(super) const RULE: LineRule = LineRule {
    name: "residual",
    title: phrase("Residual"),
    is_due: true,
    charges,
    meaning: |how| {
        match how.has_residual() {
        true => Some(meaning(how)),
        false => how.has_sharing().then(|| tr!("Your share of the gap between what members pay and earn, where the grid operator's allocation does not balance among them.")),
    }
    },
};

fn charges(day: &DayFacts<'_>, bills: &[Bill]) -> Result<Charges, Overflow> {
    let lines = bills.iter().flat_map(|bill| &bill.lines);
    let charged = Exact::sum(lines.map(|line| Ok(line.amount.exact())))?;
    let residual = day.cost.exact().minus(charged)?.floor()?;
    if let Some(shared) = &day.shared {
        // Only a reported allocation can leave a residual, if more is received than supplied or less.
        let parts = shared
            .bills
            .iter()
            .map(|it| it.shared.import + it.shared.export);
        let shares = shares::split(residual.0, &Vec::from_iter(parts.clone().map(|it| it.0)));
        let lines = parts.zip(shares.into_iter().map(Money));
        return Ok(lines
            .map(|it| (residual != Money(0)).then_some(it))
            .collect());
    }
    let traded = bills
        .iter()
        .map(|bill| Ok(bill.amount(LineKind::Trades).exact()));
    let traded = Exact::sum(traded)?.floor()?;
    // Under `ptc-fixed` no line may depend on a home's own consumption, so the residual is shared
    // by baselines.
    let loads = match day.plan.terms.market.billing {
        Billing::PtcFixed => &day.baselines,
        _ => &day.used,
    };
    let quantities = loads.iter().map(|load| imported(load));
    let shares = residuals(day.plan, residual, -traded, loads);
    Ok(quantities.zip(shares).map(Some).collect())
}

/// Splits the residual `amount` among the homes by their imports. A home that opted out of a
/// one-shot market takes no share, as long as that market has its quorum. But every home may trade,
/// so every home shares the part of `amount` that was `paid` to homes in trades.
fn residuals(plan: &DayPlan, amount: Money, paid: Money, loads: &[&[Wh]]) -> Vec<Money> {
    let shares = |id| plan.shares_residual(id);
    if plan.households.keys().all(shares) {
        return by_imports(amount, loads);
    }
    let homes = plan.households.keys().zip(loads);
    let sharing: Vec<&[Wh]> = homes.filter(|it| shares(it.0)).map(|it| *it.1).collect();
    let mut parts = by_imports(amount - paid, &sharing).into_iter();
    let part = |id| shares(id).then(|| parts.next()).flatten();
    let parts = plan.households.keys().map(part);
    let parts = parts.zip(by_imports(paid, loads));
    parts
        .map(|(market, trades)| market.unwrap_or_default() + trades)
        .collect()
}

fn meaning(how: &HowBilled<'_>) -> String {
    let share = match how.is_per_slot() {
        true => tr!(
            "Your share, by energy taken, of the gap between the supplier's bill and all that members were charged."
        ),
        false => tr!("Your share of what the community paid or took in trades."),
    };
    let trades = (how.is_per_slot() && how.shares_in_trades)
        .then(|| tr!("It pays for the community's trades."));
    let opted_out = how.methods.iter().any(Method::is_one_shot).then(|| match how.shares_in_trades {
        true => tr!("A home that opted out shares only in the trades, unless the homes in the market planned under a quarter of the imports."),
        false => tr!("A home that opted out has none, unless the homes in the market planned under a quarter of the imports."),
    });
    Vec::from_iter([share].into_iter().chain(trades).chain(opted_out)).join(" ")
}
