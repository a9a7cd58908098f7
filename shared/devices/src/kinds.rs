//! The kinds of device. Each is one module that implements [`Described`], [`Plannable`] and
//! [`Controllable`], and is listed here.

pub mod appliance;
pub mod battery;
pub mod choice;
pub mod ev;
pub mod pv;
pub mod surplus;
pub mod thermal;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, Invalid};

use crate::control::Controllable;
use crate::description::{DayInputs, Described, DeviceTable, SeriesUnit};
use crate::model::Plannable;

/// How the table of one kind of device is read. See [`Described`].
pub struct KindReader<T: DeviceTable> {
    pub kind: &'static str,
    pub keys: &'static [&'static str],
    pub series: &'static [(&'static str, SeriesUnit)],
    pub read: fn(&T) -> Result<Device, T::Error>,
}

macro_rules! device_kinds {
    ($($variant:ident($kind:ty),)*) => {
        /// A device as a member describes it, with a value for each slot of a day in each series.
        /// Agents store it, so a variant's name must never change.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(tag = "kind", rename_all = "kebab-case")]
        pub enum Device {
            $($variant($kind),)*
        }

        impl Device {
            pub fn readers<T: DeviceTable>() -> Vec<KindReader<T>> {
                vec![$(KindReader {
                    kind: <$kind>::KIND,
                    keys: <$kind>::KEYS,
                    series: <$kind>::SERIES,
                    read: |table| <$kind>::read(table).map(Self::$variant),
                },)*]
            }

            pub fn kind(&self) -> &'static str {
                match self { $(Self::$variant(_) => <$kind>::KIND,)* }
            }

            pub fn fits_any_day(&self) -> bool {
                match self { $(Self::$variant(_) => <$kind>::FITS_ANY_DAY,)* }
            }

            pub fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
                match self { $(Self::$variant(it) => it.fill(inputs),)* }
            }

            pub fn check(&self, day: &Day) -> Result<(), Invalid> {
                match self { $(Self::$variant(it) => Described::check(it, day),)* }
            }

            pub fn title(&self) -> &'static str {
                match self { $(Self::$variant(it) => it.title(),)* }
            }

            pub fn keeps_plan_as(&self, edited: &Self) -> bool {
                match (self, edited) {
                    $((Self::$variant(it), Self::$variant(edited)) => it.keeps_plan_as(edited),)*
                    _ => false,
                }
            }

            pub fn take_needs_of(&mut self, edited: &Self) {
                match (self, edited) {
                    $((Self::$variant(it), Self::$variant(edited)) => it.take_needs_of(edited),)*
                    _ => {}
                }
            }

            pub fn planning(&self) -> &dyn Plannable {
                match self { $(Self::$variant(it) => it,)* }
            }

            pub fn controls(&self) -> &dyn Controllable {
                match self { $(Self::$variant(it) => it,)* }
            }
        }
    };
}

device_kinds! {
    Thermal(thermal::Thermal),
    Ev(ev::Ev),
    Appliance(appliance::Appliance),
    Battery(battery::Battery),
    Pv(pv::Pv),
    Choice(choice::Choice),
    Surplus(surplus::Surplus),
}
