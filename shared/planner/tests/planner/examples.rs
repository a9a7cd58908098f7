//! Plain days, tariffs and devices for worked cases to start from.

use jiff::civil::date;
use wattcommons_devices::{
    Appliance, Battery, Comfort, Control, Device, Discomfort, Ev, Home, Mode, Thermal,
};
use wattcommons_model::{
    Charge, Day, MarketTerms, Rate, SettlementRules, Tariff, Terms, Wh, Window,
};
use wattcommons_planner::one_shot::{Payment, PaymentRule};

pub fn day(slot_minutes: u32) -> Day {
    Day::new(date(2026, 1, 15), "UTC", slot_minutes).unwrap()
}

pub fn rate(rate: f64) -> Rate {
    Rate::from_f64(rate).unwrap()
}

pub fn window(from: &str, to: &str) -> Window {
    Window {
        from: from.parse().unwrap(),
        to: to.parse().unwrap(),
    }
}

/// Returns terms with the given price in each slot, and no slope.
pub fn terms(day: &Day, price: impl Fn(usize) -> f64) -> Terms {
    Terms {
        day: day.clone(),
        currency: "EUR".into(),
        tariff: Tariff {
            price: (0..day.slots()).map(|slot| rate(price(slot))).collect(),
            export_price: None,
            charge: Charge::Quadratic {
                slope: vec![Rate(0); day.slots()],
            },
        },
        market: MarketTerms::default(),
        settlement: SettlementRules::default(),
    }
}

pub fn home(day: &Day, devices: Vec<Device>) -> Home {
    Home {
        id: "a".parse().unwrap(),
        base: vec![Wh(0); day.slots()],
        devices,
        connection_kw: None,
        export_kw: None,
        uncertainty: Default::default(),
        discloses: Vec::new(),
        labels: Vec::new(),
    }
}

/// Returns a heat pump that keeps a house from 21 to 24 °C when it is 5 °C outside.
pub fn heat_pump(day: &Day) -> Thermal {
    Thermal {
        mode: Mode::Heat,
        control: Control::OnOff,
        power_kw: 2.0,
        cop: 3.0,
        varying_cop: None,
        resistance_c_per_kw: 6.0,
        capacity_kwh_per_c: 4.0,
        initial_c: 22.0,
        comfort: vec![Comfort {
            window: window("00:00", "24:00"),
            dates: Default::default(),
            min_c: 21.0,
            max_c: 24.0,
        }],
        min_on_minutes: 0,
        min_off_minutes: 0,
        ambient_c: vec![5.0; day.slots()],
        draw_kw: vec![0.0; day.slots()],
        discomfort: None,
        holidays: Default::default(),
        shares_compressor: false,
        hygiene: None,
    }
}

/// Returns a car with an on/off charger that takes 1 kWh in a quarter of an hour.
pub fn car(energy_kwh: f64, from: &str, to: &str) -> Ev {
    Ev {
        control: Control::OnOff,
        power_kw: 4.0,
        min_power_kw: 0.0,
        min_on_minutes: 0,
        energy_kwh,
        capacity_kwh: None,
        window: window(from, to),
        timetable: Default::default(),
    }
}

/// Returns an appliance of 1.2 kW.
pub fn washer(minutes: f64, from: &str, to: &str) -> Appliance {
    Appliance {
        power_kw: 1.2,
        minutes,
        window: window(from, to),
        timetable: Default::default(),
    }
}

pub fn battery(initial_kwh: f64) -> Battery {
    Battery {
        capacity_kwh: 10.0,
        power_kw: 4.0,
        efficiency: 0.9,
        initial_kwh,
        min_kwh: 2.0,
        wear_per_kwh: 0.0,
        sell_kwh: 0.0,
        discharge_kw: None,
        home_only: false,
        inverter: None,
    }
}

pub fn payment(rule: PaymentRule, rate: f64) -> Payment {
    Payment { rule, rate }
}

/// Returns a home like that of Parrado-Duque and others: a continuous heater, a cost of discomfort,
/// and a base load of about 1 kW that doubles in the evening.
pub fn heated_home(day: &Day, id: &str, per_c2_hour: f64) -> Home {
    let heater = Thermal {
        control: Control::Continuous,
        power_kw: 6.0,
        cop: 1.0,
        discomfort: Some(Discomfort {
            setpoint_c: 22.0,
            per_c2_hour: vec![per_c2_hour; day.slots()],
        }),
        ..heat_pump(day)
    };
    let base = |slot| {
        let evening = (17 * 60..21 * 60).contains(&day.clock(slot).minutes());
        Wh((if evening { 2_000.0 } else { 1_000.0 } * day.slot_hours()) as i64)
    };
    Home {
        id: id.parse().unwrap(),
        base: (0..day.slots()).map(base).collect(),
        ..home(day, vec![Device::Thermal(heater)])
    }
}
