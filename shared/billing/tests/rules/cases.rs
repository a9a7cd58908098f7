//! Small communities to bill, written in kWh.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use proptest::test_runner::{Config, RngSeed};
use wattcommons_billing::{Agreement, Bill, DayBills, DayPlan, Declaration, Readings, bills};
use wattcommons_model::{
    Charge, Day, Deal, HouseholdId, MarketTerms, Money, Quality, Rate, Reading, SettlementRules,
    Tariff, Terms, Wh,
};

#[derive(Clone, Debug)]
pub struct Case {
    pub plan: DayPlan,
    pub readings: Readings,
}

impl Case {
    /// An empty community under the default rules.
    pub fn new(day: usize, slots: usize, price: f64, slope: f64) -> Self {
        let terms = Terms {
            day: Day::new(nth_day(day), "UTC", 1440 / slots as u32).unwrap(),
            currency: "EUR".into(),
            tariff: Tariff {
                price: vec![rate(price); slots],
                export_price: None,
                charge: Charge::Quadratic {
                    slope: vec![rate(slope); slots],
                },
            },
            market: MarketTerms::default(),
            settlement: SettlementRules::default(),
        };
        Self {
            plan: DayPlan {
                cleared: None,
                terms,
                households: Default::default(),
            },
            readings: Readings::default(),
        }
    }

    /// Marques' example: b claims 12 kWh in the last slot and uses 6.
    pub fn inflated_claim() -> Self {
        Self::new(0, 3, 0.0, 2.0)
            .home("a", &[7.0, 6.0, 2.0], &[7.0, 6.0, 2.0])
            .home("b", &[3.0, 3.0, 12.0], &[3.0, 3.0, 6.0])
            .home("c", &[6.0, 7.0, 2.0], &[6.0, 7.0, 2.0])
    }

    /// Adds a home whose baseline is its plan. If `metered` is empty, the home has no readings.
    pub fn home(mut self, name: &str, declared: &[f64], metered: &[f64]) -> Self {
        let home = Declaration {
            load: energies(declared),
            baseline: energies(declared),
            ..Declaration::default()
        };
        self.plan.households.insert(id(name), home);
        let readings: Vec<_> = metered
            .iter()
            .map(|kwh| reading(*kwh, Quality::Actual))
            .collect();
        self.readings.apply(&id(name), &readings);
        self
    }

    pub fn read(&mut self, name: &str, slot: usize, kwh: f64, quality: Quality) {
        let mut readings = vec![None; self.plan.terms.day.slots()];
        readings[slot] = reading(kwh, quality);
        self.readings.apply(&id(name), &readings);
    }

    pub fn declaration(&mut self, name: &str) -> &mut Declaration {
        self.plan.households.get_mut(name).unwrap()
    }

    pub fn bills(&self) -> DayBills {
        bills(&self.plan, &self.readings).unwrap()
    }

    pub fn bill(&self, name: &str) -> Bill {
        self.bills().households[name].bill.clone()
    }

    pub fn lines(&self, line: fn(&Bill) -> wattcommons_model::Money) -> Vec<f64> {
        let homes = self.bills().households.into_values();
        homes.map(|home| line(&home.bill).to_f64()).collect()
    }
}

pub fn nth_day(day: usize) -> Date {
    date(2026, 6, 1) + (day as i64).days()
}

pub fn id(name: &str) -> HouseholdId {
    name.parse().unwrap()
}

pub fn rate(rate: f64) -> Rate {
    Rate::from_f64(rate).unwrap()
}

pub fn energies(kwh: &[f64]) -> Vec<Wh> {
    kwh.iter().map(|kwh| Wh::from_kwh(*kwh).unwrap()).collect()
}

pub fn reading(kwh: f64, quality: Quality) -> Option<Reading> {
    Wh::from_kwh(kwh).map(|energy| Reading { energy, quality })
}

pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Gives a home a deal that promises all the energy that `change` takes off its load.
pub fn agree(
    case: &mut Case,
    home: &str,
    trade: u32,
    change: &[f64],
    (payment, fixed): (f64, f64),
) {
    let change = energies(change);
    let deal = Deal {
        promised: change.iter().map(|it| (-*it).max(Wh(0))).collect(),
        change,
        payment: Money::from_f64(payment).unwrap(),
        fixed: Money::from_f64(fixed).unwrap(),
    };
    let kind = if trade == 1 { "call" } else { "discharge" }.to_owned();
    case.declaration(home)
        .agree(Agreement { trade, kind, deal });
}

/// Returns the day on which the clocks go back, with one home that takes 1 kWh in each slot.
pub fn hundred_slots() -> Case {
    let mut case = Case::new(0, 96, 1.0, 0.0).home("a", &[1.0; 100], &[1.0; 100]);
    let terms = &mut case.plan.terms;
    terms.day = Day::new(jiff::civil::date(2026, 10, 25), "Europe/Zurich", 15).unwrap();
    terms.tariff.price = vec![rate(1.0); 100];
    terms.tariff.charge = Charge::Quadratic {
        slope: vec![rate(0.0); 100],
    };
    case
}
