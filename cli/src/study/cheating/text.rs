//! The cheating study, for a person.

use wattcommons_billing::cheating::{Payoff, Rule};
use wattcommons_model::Billing;

use super::Study;
use crate::output::{amount, count, paragraph, table};

impl Study {
    pub(super) fn text(&self) -> String {
        let key = format!(
            "Each figure is what the liar saves in {}, with the other homes responding: the mean of {}, and its standard error. A star marks a gain of over twice that error.",
            self.currency,
            count(self.orders.into(), "playing order")
        );
        let liars = self.payoffs.chunk_by(|a, b| a.household == b.household);
        let liars: String = liars.map(|payoffs| self.liar_text(payoffs)).collect();
        let unproven = match self.unproven_games {
            0 => String::new(),
            games => format!(
                "{games} of {} games stopped short of a proven equilibrium.\n",
                self.games
            ),
        };
        format!(
            "{}, {}: what lies gain\n\n{}\n{liars}{unproven}",
            self.community,
            self.date,
            paragraph(&key, "")
        )
    }

    /// A table for each price basis, and a verdict on the community's own rule.
    fn liar_text(&self, payoffs: &[Payoff]) -> String {
        let mut by_prices: Vec<&Payoff> = payoffs.iter().collect();
        by_prices.sort_by_key(|it| it.rule.prices_name());
        let tables = by_prices.chunk_by(|a, b| a.rule.prices_name() == b.rule.prices_name());
        let tables: String = tables.map(|payoffs| self.table(payoffs)).collect();

        let in_force: Vec<_> = payoffs.iter().filter(|it| it.rule.in_force).collect();
        let paying = in_force.iter().filter(|it| it.pays);
        let paying: Vec<_> = paying.map(|it| it.lie.to_string()).collect();
        let verdict = match &paying[..] {
            [] => "no lie is shown to pay".into(),
            lies => format!("these lies pay: {}", lies.join("; ")),
        };
        let verdict = format!("Under this community's rule, {verdict}.");
        format!("{tables}{}\n", paragraph(&verdict, ""))
    }

    fn table(&self, payoffs: &[&Payoff]) -> String {
        let first = payoffs[0];
        let rules = 1 + payoffs[1..]
            .iter()
            .take_while(|it| it.rule != first.rule)
            .count();
        let headings: Vec<_> = payoffs[..rules].iter().map(|it| heading(it.rule)).collect();
        let header = ["Declares"].into_iter();
        let header: Vec<_> = header.chain(headings.iter().map(String::as_str)).collect();
        let rows = payoffs.chunks(rules).map(|row| {
            let lie = [row[0].lie.to_string()].into_iter();
            lie.chain(row.iter().map(|it| cell(it))).collect()
        });
        let basis = match first.rule.billing {
            Billing::Pts => format!("{} prices, by penalty", first.rule.prices_name()),
            _ => format!("{} billing", first.rule.billing_name()),
        };
        format!(
            "{}, whose truthful bill is {} {}: {basis}\n\n{}\n",
            first.household,
            amount(first.truthful_bill),
            self.currency,
            table(&header, 1, rows)
        )
    }
}

fn heading(rule: Rule) -> String {
    match rule.rate() {
        _ if rule.billing != Billing::Pts => "Gain ".into(),
        0.0 => format!("{} ", rule.penalty_name()),
        rate => {
            let three_digits: f64 = format!("{rate:.2e}").parse().unwrap_or(rate);
            format!("{} {three_digits} ", rule.penalty_name())
        }
    }
}

fn cell(payoff: &Payoff) -> String {
    let star = if payoff.pays { '*' } else { ' ' };
    format!("{:+.4} ±{:.4}{star}", payoff.gain, payoff.standard_error)
}
