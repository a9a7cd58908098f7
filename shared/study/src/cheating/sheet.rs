//! The cheating study's text, tables and charts.

mod sharing;

use wattcommons_feedback::{amount, count};
use wattcommons_model::{Billing, Mechanism};
use wattcommons_sheet::{Chart, Sheet, Table};

use super::CheatingStudy;
use crate::cheating::payoffs::{BillingRule, LiePayoff};

impl CheatingStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["payoffs"];

    pub fn sheet(&self) -> Sheet {
        let mut sheet = Sheet::new(&self.community, format!("{}: what lies gain", self.date));
        sheet.paragraph(format!(
            "Each figure is what the liar saves in {}, with the other homes responding: the mean of {}, and its standard error. A star marks a gain of over twice that error.",
            self.currency,
            count(self.orders.into(), "playing order")
        ));
        if self.mechanism != Mechanism::BestResponse {
            sheet.paragraph(format!(
                "The days are planned by \"{}\". The liar declares one load and keeps to it: false bids are not tried.",
                self.mechanism
            ));
        }
        let is_sharing = self.payoffs.iter().any(is_sharing);
        if is_sharing {
            sheet.paragraph(sharing::HOW_LIES_WORK);
        }
        for payoffs in self.payoffs.chunk_by(|a, b| a.household == b.household) {
            self.add_liar(&mut sheet, payoffs);
        }
        if is_sharing {
            sheet.paragraph(self.sharing_findings());
            sheet.paragraph(sharing::NOT_TRIED);
        }
        if self.unproven_games > 0 {
            sheet.paragraph(format!(
                "{} of {} games stopped short of a proven equilibrium.",
                self.unproven_games, self.games
            ));
        }
        let data = Table::new("payoffs", "", &self.payoffs)
            .text("household", "", |it| it.household.as_str())
            .number("factor", "", 6, |it| it.lie.factor)
            .text("slots", "", |it| it.lie.slots.name())
            .text("billing", "", |it| it.rule.billing_name())
            .text("prices", "", |it| it.rule.prices_name())
            .text("penalty", "", |it| it.rule.penalty_name())
            .number("rate", "", 6, |it| it.rule.rate())
            .flag("in_force", "", |it| it.rule.in_force)
            .number("truthful_bill", "", 6, |it| it.truthful_bill)
            .number("gain", "", 6, |it| it.gain)
            .number("standard_error", "", 6, |it| it.standard_error)
            .flag("pays", "", |it| it.pays)
            .number("harm", "", 6, |it| it.harm)
            .number("gain_unanswered", "", 6, |it| it.gain_unanswered);
        sheet.data(match is_sharing {
            true => sharing::data(data),
            false => data,
        });
        sheet
    }

    /// Adds one liar's results: a table for each price basis, and which lies pay under the
    /// community's own rule.
    fn add_liar(&self, sheet: &mut Sheet, payoffs: &[LiePayoff]) {
        let mut by_prices: Vec<&LiePayoff> = payoffs.iter().collect();
        by_prices.sort_by_key(|it| it.rule.prices_name());
        for payoffs in by_prices.chunk_by(|a, b| a.rule.prices_name() == b.rule.prices_name()) {
            self.add_table(sheet, payoffs);
        }

        let in_force: Vec<_> = payoffs.iter().filter(|it| it.rule.in_force).collect();
        let paying = in_force.iter().filter(|it| it.pays);
        let paying: Vec<_> = paying.map(|it| it.name()).collect();
        let verdict = match &paying[..] {
            [] => "no lie is shown to pay".into(),
            lies => format!("these lies pay: {}", lies.join("; ")),
        };
        sheet.paragraph(format!("Under this community's rule, {verdict}."));

        let lies = || in_force.iter().map(|it| it.name());
        let title = format!("{} under this community's rule", payoffs[0].household);
        let chart = |what: &str| Chart::bars(format!("{title}: {what}"), &self.currency, lies());
        sheet.chart(chart("gain").series("Gain", in_force.iter().map(|it| it.gain)));
        sheet.chart(chart("harm to others").series("Harm", in_force.iter().map(|it| it.harm)));
    }

    fn add_table(&self, sheet: &mut Sheet, payoffs: &[&LiePayoff]) {
        let first = payoffs[0];
        let others = payoffs[1..].iter().take_while(|it| it.rule != first.rule);
        let rows: Vec<_> = payoffs.chunks(1 + others.count()).collect();
        let basis = match first.rule.billing {
            Billing::Pts => format!("{} prices, by penalty", first.rule.prices_name()),
            _ => format!("{} billing", first.rule.billing_name()),
        };
        let caption = format!(
            "{}, whose truthful bill is {} {}: {basis}",
            first.household,
            amount(first.truthful_bill),
            self.currency
        );
        let mut table = Table::new("", caption, &rows);
        table = table.text("", "Declares", |row| row[0].name());
        for (at, payoff) in rows[0].iter().enumerate() {
            table = table.figure("", heading(payoff.rule), |row| cell(row[at]));
        }
        sheet.table(match is_sharing(first) {
            true => sharing::harms(table),
            false => table,
        });
    }
}

fn is_sharing(payoff: &LiePayoff) -> bool {
    payoff.rule.billing == Billing::Sharing
}

fn heading(rule: BillingRule) -> String {
    match rule.rate() {
        _ if rule.billing != Billing::Pts => "Gain ".into(),
        0.0 => format!("{} ", rule.penalty_name()),
        rate => {
            let three_digits: f64 = format!("{rate:.2e}").parse().unwrap_or(rate);
            format!("{} {three_digits} ", rule.penalty_name())
        }
    }
}

fn cell(payoff: &LiePayoff) -> String {
    let star = if payoff.pays { '*' } else { ' ' };
    format!("{:+.4} ±{:.4}{star}", payoff.gain, payoff.standard_error)
}
