//! Spares a device that keeps its settings in memory that wears out.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wattcommons_model::Day;

use super::command::{BatteryMode, DeviceCommand, Reason};

/// A device that the home holds back gets more only this long after its last change, because the
/// meter takes a while to show that change.
const RAISE_AFTER: SignedDuration = SignedDuration::from_mins(2);

/// How seldom each of a home's devices is given a new setting.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WriteLimits {
    /// A change of power that is smaller than this is not made.
    pub dead_band_kw: f64,
    pub per_day: u32,
}

/// How often a device's setting has changed on one date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct WriteCount {
    date: Option<Date>,
    count: u32,
    last: Option<Timestamp>,
}

impl Default for WriteLimits {
    fn default() -> Self {
        Self {
            dead_band_kw: 0.05,
            per_day: 144,
        }
    }
}

impl WriteCount {
    pub fn on(self, date: Date) -> Self {
        Self {
            date: Some(date),
            count: if self.date == Some(date) {
                self.count
            } else {
                0
            },
            ..self
        }
    }

    pub fn add(&mut self, now: Timestamp) {
        (self.count, self.last) = (self.count.saturating_add(1), Some(now));
    }

    /// Whether only the write is left that hands the device back to its own controls.
    pub fn is_spent(self, limits: WriteLimits) -> bool {
        self.count.saturating_add(1) >= limits.per_day
    }

    /// Whether going from `before` to `wanted` is not worth a write now.
    ///
    /// Mere changes of power may use a quarter of the budget at once, and another half spread over
    /// the day. That keeps the last quarter for starts and stops.
    pub fn spares(
        self,
        [before, wanted]: [DeviceCommand; 2],
        limits: WriteLimits,
        (day, now): (&Day, Timestamp),
    ) -> bool {
        let (Some(from), Some(to)) = (before.power_kw, wanted.power_kw) else {
            return false;
        };
        let is_adjustment = from * to > 0.0 && (before.on, before.mode) == (wanted.on, wanted.mode);
        let wakes_battery = from == 0.0 && to != 0.0 && before.mode.is_some();
        let is_small = (to - from).abs() < limits.dead_band_kw;
        let passed = day.slot_at(now).unwrap_or(0) as f64 / day.slots() as f64;
        let is_ahead = f64::from(self.count) >= f64::from(limits.per_day) * (0.25 + 0.5 * passed);
        let is_recent = (self.last).is_some_and(|at| now.duration_since(at).abs() < RAISE_AFTER);
        let can_wait = match wanted.reason {
            Reason::Plan => is_ahead,
            Reason::HomeLimit => is_ahead || is_recent,
            _ => false,
        };
        // A battery that may not export leaves its limit whenever the home's load flickers.
        let flickers = (before.reason, wanted.reason) == (Reason::HomeLimit, Reason::Plan)
            && before.mode == Some(BatteryMode::Follow);
        (before.reason == wanted.reason || flickers)
            && ((is_adjustment && can_wait) || ((is_adjustment || wakes_battery) && is_small))
    }
}
