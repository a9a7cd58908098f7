//! A day's permissions, as `discharge` prints them.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::{amount, count};
use wattcommons_host::DataGap;
use wattcommons_market::{ClosedTrade, permissions};
use wattcommons_model::{Deal, HouseholdId, Money, Terms, TimeOfDay, Wh};
use wattcommons_protocol::{Party, TradeFigures, TradeStatus};

use crate::output::{paragraph, table};

#[derive(Serialize)]
pub struct PrintedDischarge {
    community: String,
    date: Date,
    currency: String,
    energy_kwh: f64,
    /// What the homes are paid in total if all of them deliver.
    payments: f64,
    saving: f64,
    permissions: Vec<PrintedPermission>,
    households: Vec<PrintedSale>,
    /// The slots in which no permission could be decided, because a figure was missing or stale.
    gaps: Vec<DataGap>,
}

#[derive(Serialize)]
struct PrintedPermission {
    trade: u32,
    slot: String,
    #[serde(skip)]
    at: TimeOfDay,
    status: TradeStatus,
    price: f64,
    unforecast_kwh: f64,
    offers: u32,
    declined: u32,
    silent: Vec<String>,
    energy_kwh: f64,
    payments: f64,
    saving: f64,
    sales: Vec<PrintedSale>,
}

#[derive(Serialize)]
struct PrintedSale {
    id: HouseholdId,
    energy_kwh: f64,
    payment: f64,
}

impl PrintedDischarge {
    pub fn of(community: &str, terms: &Terms, trades: &[ClosedTrade], gaps: Vec<DataGap>) -> Self {
        let (mut granted, mut saving) = (Vec::new(), Money(0));
        let mut homes: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (permission, traded) in permissions(trades) {
            let closing = &traded.closing;
            let (offers, declined, saved) = match &closing.figures {
                Some(TradeFigures::Discharge(it)) => (it.offers, it.declined, it.saving),
                _ => Default::default(),
            };
            saving += saved;
            for (id, deal) in &traded.deals {
                homes.entry(id).or_default().push(deal);
            }
            let sales = traded
                .deals
                .iter()
                .map(|(id, deal)| PrintedSale::of(id, &[deal]));
            granted.push(PrintedPermission {
                trade: traded.number,
                slot: terms.day.stamp(permission.slot),
                at: terms.day.clock(permission.slot),
                status: closing.status,
                price: permission.price.to_f64(),
                unforecast_kwh: permission.unforecast.kwh(),
                offers,
                declined,
                silent: traded.silent.iter().map(Party::to_string).collect(),
                energy_kwh: closing.promised.kwh(),
                payments: closing.payments.to_f64(),
                saving: saved.to_f64(),
                sales: sales.collect(),
            });
        }
        let (energy_kwh, payments) = totals(&homes.values().flatten().copied().collect::<Vec<_>>());
        Self {
            community: community.to_owned(),
            date: terms.day.date(),
            currency: terms.currency.clone(),
            energy_kwh,
            payments,
            saving: saving.to_f64(),
            permissions: granted,
            households: homes
                .iter()
                .map(|(id, deals)| PrintedSale::of(id, deals))
                .collect(),
            gaps,
        }
    }

    pub fn text(&self) -> String {
        let (currency, granted) = (
            &self.currency,
            count(self.permissions.len(), "discharge permission"),
        );
        let mut parts = vec![format!("{}, {}: {granted}\n", self.community, self.date)];
        if !self.permissions.is_empty() {
            let header = [
                "Slot",
                "Outcome",
                "Price",
                "Unforecast kWh",
                "Offers",
                "Declined",
                "Silent",
                "Bought kWh",
                "Payoffs",
            ];
            parts.push(table(
                &header,
                2,
                self.permissions.iter().map(PrintedPermission::row),
            ));
        }
        if !self.households.is_empty() {
            let row = |it: &PrintedSale| {
                vec![
                    it.id.to_string(),
                    format!("{:.3}", it.energy_kwh),
                    amount(it.payment),
                ]
            };
            parts.push(table(
                &["Home", "Sold kWh", "Payoff"],
                1,
                self.households.iter().map(row),
            ));
            let summary = format!(
                "If the meters show all {:.3} kWh, homes are paid {} {currency}. All members fund that through the residual. At real-time prices the energy is worth {} {currency}, which no bill credits.",
                self.energy_kwh,
                amount(self.payments),
                amount(self.payments + self.saving)
            );
            parts.push(paragraph(&summary, ""));
        }
        if let Some(first) = self.gaps.first() {
            let gaps = format!(
                "No permission could be granted in {} with missing or stale figures. The first, at {}, lacks `{}`: add the rows, or raise `stale_minutes`.",
                count(self.gaps.len(), "slot"),
                first.at,
                first.lacking.join("` and `")
            );
            parts.push(paragraph(&gaps, ""));
        }
        parts.join("\n")
    }
}

impl PrintedPermission {
    fn row(&self) -> Vec<String> {
        vec![
            self.at.to_string(),
            self.status.to_string(),
            format!("{:.4}", self.price),
            format!("{:.3}", self.unforecast_kwh),
            self.offers.to_string(),
            self.declined.to_string(),
            self.silent.len().to_string(),
            format!("{:.3}", self.energy_kwh),
            amount(self.payments),
        ]
    }
}

impl PrintedSale {
    fn of(id: &HouseholdId, deals: &[&Deal]) -> Self {
        let (energy_kwh, payment) = totals(deals);
        Self {
            id: id.clone(),
            energy_kwh,
            payment,
        }
    }
}

/// The kWh that the deals promise, and what they pay.
fn totals(deals: &[&Deal]) -> (f64, f64) {
    let energy: Wh = deals.iter().map(|deal| deal.promised_energy()).sum();
    let payment: Money = deals.iter().map(|deal| deal.payment).sum();
    (energy.kwh(), payment.to_f64())
}
