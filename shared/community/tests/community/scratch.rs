//! A community in a temporary folder.

use std::fmt::Write as _;
use std::fs;

use jiff::civil::Date;
use tempfile::TempDir;
use wattcommons_community::{Community, InputError};
use wattcommons_model::{Day, HouseholdId, Wh};

pub const DATE: Date = Date::constant(2026, 6, 1);

/// The first four lines of each test's community file, which give a day four slots.
pub const HEAD: &str =
    "name = \"Test\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = 360\n";

pub struct Scratch(pub TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn try_load(&self, content: impl AsRef<[u8]>) -> Result<Community, InputError> {
        let path = self.0.path().join("c.toml");
        fs::write(&path, content).unwrap();
        Community::load(&path)
    }

    /// Loads [`HEAD`] and then `rest`.
    pub fn load(&self, rest: &str) -> Community {
        self.try_load(format!("{HEAD}{rest}")).unwrap()
    }

    /// The message without the folder's name.
    pub fn message(&self, error: InputError) -> String {
        let folder = self.0.path().join("");
        error.to_string().replace(folder.to_str().unwrap(), "")
    }
}

/// A meter file of six-hour rows: the day of June 2026, the meter, and its kWh.
pub fn rows(days: &[(u8, &str, [f64; 4])]) -> String {
    let mut text = String::from("timestamp,household,kwh\n");
    for (day, meter, values) in days {
        for (slot, kwh) in values.iter().enumerate().filter(|it| !it.1.is_nan()) {
            writeln!(
                text,
                "2026-06-{day:02}T{:02}:00:00Z,{meter},{kwh}",
                slot * 6
            )
            .unwrap();
        }
    }
    text
}

/// A meter file for home `a`, in which each slot's Wh are the minutes since local midnight.
pub fn rows_by_clock(days: &[Day]) -> String {
    let mut text = String::from("timestamp,household,kwh\n");
    for day in days {
        for slot in 0..day.slots() {
            let energy = Wh(day.clock(slot).minutes().into());
            writeln!(text, "{},a,{energy}", day.stamp(slot)).unwrap();
        }
    }
    text
}

pub fn id(text: &str) -> HouseholdId {
    text.parse().unwrap()
}

pub fn kwh(energy: &[Wh]) -> Vec<f64> {
    energy.iter().map(|energy| energy.kwh()).collect()
}

pub fn june(day: i8) -> Date {
    Date::constant(2026, 6, day)
}
