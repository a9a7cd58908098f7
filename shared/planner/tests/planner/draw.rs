//! Random tariffs and devices.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_devices::{
    Appliance, Battery, Choice, Comfort, Control, Device, Discomfort, Ev, Home, Hygiene, Mode, Pv,
    Surplus, Thermal, VaryingCop,
};
use wattcommons_model::{Billing, Charge, Day, Rate, Terms, TimeOfDay, Wh, Window};

use crate::examples::{self, rate};

/// A combination of billing rule and tariff, which sets what a home minimises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Pts,
    Ptc,
    Peak,
    PtsExport,
    PtcExport,
    PeakExport,
}

pub const FORMS: [Form; 6] = [
    Form::Pts,
    Form::Ptc,
    Form::Peak,
    Form::PtsExport,
    Form::PtcExport,
    Form::PeakExport,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    OnOff,
    Held,
    Fussy,
    Ev,
    Appliance,
    Choice,
    Heater,
    FussyHeater,
    Charger,
    Battery,
    Pv,
    /// An on/off heat pump whose COP varies, and a continuous one.
    Curved,
    CurvedHeater,
    /// An on/off heater with a temperature to reach, and a continuous one.
    Hygienic,
    HygienicHeater,
    HeldEv,
    Pump,
    Rod,
    /// A battery with two powers, that may not export.
    HomeBattery,
}

/// The kinds with few enough plans to list them all.
pub const DISCRETE: [Kind; 6] = [
    Kind::OnOff,
    Kind::Held,
    Kind::Fussy,
    Kind::Ev,
    Kind::Appliance,
    Kind::Choice,
];
pub const CONTINUOUS: [Kind; 5] = [
    Kind::Heater,
    Kind::FussyHeater,
    Kind::Charger,
    Kind::Battery,
    Kind::Pv,
];

/// The kinds that have further rules, in the same two groups.
pub const RULED_DISCRETE: [Kind; 4] = [Kind::Curved, Kind::Hygienic, Kind::HeldEv, Kind::Pump];
pub const RULED_CONTINUOUS: [Kind; 4] = [
    Kind::CurvedHeater,
    Kind::HygienicHeater,
    Kind::Rod,
    Kind::HomeBattery,
];

impl Kind {
    pub fn is_discrete(self) -> bool {
        DISCRETE.contains(&self) || RULED_DISCRETE.contains(&self)
    }
}

pub struct Draw {
    rng: ChaCha8Rng,
    pub day: Day,
}

/// The seeds of a test. `PLANNER_SEEDS=20` runs twenty times as many.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let factor = std::env::var("PLANNER_SEEDS").map_or(1, |text| text.parse().unwrap());
    0..count * factor
}

