//! The largest inputs that the platform accepts. Input past these limits is refused at once.

use crate::{Rate, Wh};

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
pub const CONTRACTS: usize = 1_000;
pub const ROUNDS: u32 = 1_000;
pub const PROBES: u32 = 200;

impl Wh {
    /// Whether one home may have this much in one slot.
    pub fn within_limit(self) -> bool {
        self.0.unsigned_abs() <= SLOT_ENERGY.0.unsigned_abs()
    }
}

impl Rate {
    /// The largest allowed rate, which is [`RATE`] as a `Rate`.
    pub const MOST: Self = Self(RATE as i64 * Self::ONE.0);

    /// Converts a rate from currency. Returns `None` for NaN, and past [`RATE`].
    pub fn from_f64(rate: f64) -> Option<Self> {
        (rate.abs() <= RATE).then(|| Self((rate * 1e12).round() as i64))
    }
}
