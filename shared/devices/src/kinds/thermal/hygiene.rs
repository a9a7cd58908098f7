//! A tank's weekly run to a high temperature, against legionella.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_model::{Dates, Holidays, Invalid};

use super::{COLDEST_C, HOTTEST_C, Mode, Thermal};
use crate::description::{DeviceTable, TableValue};
use crate::ranges::between;

/// How far above the run's temperature the comfort bands must reach, so that a plan can land there.
const HEADROOM_C: f64 = 1.0;

/// On each of its dates, the tank must reach `min_c` at some time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hygiene {
    pub min_c: f64,
    pub dates: Dates,
}

impl Hygiene {
    /// Whether the run is due on a date. Holidays do not move it.
    pub fn is_due(&self, date: Date) -> bool {
        self.dates.holds(Holidays::default().count(date, []))
    }

    pub(super) fn read<V: TableValue>(value: V) -> Result<Self, V::Error> {
        let table = value.table(
            r#"a table such as { min_c = 60, days = ["sun"] }"#,
            &["min_c", "days"],
        )?;
        let (days, dates) = (table.need("days", r#"["sun"]"#)?, table.dates()?);
        if dates.names_holiday() {
            return Err(
                days.fault("names \"holiday\", but this run goes by the weekday alone: remove it")
            );
        }
        let min_c = table.need("min_c", "60")?.number()?;
        Ok(Self { min_c, dates })
    }

    pub(super) fn check(&self, thermal: &Thermal) -> Result<(), Invalid> {
        between("hygiene", self.min_c, COLDEST_C, HOTTEST_C)?;
        Invalid::unless(thermal.mode == Mode::Heat, "hygiene", || {
            "needs `mode = \"heat\"`".into()
        })?;
        let needed = self.min_c + HEADROOM_C;
        let has_room = thermal.comfort.iter().all(|band| band.max_c >= needed);
        Invalid::unless(has_room, "comfort", || {
            format!("leaves no room for `hygiene`: raise each `max_c` to at least {needed} °C")
        })
    }
}
