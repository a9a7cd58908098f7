//! A call's result, as `call` prints it.

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::count;
use wattcommons_flexibility::MOST_STEPS;
use wattcommons_flexibility::request::clock_times;
use wattcommons_market::ClosedTrade;
use wattcommons_model::{Deal, HouseholdId, Money, Rate, Terms, kwh};
use wattcommons_protocol::{CallRule, CallTerms, Party, TradeFigures, TradeStatus};

use crate::output::{paragraph, table};

#[derive(Serialize)]
pub struct PrintedCall {
    /// The community's name, or `None` for a live operator, which does not report it.
    community: Option<String>,
    date: Date,
    currency: String,
    /// The start time of each slot in the call's window.
    window: Vec<String>,
    #[serde(skip)]
    clock_times: String,
    trade: u32,
    status: TradeStatus,
    rule: CallRule,
    reserve_price: f64,
    turns: u32,
    /// The energy to be cut. This field and the next four are `None` if the call lapsed.
    need_kwh: Option<f64>,
    shortfall_kwh: Option<f64>,
    bidders: Option<u32>,
    withdrawn: Option<u32>,
    price: Option<f64>,
    silent: Vec<String>,
    energy_kwh: f64,
    /// The sum of the homes' `net`.
    payments: f64,
    households: Vec<PrintedDeal>,
    /// What the result does not prove, or `None` if the call compared no offers.
    caveat: Option<String>,
    #[serde(skip)]
    facts: Vec<(&'static str, String)>,
}

#[derive(Serialize)]
struct PrintedDeal {
    id: HouseholdId,
    energy_kwh: f64,
    /// The payment for full delivery. A home that delivers less is paid in proportion.
    payment: f64,
    fixed: f64,
    net: f64,
    /// The new plan less the old, in each slot of the day.
    change_kwh: Vec<f64>,
}

impl PrintedCall {
    pub fn of(
        community: Option<&str>,
        terms: &Terms,
        call: &CallTerms,
        traded: &ClosedTrade,
    ) -> Self {
        let (day, closing) = (&terms.day, &traded.closing);
        let figures = match &closing.figures {
            Some(TradeFigures::Call(figures)) => Some(figures),
            _ => None,
        };
        let net = traded.deals.values().map(|deal| deal.payment + deal.fixed);
        Self {
            community: community.map(str::to_owned),
            date: day.date(),
            currency: terms.currency.clone(),
            window: call.window.clone().map(|slot| day.stamp(slot)).collect(),
            clock_times: clock_times(day, &call.window),
            trade: traded.number,
            status: closing.status,
            rule: call.rule,
            reserve_price: call.reserve.to_f64(),
            turns: traded.turns,
            need_kwh: figures.map(|it| it.need.kwh()),
            shortfall_kwh: figures.map(|it| it.shortfall.kwh()),
            bidders: figures.map(|it| it.bidders),
            withdrawn: figures.map(|it| it.withdrawn),
            price: figures.and_then(|it| it.price).map(Rate::to_f64),
            silent: traded.silent.iter().map(Party::to_string).collect(),
            energy_kwh: closing.promised.kwh(),
            payments: net.sum::<Money>().to_f64(),
            households: traded.deals.iter().map(PrintedDeal::of).collect(),
            caveat: figures.filter(|it| it.bidders >= call.least_bidders).map(|_| {
                format!(
                    "A home offers at most {MOST_STEPS} cuts. If it has more ways to cut, a cheaper one may have been left out, which `study flexibility` measures."
                )
            }),
            facts: closing
                .figures
                .iter()
                .flat_map(TradeFigures::facts)
                .collect(),
        }
    }

    pub fn text(&self) -> String {
        let community = self.community.as_ref().map(|name| format!("{name}, "));
        let mut parts = vec![
            format!(
                "{}{}: a call from {}, in {}\n",
                community.unwrap_or_default(),
                self.date,
                self.clock_times,
                self.currency
            ),
            format!("Trade {}: {}\n{}", self.trade, self.status, self.facts()),
        ];
        if !self.households.is_empty() {
            parts.push(self.deals());
        }
        if self.households.iter().any(|it| it.net < 0.0) {
            let net = "Net is what a home gets if it delivers. \"Paid to homes\" adds up those above zero, and \"Charged to homes\" those below.";
            parts.push(paragraph(net, ""));
        }
        parts.extend(self.advice().map(|advice| paragraph(advice, "")));
        parts.extend(self.caveat.iter().map(|caveat| paragraph(caveat, "")));
        parts.join("\n")
    }

    fn facts(&self) -> String {
        let mut facts = self.facts.clone();
        facts.extend(match &self.silent[..] {
            [] => None,
            [only] => Some(("No answer", only.clone())),
            [first, rest @ ..] => {
                let others = count(rest.len(), "other");
                Some(("No answer", format!("{first} and {others}")))
            }
        });
        let width = facts.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        let line = |(name, value): &(&str, String)| format!("  {name:<width$}  {value}\n");
        facts.iter().map(line).collect()
    }

    fn deals(&self) -> String {
        let row = |name: &str, kwh: f64, amounts: [f64; 3]| {
            // Adding zero turns -0 into 0.
            let amounts = amounts.map(|it| format!("{:.4}", (it * 1e4).round() / 1e4 + 0.0));
            let cells = [name.to_owned(), format!("{kwh:.3}")];
            cells.into_iter().chain(amounts).collect()
        };
        let homes = || self.households.iter();
        let rows = homes().map(|it| {
            let amounts = [it.payment, it.fixed, it.net];
            row(it.id.as_str(), it.energy_kwh, amounts)
        });
        let totals = [
            homes().map(|it| it.payment).sum(),
            homes().map(|it| it.fixed).sum(),
            self.payments,
        ];
        let header = [
            "Home",
            "Promised kWh",
            "Paid on delivery",
            "Paid in any case",
            "Net",
        ];
        let total = row("Total", self.energy_kwh, totals);
        table(&header, 1, rows.chain([total]))
    }

    fn advice(&self) -> Option<&'static str> {
        Some(match self.status {
            TradeStatus::NoDeal if self.need_kwh == Some(0.0) => {
                "Nothing needs to be cut, unless you lower --capacity."
            }
            TradeStatus::NoDeal => {
                "No offer was worth its cost: raise --reserve-price, ask for a larger cut, or give more --notice."
            }
            TradeStatus::TooFewBidders if self.bidders == Some(0) => {
                "No home offered a cut: give more --notice, raise --reserve-price, or try another --window."
            }
            TradeStatus::TooFewBidders => {
                "Too few homes offered a cut: lower --least-bidders, give more --notice, or raise --reserve-price."
            }
            TradeStatus::Short => {
                "These deals stand: for the rest, call again with more --notice or a higher --reserve-price."
            }
            TradeStatus::Cleared | TradeStatus::Infeasible | TradeStatus::Lapsed => return None,
        })
    }
}

impl PrintedDeal {
    fn of((id, deal): (&HouseholdId, &Deal)) -> Self {
        Self {
            id: id.clone(),
            energy_kwh: deal.promised_energy().kwh(),
            payment: deal.payment.to_f64(),
            fixed: deal.fixed.to_f64(),
            net: (deal.payment + deal.fixed).to_f64(),
            change_kwh: kwh(&deal.change),
        }
    }
}
