//! The flexibility study's text, tables and charts.

use wattcommons_feedback::count;
use wattcommons_flexibility::trial::LIES;
use wattcommons_protocol::CallRule;
use wattcommons_sheet::{Chart, Sheet, Table, XAxis};

use super::results::{CallSizeResult, FlexibilityStudy};

impl FlexibilityStudy {
    /// The names of the tables that CSV can give, the main one first.
    pub const TABLES: &[&str] = &["rules", "money", "sizes", "deals"];

    pub fn sheet(&self) -> Sheet {
        let title = format!("{}: a flexibility call by each rule", self.date);
        let mut sheet = Sheet::new(&self.community, title);
        sheet.paragraph(self.setting());
        let played = |rule: &CallRule| self.rules.iter().any(|it| it.rule == *rule);
        let left_out = |rule: &&CallRule| !self.rules.is_empty() && !played(rule);
        for rule in CallRule::ALL.iter().filter(left_out) {
            sheet.paragraph(format!(
                "{rule} is left out: it does not take so many homes."
            ));
        }
        self.efficiency(&mut sheet);
        self.money(&mut sheet);
        self.sizes(&mut sheet);
        sheet.data(
            Table::new("deals", "", &self.deals)
                .text("rule", "", |it| it.rule.name())
                .text("household", "", |it| it.household.as_str().to_owned())
                .number("cut_kwh", "", 3, |it| it.cut_kwh)
                .number("cost", "", 6, |it| it.cost)
                .number("paid", "", 6, |it| it.paid)
                .number("payoff", "", 6, |it| it.payoff),
        );
        sheet
    }

    fn setting(&self) -> String {
        let goal = match self.shares_capacity {
            _ if self.rules.is_empty() => String::new(),
            true if self.need_kwh == 0.0 => " The plan fits the capacity.".to_owned(),
            true => format!(
                " To fit the capacity it must fall by {:.3} kWh.",
                self.need_kwh
            ),
            false => format!(" The call is for a cut of {:.3} kWh.", self.need_kwh),
        };
        let advice = match self.bidders {
            0 | 1 => " Try another --window, more --notice or a higher --reserve-price.",
            _ => "",
        };
        format!(
            "From {} the plan takes {:.3} kWh.{goal} At a reserve price of {} {} a kWh, {} of {} can cut {:.3} kWh \
             and keep their comfort.{advice}",
            self.clock_times,
            self.planned_kwh,
            self.reserve_price,
            self.currency,
            self.bidders,
            count(self.homes, "home"),
            self.offered_kwh,
        )
    }

    fn efficiency(&self, sheet: &mut Sheet) {
        let (currency, hours) = (&self.currency, self.day.slot_hours());
        let lots = match self.least_cost_lot_kwh {
            lot if lot > 0.001 => format!(", counted in lots of {lot} kWh"),
            _ => String::new(),
        };
        let unlisted = match self.unlisted_homes {
            0 => String::new(),
            homes => format!(
                " For {} with too many plans to try them all, a finer search stands in, so the true least may be lower.",
                count(homes, "home")
            ),
        };
        let caption = format!(
            "Cost is what the cuts cost their homes, with the reserve price on any shortfall. The least that the homes' \
             plans allow is {:.4} {currency}{lots}; efficiency is that over the cost. The least that their menus allow \
             is {:.4}.{unlisted} Tariff is what the supplier charges more once all the cuts and rebounds are added up.",
            self.least_cost, self.menus_least_cost
        );
        let table = Table::new("rules", caption, &self.rules)
            .text("rule", "Rule", |it| it.rule.name())
            .text("status", "Status", |it| it.status.to_string())
            .count("turns", "Turns", |it| it.turns)
            .count("sellers", "Sellers", |it| it.sellers)
            .number("cut_kwh", "Cut kWh", 3, |it| it.cut_kwh)
            .number("shortfall_kwh", "Short", 3, |it| it.shortfall_kwh)
            .number("cost", "Cost", 4, |it| it.cost)
            .percent("efficiency", "Efficiency", 1, |it| it.efficiency)
            .signed("tariff_change", "Tariff", 4, |it| it.tariff_change);
        if self.rules.is_empty() {
            sheet.data(table);
            return;
        }
        sheet.heading("Efficiency").table(table);
        let kw = |load: &[f64]| -> Vec<f64> {
            let slots = load.iter().zip(&self.load_kwh);
            slots.map(|(new, old)| (new - old) / hours).collect()
        };
        let title = "The cut and its rebound, against the plan";
        let load = Chart::lines(
            title,
            "kW",
            XAxis::slots(self.day.time_zone(), self.day.stamps()),
        );
        // Only the supply-function and VCG rules are drawn, because the other two rules make the
        // same cuts as they do.
        let rules = self.rules.iter();
        let shown = rules.filter(|it| matches!(it.rule, CallRule::SupplyFunction | CallRule::Vcg));
        sheet.chart(shown.fold(load, |chart, it| {
            chart.series(it.rule.name(), kw(&it.load_kwh))
        }));
    }

