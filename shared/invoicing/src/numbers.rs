//! Whole cents, and the numbers that a document prints.

use wattcommons_model::Money;
use wattcommons_protocol::VatRule;

pub(crate) const CENT: i128 = 10_000;
/// A quantity in thousandths times a price in billionths is in this unit of a cent.
const PRODUCT_PER_CENT: i128 = 10_000_000_000;

/// Divides, and rounds a half away from zero, as a calculator does.
pub(crate) fn divide(top: i128, bottom: i128) -> i128 {
    top.signum() * bottom.signum() * ((top.abs() + bottom.abs() / 2) / bottom.abs())
}

pub(crate) fn money(cents: i128) -> Money {
    Money((cents * CENT).clamp(i128::from(i64::MIN / 64), i128::from(i64::MAX / 64)) as i64)
}

/// Returns the amount of a line.
pub(crate) fn product(quantity: i64, price: i64) -> Money {
    money(divide(
        i128::from(quantity) * i128::from(price),
        PRODUCT_PER_CENT,
    ))
}

/// Returns the VAT on a document's net amount, which is rounded once.
pub(crate) fn vat_on(net: Money, rule: VatRule) -> Money {
    match rule {
        VatRule::Rate(rate) => money(divide(i128::from(net.0) * i128::from(rate), 10_000 * CENT)),
        VatRule::Exempt | VatRule::ReverseCharge => Money(0),
    }
}

/// Makes the rule for a percentage from 0 to 100 with at most two decimals.
pub fn vat_rate(percent: f64) -> Option<VatRule> {
    let hundredths = (percent * 100.0).round();
    let is_exact = (percent * 100.0 - hundredths).abs() < 1e-6;
    (is_exact && (0.0..=10_000.0).contains(&hundredths)).then_some(VatRule::Rate(hundredths as u32))
}

/// Writes an amount of whole cents.
pub fn cents(amount: Money) -> String {
    decimal(amount.0, 6, 2)
}

/// Writes `value / 10^places` exactly, with at least `least` decimals.
pub(crate) fn decimal(value: i64, places: u32, least: usize) -> String {
    let (size, unit) = (value.unsigned_abs(), 10_u64.pow(places));
    let fraction = format!("{:0width$}", size % unit, width = places as usize);
    let fraction = &fraction[..fraction.trim_end_matches('0').len().max(least)];
    let (sign, point) = (
        if value < 0 { "-" } else { "" },
        if fraction.is_empty() { "" } else { "." },
    );
    format!("{sign}{}{point}{fraction}", size / unit)
}
