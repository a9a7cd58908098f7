//! The largest inputs that the platform takes. Anything past them is refused at once.

use crate::Wh;

pub const HOUSEHOLDS: usize = 20_000;
pub const DEVICES_PER_HOME: usize = 16;
pub const SHORTEST_SLOT_MINUTES: u32 = 5;
/// A 25-hour day of the shortest slots.
pub const SLOTS: usize = 300;
pub const CHOICE_OPTIONS: usize = 1_000;
pub const ID_CHARS: usize = 64;
pub const DEVICE_KW: f64 = 1_000.0;
pub const DEVICE_KWH: f64 = 10_000.0;
/// One home's energy in one slot, either way.
pub const SLOT_ENERGY: Wh = Wh(100_000_000);
/// Any price, slope or rate, in currency.
pub const RATE: f64 = 1_000_000.0;
pub const FEEDER_W: u64 = 10_000_000_000;
pub const ROUNDS: u32 = 1_000;
pub const PROBES: u32 = 200;
