//! Checks a day's bill against what the home itself has kept: its receipts, its plan, and the prices that the
//! operator signed.

use household_agent::PlannedDay;
use serde::Deserialize;
use wattcommons_language::{number, tr};
use wattcommons_model::{Rate, kwh};

/// Each slot's amount is rounded to the millionth.
const ROUNDING: f64 = 0.001;

/// The parts of settlement's answer on one day that are checked.
#[derive(Deserialize)]
pub struct BilledDay {
    bill: Bill,
    plan_kwh: Vec<f64>,
    day_ahead_kwh: Option<Vec<f64>>,
    metered_kwh: Vec<Option<f64>>,
    pub repriced: bool,
    sharing: Option<Sharing>,
    community: Community,
    price: Option<Vec<f64>>,
    penalty: Option<Vec<f64>>,
}

#[derive(Deserialize)]
struct Bill {
    lines: Vec<Line>,
    total: f64,
}

#[derive(Deserialize)]
struct Line {
    kind: String,
    title: String,
    amount: f64,
}

#[derive(Deserialize)]
struct Sharing {
    supplier: Vec<f64>,
    feed_in: Vec<f64>,
    fee: Vec<f64>,
    import_kwh: Vec<f64>,
    export_kwh: Vec<f64>,
    in_kwh: Vec<f64>,
    out_kwh: Vec<f64>,
}

#[derive(Deserialize)]
struct Community {
    sharing: Option<SharedPrices>,
    prices: CommonPrices,
}

#[derive(Deserialize)]
struct SharedPrices {
    price: Vec<f64>,
}

#[derive(Deserialize)]
struct CommonPrices {
    supplier: Vec<f64>,
}

impl BilledDay {
    /// Returns a sentence on each thing that is wrong. `held` says of each receipt whether the journal holds its record.
    pub fn faults(&self, own: Option<&PlannedDay>, held: &[bool]) -> Vec<String> {
        let mut faults =
            Vec::from_iter(held.contains(&false).then(|| {
                tr!("The journal does not hold a record that one of your receipts names.")
            }));
        if let Some(own) = own.filter(|it| it.is_final) {
            let (load, traded) = (
                kwh(&own.household.load(&own.plan)),
                self.day_ahead_kwh.as_ref(),
            );
            let is_agreed = same(&load, &self.plan_kwh) || traded.is_some_and(|it| same(&load, it));
            faults.extend(
                (!is_agreed).then(|| {
                    tr!("The bill rests on another plan than the one your home agreed to.")
                }),
            );
            faults.extend(
                (!self.repriced && !self.has_prices_of(own))
                    .then(|| tr!("The bill has other prices than the ones the operator signed.")),
            );
        }
        for line in &self.bill.lines {
            faults.extend(
                self.amount_of(&line.kind)
                    .filter(|it| (it - line.amount).abs() > ROUNDING)
                    .map(|due| {
                        let [billed, due] =
                            [line.amount, due].map(|it| number(format_args!("{it:.3}")));
                        tr!(
                            "“{line}” is billed as {billed}, but its energy and prices give {due}.",
                            line = wattcommons_language::translate(&line.title, &[]),
                            billed = billed,
                            due = due
                        )
                    }),
            );
        }
        let gap = self.bill.lines.iter().map(|it| it.amount).sum::<f64>() - self.bill.total;
        faults.extend((gap.abs() > ROUNDING).then(|| tr!("The lines do not add up to the total.")));
        faults
    }

    fn has_prices_of(&self, own: &PlannedDay) -> bool {
        let are = |signed: &[Rate], billed: &[f64]| {
            same(&Vec::from_iter(signed.iter().map(|it| it.to_f64())), billed)
        };
        match (own.terms.sharing(), &self.sharing) {
            (Some(terms), Some(billed)) => {
                let contract = terms.contract(&own.home.id);
                let is_shared_as_signed = match (&terms.rules.price, &self.community.sharing) {
                    (wattcommons_model::sharing::SharingPrice::Fixed(signed), Some(billed)) => {
                        are(signed, &billed.price)
                    }
                    (_, billed) => billed.is_some(),
                };
                is_shared_as_signed
                    && are(contract.price, &billed.supplier)
                    && are(contract.export_price, &billed.feed_in)
                    && are(&terms.rules.fee, &billed.fee)
            }
            (None, None) => are(&own.terms.tariff.price, &self.community.prices.supplier),
            _ => false,
        }
    }

    /// Works a line out from its slots, unless it rests on the neighbours' figures.
    fn amount_of(&self, kind: &str) -> Option<f64> {
        let cost = |energy: &[f64], prices: &[f64]| {
            energy
                .iter()
                .zip(prices)
                .map(|(kwh, price)| kwh * price)
                .sum::<f64>()
        };
        let Some((own, shared)) = self.sharing.as_ref().zip(self.community.sharing.as_ref()) else {
            let used = Vec::from_iter(
                self.metered_kwh
                    .iter()
                    .zip(&self.plan_kwh)
                    .map(|(read, planned)| read.unwrap_or(*planned)),
            );
            return match kind {
                "energy" => Some(cost(&used, self.price.as_ref()?)),
                "penalty" => Some(self.penalty.iter().flatten().sum()),
                _ => None,
            };
        };
        match kind {
            "supplier" => {
                Some(cost(&own.import_kwh, &own.supplier) - cost(&own.in_kwh, &own.supplier))
            }
            "feed_in" => {
                Some(cost(&own.out_kwh, &own.feed_in) - cost(&own.export_kwh, &own.feed_in))
            }
            "shared_in" => Some(cost(&own.in_kwh, &shared.price)),
            "shared_out" => Some(-cost(&own.out_kwh, &shared.price)),
            "grid_fee" => Some(cost(&own.in_kwh, &own.fee)),
            _ => None,
        }
    }
}

fn same(a: &[f64], b: &[f64]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-6)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::BilledDay;

    /// One slot is metered and one is not: 2 kWh at 0.1 and a planned 3 kWh at 0.4.
    fn faults(energy: f64, total: f64, held: &[bool]) -> Vec<String> {
        let day = json!({
            "bill": { "lines": [{ "kind": "energy", "title": "Energy", "amount": energy }], "total": total },
            "plan_kwh": [1, 3], "metered_kwh": [2, null], "price": [0.1, 0.4], "repriced": false,
            "community": { "prices": { "supplier": [0.1, 0.4] } },
        });
        serde_json::from_value::<BilledDay>(day)
            .unwrap()
            .faults(None, held)
    }

    #[test]
    fn a_wrong_line_a_wrong_total_and_a_lost_record_are_each_named() {
        assert!(faults(1.4, 1.4, &[true]).is_empty());
        assert_eq!(
            faults(1.41, 1.41, &[true]),
            ["“Energy” is billed as 1.410, but its energy and prices give 1.400."]
        );
        assert_eq!(
            faults(1.4, 1.41, &[true]),
            ["The lines do not add up to the total."]
        );
        assert!(faults(1.4, 1.4, &[true, false])[0].contains("does not hold a record"));
    }
}
