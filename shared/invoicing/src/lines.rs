//! Turns a period's dues into the lines of documents.

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_billing::LineKind;
use wattcommons_billing::statement::MemberDues;
use wattcommons_model::{Money, Wh};
use wattcommons_protocol::{DocumentLine, InvoicePeriod, Item, Side, Unit};

use crate::Account;
use crate::numbers::{CENT, divide, money, product};

/// A period's lines. None has an amount of zero.
pub type PeriodLines = BTreeMap<(Account, Side, Item), DocumentLine>;

/// Returns the lines that the period's documents should add up to. Each is rounded to the cent once.
pub fn lines_due(period: &InvoicePeriod, dues: &[MemberDues]) -> PeriodLines {
    let mut all = PeriodLines::new();
    for member in dues {
        let Some((&from, &to)) = member.days.first().zip(member.days.last()) else {
            continue;
        };
        let mut add = |side, item: Item, (quantity, unit, price)| {
            let amount = product(quantity, price);
            let key = (
                (member.household.clone(), member.membership),
                side,
                item.clone(),
            );
            let line = DocumentLine {
                item,
                period: period.from,
                from,
                to,
                quantity,
                unit,
                price,
                amount,
                reverses: None,
            };
            all.extend((amount != Money(0)).then_some((key, line)));
        };
        for &(kind, energy, exact) in &member.lines {
            let by_kwh = matches!(
                kind,
                LineKind::Energy | LineKind::SharedIn | LineKind::SharedOut
            );
            let priced = mean_price(energy.0.abs(), exact).filter(|_| by_kwh);
            let sum = (
                1_000,
                Unit::Sum,
                money(divide(exact, CENT)).0.saturating_mul(1_000),
            );
            let figures = priced.map_or(sum, |price| (energy.0.abs(), Unit::Kwh, price));
            add(
                side(kind, energy, exact),
                Item::Line(kind.name().into()),
                figures,
            );
        }
        for fee in &period.fees {
            if fee
                .homes
                .as_ref()
                .is_none_or(|it| it.contains(&member.household))
            {
                let figures = (
                    months(&member.days),
                    Unit::Month,
                    fee.per_month.0.saturating_mul(1_000),
                );
                add(Side::Buyer, Item::Fee(fee.name.clone()), figures);
            }
        }
    }
    all
}

/// A member sells what it supplies to neighbours, its net export on a common tariff, and its flexibility.
fn side(kind: LineKind, energy: Wh, amount: i128) -> Side {
    match kind {
        LineKind::SharedOut => Side::Seller,
        LineKind::Energy if energy < Wh(0) => Side::Seller,
        LineKind::Trades if amount < 0 => Side::Seller,
        _ => Side::Buyer,
    }
}

/// Returns the mean price with the fewest decimals, from four on, that gives the rounded amount.
fn mean_price(quantity: i64, exact: i128) -> Option<i64> {
    let rounded = divide(exact, CENT);
    let steps = (0..=5).rev().map(|places| 10_i128.pow(places));
    let candidates = [exact, rounded * CENT]
        .into_iter()
        .filter(|_| quantity > 0)
        .flat_map(|amount| {
            steps
                .clone()
                .map(move |step| divide(amount * 1_000_000, i128::from(quantity) * step) * step)
        });
    candidates
        .filter_map(|price| i64::try_from(price).ok())
        .find(|price| product(quantity, *price) == money(rounded))
}

/// Returns how many thousandths of a month the days make. Each counts for its part of its own month.
fn months(days: &[Date]) -> i64 {
    /// The least number that 28, 29, 30 and 31 all divide.
    const PARTS: i128 = 377_580;
    let parts = days
        .iter()
        .map(|day| PARTS / i128::from(day.days_in_month()));
    divide(1_000 * parts.sum::<i128>(), PARTS) as i64
}
