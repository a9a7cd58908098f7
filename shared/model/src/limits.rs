//! The largest inputs that the platform accepts. Input past these limits is refused at once.

use crate::Wh;

pub const HOUSEHOLDS: usize = 20_000;
pub const DEVICES_PER_HOME: usize = 16;
pub const SHORTEST_SLOT_MINUTES: u32 = 5;
/// The most slots in a day, which is the count for a 25-hour day of the shortest slots.
pub const SLOTS: usize = 300;
pub const CHOICE_OPTIONS: usize = 1_000;
pub const ID_CHARS: usize = 64;
pub const DEVICE_KW: f64 = 1_000.0;
pub const DEVICE_KWH: f64 = 10_000.0;
/// The most energy that one home may import or export in one slot.
pub const SLOT_ENERGY: Wh = Wh(100_000_000);
/// The largest magnitude of any price, slope or rate, in currency.
pub const RATE: f64 = 1_000_000.0;
pub const FEEDER_W: u64 = 10_000_000_000;
pub const ROUNDS: u32 = 1_000;
pub const PROBES: u32 = 200;