    fn money(&self, sheet: &mut Sheet) {
        let kept = match self.shares_capacity {
            true => {
                " Homes pay for the capacity that they keep, so most lose against a plan that had no limit."
            }
            false => "",
        };
        let caption = format!(
            "In {}. The balance is what homes are charged less what they are paid, and the bills' residual shares it \
             out. A home loses when its deal pays less than its cut costs it.{kept} The best lie is the most that one of \
             the {} largest sellers gains by stating from {}% to {}% of its costs.",
            self.currency,
            self.liars,
            LIES[0],
            LIES[LIES.len() - 1],
        );
        let table = Table::new("money", caption, &self.rules)
            .text("rule", "Rule", |it| it.rule.name())
            .number("price", "Price", 4, |it| it.price)
            .signed("balance", "Balance", 4, |it| it.balance)
            .count("losers", "Homes that lose", |it| it.losers)
            .signed("worst_payoff", "Worst payoff", 4, |it| it.worst_payoff)
            .number("best_lie", "Best lie", 4, |it| it.best_lie);
        if self.rules.is_empty() {
            sheet.data(table);
            return;
        }
        sheet
            .heading("Budget balance and individual rationality")
            .table(table);
        let rules = || self.rules.iter();
        sheet.chart(
            Chart::bars(
                "Cost and outlay",
                &self.currency,
                rules().map(|it| it.rule.name()),
            )
            .series("Cost", rules().map(|it| it.cost))
            .series("Paid less charged", rules().map(|it| 0.0 - it.balance)),
        );
    }

    fn sizes(&self, sheet: &mut Sheet) {
        let caption = "Calls to reduce, from a tenth of what the homes can cut to all of it.";
        let table = Table::new("sizes", caption, &self.sizes)
            .text("rule", "Rule", |it| it.rule.name())
            .number("need_kwh", "Need kWh", 3, |it| it.need_kwh)
            .number("shortfall_kwh", "Short", 3, |it| it.shortfall_kwh)
            .number("cost", "Cost", 4, |it| it.cost)
            .percent("efficiency", "Efficiency", 1, |it| it.efficiency)
            .signed("balance", "Balance", 4, |it| it.balance);
        if self.sizes.is_empty() {
            sheet.data(table);
            return;
        }
        let chart = |title: &str, unit: &str, value: fn(&CallSizeResult) -> f64| {
            let of = |rule| self.sizes.iter().filter(move |it| it.rule == rule);
            let needs = of(self.rules[0].rule).map(|it| it.need_kwh);
            let chart = Chart::lines(title, unit, XAxis::numbers("Need, kWh", needs));
            let rules = self.rules.iter().map(|it| it.rule);
            rules.fold(chart, |chart, rule| {
                chart.series(rule.name(), of(rule).map(value))
            })
        };
        sheet
            .heading("Smaller and larger calls")
            .table(table)
            .chart(chart("Efficiency", "%", |it| 100.0 * it.efficiency).without_zero())
            .chart(chart("Paid less charged", &self.currency, |it| {
                0.0 - it.balance
            }));
    }
}
