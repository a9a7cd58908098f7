//! The text, tables and charts of `study penalties`.

use wattcommons_planner::one_shot::PaymentRule;
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::PenaltiesStudy;
use crate::penalties::payments::{OneShotHomeResult, PaymentOutcome};

impl PenaltiesStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["rules", "budget", "households", "slots"];

    pub fn sheet(&self) -> Sheet {
        let title = format!("{}: penalties in a one-shot market", self.date);
        let mut sheet = Sheet::new(&self.community, title);
        self.ahead(&mut sheet);
        self.budget(&mut sheet);
        self.members(&mut sheet);
        sheet
    }

    fn ahead(&self, sheet: &mut Sheet) {
        let (found, currency) = (&self.findings, &self.currency);
        let homes = found.households.len();
        sheet.paragraph(format!(
            "Each of the {homes} homes plans over its scenarios, and declares whatever costs it least. \
             A home that opts out pays {} {currency} for each kWh, and no penalty. \
             Costs are expected values in {currency}, with discomfort and wear, before any residual is shared. \
             This market ignores any feeder's limit. \
             The community's optimum costs {:.2}, and the flat price alone leads to {:.2}.",
            found.flat_price, found.optimum, found.flat_welfare_cost
        ));
        sheet.heading("The day before").table(
            self.by_rule("rules")
                .text("best_declaration", "Declares", |it| it.best_declaration)
                .number("rate", "Rate", self.rate_decimals(), |it| it.payment.rate)
                .percent("declared_ratio", "Declared", 1, |it| it.declared_ratio)
                .number("cost", "Cost", 2, |it| it.cost)
                .number("price_of_deception", "PoD", 3, |it| it.price_of_deception)
                .number("price_of_anarchy", "PoA", 3, |it| it.price_of_anarchy)
                .number("welfare_ratio", "Welfare", 3, |it| it.welfare_ratio)
                .count("rational_ex_ante", "Stay in", |it| it.rational_ex_ante)
                .count("rational_after_residual", "Net", |it| {
                    it.rational_after_residual
                })
                .number("honest_cost", "", 6, |it| it.honest_cost)
                .csv_only()
                .number("flat_cost", "", 6, |it| it.flat_cost)
                .csv_only()
                .number("flat_price_of_anarchy", "", 6, |it| {
                    it.flat_price_of_anarchy
                })
                .csv_only()
                .flag("study_only", "", |it| it.study_only)
                .csv_only(),
        );
        sheet.paragraph(
            "Declared is the energy declared over the energy expected; under C3 a home that can export declares less than zero. PoD, the price of deception, is the homes' cost if they declared what they expect, over their cost. \
             PoA, the price of anarchy, is their cost over the optimum, and may be under 1 when their payments fall short of the supplier's bill. Both lose their meaning where lying pays so well that the cost is near or under zero. \
             Welfare is the supplier's bill and the homes' own costs over the optimum, so it leaves out money that only changes hands. \
             Stay in counts the homes that expect to do no worse than by opting out: individual rationality. \
             Net counts those of them that still do once the rest have left and the residual is shared. \
             C2, C3 and C4 invite lying, and a live market refuses them.",
        );
        sheet.chart(self.bars("Energy declared", "% of expected", |it| {
            it.declared_ratio.map(|ratio| 100.0 * ratio)
        }));
        sheet.chart(self.bars("Homes that stay in", "homes", |it| {
            Some(it.rational_ex_ante as f64)
        }));
    }

    fn budget(&self, sheet: &mut Sheet) {
        sheet.heading("Budget balance, and the day itself").table(
            self.by_rule("budget")
                .number("rate", "Rate", self.rate_decimals(), |it| it.payment.rate)
                .signed("flat_balance", "Flat", 2, |it| it.flat_balance)
                .signed("expected_balance", "Market", 2, |it| it.expected_balance)
                .signed("balance_with_opt_outs", "Opt-outs", 2, |it| {
                    it.balance_with_opt_outs
                })
                .signed("balance", "Day", 2, |it| it.balance)
                .number("penalties", "Penalties", 2, |it| it.penalties)
                .signed("replanning_gain", "Replanning", 2, |it| it.replanning_gain)
                .count("rational_ex_post", "No regret", |it| it.rational_ex_post)
                .number("penalties_unplanned", "", 6, |it| it.penalties_unplanned)
                .csv_only(),
        );
        let replanning = match self.replan_minutes {
            0 => "never replan".into(),
            minutes => format!("replan every {minutes} minutes"),
        };
        sheet.paragraph(format!(
            "The first four figures are what homes pay less the supplier's bill, which a live market shares out as the residual. \
             Flat has every home at the flat price with the penalty, Market has them at the market's prices, and Opt-outs lets those leave that would rather. \
             Day and the rest are for one day of base loads, drawn with seed {}, on which every home is in the market and homes {replanning}. \
             Replanning is what that saved them. No regret counts the homes that did no worse than by opting out.",
            self.seed
        ));
        let is_live = |it: &PaymentOutcome| !it.study_only;
        sheet.chart(
            self.bars("Budget balance on the day", &self.currency, |it| {
                is_live(it).then_some(it.balance)
            }),
        );
        sheet.chart(self.bars("Price of anarchy", "cost over optimum", |it| {
            it.price_of_anarchy.filter(|_| is_live(it))
        }));
    }

    fn members(&self, sheet: &mut Sheet) {
        let (found, currency) = (&self.findings, &self.currency);
        let mut homes: Vec<&OneShotHomeResult> = found.households.iter().collect();
        homes.sort_by(|a, b| b.steering_gain.total_cmp(&a.steering_gain));
        let (rule, rate) = (self.in_force.rule.name(), self.in_force.rate);
        sheet.heading(format!("Homes under the file's rule: {rule}, at {rate}"));
        sheet.table(
            Table::new("households", "", &homes)
                .text("household", "Home", |it| it.id.as_str().to_owned())
                .number("cost", "In the market", 2, |it| it.cost)
                .number("opt_out_cost", "Opted out", 2, |it| it.opt_out_cost)
                .flag("opts_out", "Opts out", |it| it.opts_out)
                .number("steering_gain", "Steering", 2, |it| it.steering_gain)
                .at_most(10),
        );
        sheet.paragraph(
            "Steering is what a home would save, before the residual, by declaring nothing the first time. \
             That lowers the prices, and no rule's penalty reaches it. The audit looks for it.",
        );
        let kw = |kwh: &[f64]| -> Vec<f64> {
            kwh.iter().map(|kwh| kwh / self.day.slot_hours()).collect()
        };
        sheet.chart(
            Chart::lines(
                "Load, with every home in the market",
                "kW",
                XAxis::slots(self.day.time_zone(), self.day.stamps()),
            )
            .series("At the market's prices", kw(&found.planned_kwh))
            .series("At the flat price", kw(&found.first_kwh)),
        );
        sheet.chart(
            Chart::lines(
                "Prices",
                format!("{currency}/kWh"),
                XAxis::slots(self.day.time_zone(), self.day.stamps()),
            )
            .series("Market", found.prices.iter().copied())
            .series("Flat", vec![found.flat_price; found.prices.len()]),
        );
        let slots: Vec<usize> = (0..self.day.slots()).collect();
        sheet.data(
            Table::new("slots", "", &slots)
                .text("timestamp", "", |slot| self.day.stamp(*slot))
                .number("price", "", 6, |slot| found.prices[*slot])
                .number("first_kwh", "", 3, |slot| found.first_kwh[*slot])
                .number("planned_kwh", "", 3, |slot| found.planned_kwh[*slot]),
        );
    }

    fn by_rule(&self, name: &str) -> Table<'_, PaymentOutcome> {
        Table::new(name, "", &self.findings.rules).text("rule", "Rule", |it| it.payment.rule.name())
    }

    /// Returns enough decimals to show the most precise of the rates.
    fn rate_decimals(&self) -> u8 {
        let decimals = |rate: &f64| rate.to_string().split_once('.').map_or(0, |it| it.1.len());
        let rates = self.rates.iter().chain([&self.in_force.rate]);
        rates.map(decimals).max().unwrap_or(0).min(12) as u8
    }

    /// Draws `figure` as a bar chart, with a group for each rule that has the figure and a bar for
    /// each rate. Rule C1 has no rate, so its bars are all equal.
    fn bars(
        &self,
        title: &str,
        unit: &str,
        figure: impl Fn(&PaymentOutcome) -> Option<f64>,
    ) -> Chart {
        let at = |rule: PaymentRule, rate: f64| {
            let mut rows = self
                .findings
                .rules
                .iter()
                .filter(|it| it.payment.rule == rule);
            figure(rows.find(|it| rule == PaymentRule::C1 || it.payment.rate == rate)?)
        };
        let has_figure =
            |rule: &PaymentRule| self.rates.iter().any(|rate| at(*rule, *rate).is_some());
        let rules: Vec<PaymentRule> = PaymentRule::ALL.into_iter().filter(has_figure).collect();
        let chart = Chart::bars(title, unit, rules.iter().map(|rule| rule.name()));
        self.rates.iter().fold(chart, |chart, rate| {
            let values = rules.iter().map(|rule| at(*rule, *rate));
            chart.series(format!("Rate {rate}"), values)
        })
    }
}