impl Draw {
    pub fn new(seed: u64, slots: u32) -> Self {
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            day: examples::day(1440 / slots),
        }
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.rng.random_range(low..high)
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.rng.random_range(0..options.len())]
    }

    pub fn any_kind(&mut self) -> Kind {
        self.pick(&[&DISCRETE[..], &CONTINUOUS].concat())
    }

    pub fn series(&mut self, low: f64, high: f64) -> Vec<f64> {
        (0..self.day.slots())
            .map(|_| self.between(low, high))
            .collect()
    }

    pub fn rates(&mut self, low: f64, high: f64) -> Vec<Rate> {
        self.series(low, high).into_iter().map(rate).collect()
    }

    pub fn load(&mut self, low_kw: f64, high_kw: f64) -> Vec<Wh> {
        let hours = self.day.slot_hours();
        let kw = self.series(low_kw, high_kw);
        kw.iter().map(|kw| Wh((kw * hours * 1e3) as i64)).collect()
    }

    pub fn terms(&mut self, form: Form) -> Terms {
        let mut terms = examples::terms(&self.day, |_| 0.0);
        let lowest = self.pick(&[-0.1, 0.05, 0.28]);
        terms.tariff.price = self.rates(lowest, 0.3);
        if matches!(form, Form::PtsExport | Form::PtcExport | Form::PeakExport) {
            let prices = terms.tariff.price.iter().zip(self.rates(0.0, 0.1));
            let lower = prices.map(|(price, fee)| Rate(price.0 - fee.0));
            terms.tariff.export_price = Some(lower.collect());
        }
        let (per_kw, slope) = (rate(self.between(0.05, 2.0)), self.rates(0.001, 0.01));
        (terms.market.billing, terms.tariff.charge) = match form {
            Form::Pts | Form::PtsExport => (Billing::Pts, Charge::Quadratic { slope }),
            Form::Ptc | Form::PtcExport => (Billing::Ptc, Charge::Quadratic { slope }),
            Form::Peak | Form::PeakExport => (Billing::PtcFixed, Charge::Peak { per_kw }),
        };
        terms
    }

    pub fn home(&mut self, kinds: &[Kind]) -> Home {
        let devices = kinds.iter().map(|kind| self.device(*kind)).collect();
        Home {
            base: self.load(0.0, 1.0),
            ..examples::home(&self.day, devices)
        }
    }

    /// Draws a home with two heat pumps on one compressor, or else with a battery that may not export.
    /// It may have its own limit on export.
    pub fn coupled_home(&mut self, has_battery: bool) -> Home {
        let mut home = match has_battery {
            true => self.home(&[Kind::HomeBattery, Kind::Choice]),
            false => self.home(&[Kind::Held, Kind::Curved, Kind::Choice]),
        };
        for device in &mut home.devices {
            if let Device::Thermal(unit) = device {
                (unit.shares_compressor, unit.resistance_c_per_kw) = (true, 8.0);
            }
        }
        home.export_kw = self.pick(&[None, Some(0.5)]);
        home
    }

    fn device(&mut self, kind: Kind) -> Device {
        match kind {
            Kind::OnOff | Kind::Held | Kind::Fussy | Kind::Heater | Kind::FussyHeater => {
                Device::Thermal(self.thermal(kind))
            }
            Kind::Curved | Kind::CurvedHeater => Device::Thermal(Thermal {
                varying_cop: Some(VaryingCop {
                    curve: Vec::new(),
                    by_slot: self.series(1.5, 4.5),
                }),
                ..self.thermal(kind)
            }),
            Kind::Hygienic | Kind::HygienicHeater => {
                let mut tank = self.thermal(kind);
                (tank.mode, tank.ambient_c) = (Mode::Heat, self.series(2.0, 8.0));
                tank.comfort.iter_mut().for_each(|band| band.max_c += 2.0);
                tank.hygiene = Some(Hygiene {
                    min_c: self.between(21.0, 23.0),
                    dates: Default::default(),
                });
                Device::Thermal(tank)
            }
            Kind::Pump | Kind::Rod => Device::Surplus(Surplus {
                control: control(kind),
                power_kw: self.between(0.5, 1.5),
                worth_per_kwh: self.between(0.1, 0.4),
                max_kwh: self.pick(&[None, Some(12.0)]),
                min_on_minutes: if kind == Kind::Pump {
                    self.pick(&[0, 240])
                } else {
                    0
                },
                window: self.window(),
                dates: Default::default(),
                holidays: Default::default(),
            }),
            Kind::Ev | Kind::Charger | Kind::HeldEv => {
                let (window, power_kw) = (self.window(), self.between(1.0, 4.0));
                let slots = self.day.within(window).iter().filter(|held| **held).count();
                let room_kwh = power_kw * self.day.slot_hours() * slots as f64;
                Device::Ev(Ev {
                    control: control(kind),
                    power_kw,
                    energy_kwh: room_kwh * self.between(0.1, 0.9),
                    capacity_kwh: None,
                    window,
                    min_on_minutes: if kind == Kind::HeldEv {
                        self.pick(&[240, 360])
                    } else {
                        0
                    },
                    ..examples::car(0.0, "00:00", "24:00")
                })
            }
            Kind::Appliance => Device::Appliance(Appliance {
                power_kw: self.between(0.5, 2.5),
                minutes: self.between(30.0, 360.0).round(),
                window: self.window(),
                timetable: Default::default(),
            }),
            Kind::Choice => Device::Choice(Choice {
                options: (0..4).map(|_| self.load(-1.0, 2.0)).collect(),
            }),
            Kind::Battery | Kind::HomeBattery => {
                let capacity_kwh = self.between(4.0, 14.0);
                Device::Battery(Battery {
                    capacity_kwh,
                    power_kw: self.between(0.5, 3.0),
                    efficiency: self.pick(&[0.8, 0.95, 1.0]),
                    initial_kwh: capacity_kwh * self.between(0.2, 1.0),
                    min_kwh: capacity_kwh * self.between(0.0, 0.2),
                    wear_per_kwh: self.pick(&[0.0, 0.03]),
                    discharge_kw: (kind == Kind::HomeBattery).then(|| self.between(0.2, 3.0)),
                    home_only: kind == Kind::HomeBattery,
                    ..examples::battery(0.0)
                })
            }
            Kind::Pv => Device::Pv(Pv {
                generation: self.load(0.0, 3.0),
                curtailable: true,
            }),
        }
    }

    /// Draws a thermal device. Its heat capacity scales with the slot's length, so that one slot's
    /// run moves the room by a degree or two at most.
    fn thermal(&mut self, kind: Kind) -> Thermal {
        let mode = self.pick(&[Mode::Heat, Mode::Cool]);
        let ambient_c = if mode == Mode::Heat { 5.0 } else { 36.0 };
        let held = kind == Kind::Held || (kind == Kind::Fussy && self.pick(&[false, true]));
        let holds: &[u32] = if held { &[0, 30, 130, 240] } else { &[0] };
        let band = |draw: &mut Self| Comfort {
            window: draw.window(),
            dates: Default::default(),
            min_c: draw.between(18.0, 20.0),
            max_c: draw.between(22.0, 24.0),
        };
        Thermal {
            mode,
            control: control(kind),
            power_kw: self.between(1.5, 3.0),
            cop: self.between(2.5, 3.5),
            resistance_c_per_kw: self.between(4.0, 7.0),
            capacity_kwh_per_c: self.between(4.0, 8.0) * self.day.slot_hours().max(0.5),
            initial_c: self.between(20.0, 22.0),
            comfort: vec![band(self), band(self)],
            min_on_minutes: self.pick(holds),
            min_off_minutes: self.pick(holds),
            ambient_c: self.series(ambient_c - 3.0, ambient_c + 3.0),
            draw_kw: self.series(0.0, 0.3),
            discomfort: matches!(kind, Kind::Fussy | Kind::FussyHeater).then(|| Discomfort {
                setpoint_c: self.between(20.0, 22.0),
                per_c2_hour: self.series(0.0, 0.1),
            }),
            ..examples::heat_pump(&self.day)
        }
    }

    /// Draws a window that is 12 to 20 hours long, and often wraps past midnight.
    fn window(&mut self) -> Window {
        let from = self.rng.random_range(0..1440);
        let to = (from + self.rng.random_range(720..1200)) % 1440;
        let [from, to] = [from, to].map(|minutes| TimeOfDay::from_minutes(minutes).unwrap());
        Window { from, to }
    }
}

fn control(kind: Kind) -> Control {
    if kind.is_discrete() {
        Control::OnOff
    } else {
        Control::Continuous
    }
}
