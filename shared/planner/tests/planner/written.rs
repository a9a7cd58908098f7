//! A test fixture of one home that is read from a community file, as a member would write it.

use jiff::civil::{Date, date};
use wattcommons_community::{Community, InputError};
use wattcommons_devices::UnmetNeed;
use wattcommons_model::Wh;
use wattcommons_planner::{Carry, Plan};

use crate::turn::Turn;

pub const THURSDAY: Date = date(2026, 1, 15);
pub const HOURLY: &str = "slot_minutes = 60";

pub struct Written(Community);

/// One day of a [`Written`] home, with the plan at which it comes to rest.
pub struct Played {
    pub turn: Turn,
    pub plan: Plan,
}

impl Written {
    /// Loads a file in UTC with the lines `top`, a tariff with no slope, and one household.
    pub fn new(top: &str, tariff: &str, household: &str) -> Self {
        Self::load(top, tariff, household).unwrap()
    }

    /// Returns the message with which a home is refused on a date.
    pub fn refusal(top: &str, household: &str, date: Date) -> String {
        let homes = Self::load(top, "price = 0.2", household).and_then(|it| it.0.homes(date));
        homes.unwrap_err().to_string()
    }

    /// Plans a first day.
    pub fn first_day(&self) -> Played {
        self.play(THURSDAY, 1).remove(0)
    }

    /// Plans days in a row. The home and its carried state go through JSON, as on an agent's disk.
    pub fn play(&self, first: Date, days: usize) -> Vec<Played> {
        let mut carry = Carry::default();
        let play = |date| {
            let home = serde_json::to_string(&self.0.homes(date).unwrap()[0]).unwrap();
            let home = serde_json::from_str(&home).unwrap();
            let turn = Turn::after(self.0.terms(date).unwrap(), home, &carry);
            let household = &turn.household;
            assert_eq!(household.check(&household.baseline()), Ok(()), "{date}");
            let plan = turn.settle();
            let stored = serde_json::to_string(&household.carry(&plan)).unwrap();
            carry = serde_json::from_str(&stored).unwrap();
            Played { turn, plan }
        };
        first
            .series(jiff::Span::new().days(1))
            .take(days)
            .map(play)
            .collect()
    }

    fn load(top: &str, tariff: &str, household: &str) -> Result<Self, InputError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        let head = "name = 'Test'\ntime_zone = 'UTC'\ncurrency = 'EUR'";
        let text = format!(
            "{head}\n{top}\n[tariff]\nkind = 'quadratic'\nslope = 0\n{tariff}\n[[household]]\nid = 'a'\n{household}"
        );
        std::fs::write(file.path(), text).unwrap();
        Community::load(file.path()).map(Self)
    }
}

/// Returns a tariff of 0.3 for each kWh, with other prices from one time to another.
pub fn priced(windows: &[(&str, &str, f64)]) -> String {
    let window = |(from, to, price): &(&str, &str, f64)| {
        format!(
            "{{ from = '{from}', to = '{to}', value = {} }}",
            price - 0.3
        )
    };
    let windows: Vec<String> = windows.iter().map(window).collect();
    format!("price = {{ sum = [0.3, [{}]] }}", windows.join(", "))
}

impl Played {
    /// Returns each slot in which a device takes or delivers energy, with its watt-hours.
    pub fn active(&self, device: usize) -> Vec<(usize, i64)> {
        let slots = self.plan.devices[device].iter().map(|it| it.0).enumerate();
        slots.filter(|(_, energy)| *energy != 0).collect()
    }

    /// Returns the stretches of slots in which a device takes energy.
    pub fn runs(&self, device: usize) -> Vec<std::ops::Range<usize>> {
        let mut active = self.active(device);
        active.retain(|it| it.1 > 0);
        let runs = active.chunk_by(|a, b| a.0 + 1 == b.0);
        runs.map(|run| run[0].0..run[0].0 + run.len()).collect()
    }

    /// Returns a device's °C or stored kWh at each slot's end.
    pub fn states(&self, device: usize) -> Vec<f64> {
        self.turn
            .household
            .states(&self.plan)
            .remove(device)
            .unwrap()
    }

    pub fn total(&self, device: usize) -> i64 {
        self.plan.devices[device].iter().copied().sum::<Wh>().0
    }

    pub fn needs(&self) -> Vec<UnmetNeed> {
        let shortfalls = self.turn.household.shortfalls(&self.plan);
        shortfalls.into_iter().map(|it| it.need).collect()
    }
}
