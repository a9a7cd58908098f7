//! The contract that the operator and the batteries agree in advance, and its test for when to
//! grant a permission to discharge.

mod payoff;

use serde::{Deserialize, Serialize};

use crate::{Day, Invalid, Money, Rate, Wh, Window, limits};
pub use payoff::Payoff;

/// One day's terms for discharge permissions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DischargeContract {
    pub trigger: Trigger,
    pub selection: Selection,
    /// The slots in which a permission may be granted.
    pub window: Window,
    /// Each slot's θ: the price for a kWh at which the first watt-hour of a sale is paid.
    pub theta: Vec<Rate>,
    /// The price in each slot at which [`Trigger::Price`] fires. The list is empty under another
    /// trigger.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub threshold: Vec<Rate>,
    /// The amount that sets how quickly a sale's price falls with its size. See [`Payoff::scale`].
    pub scale: Money,
    /// The number of permissions that a battery should expect in 1,000 hours of the window.
    pub expected: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trigger {
    /// The paper's π1, which fires when the load is above its forecast.
    Load,
    /// The paper's π2, which fires when the load is above its forecast and the price is at least θ.
    LoadAndPrice,
    /// The paper's π3, which fires when the price is at least a threshold.
    Price,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Selection {
    /// The paper's selection A, which may take any offers.
    Anyone,
    /// The paper's selection B, which takes only offers that each cost less than their energy does
    /// at the real-time price.
    EachSaves,
    /// The paper's selection C, which takes only offers that together cost less than their energy
    /// does at the real-time price.
    SaveTogether,
}

/// The real-time figures that the operator knows when a slot starts. A figure is `None` if it is
/// missing or stale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Signal {
    pub price: Option<Rate>,
    /// The real-time load less its forecast, as energy over one slot.
    pub unforecast: Option<Wh>,
}

/// A `Signal` as it was read from its sources, with the names of any figures that it lacks.
pub struct SignalReading {
    pub signal: Signal,
    /// The names of the figures that are missing or stale.
    pub lacking: Vec<&'static str>,
}

/// A contract's decision on one slot: a permission, or the reason for granting none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PermissionDecision {
    Closed,
    NoData,
    Quiet,
    NoRoom,
    Permit { price: Rate, unforecast: Wh },
}

impl DischargeContract {
    pub fn payoff(&self, slot: usize) -> Payoff {
        Payoff {
            theta: self.theta.get(slot).copied().unwrap_or_default(),
            scale: self.scale,
        }
    }

    pub fn per_hour(&self) -> f64 {
        f64::from(self.expected) / 1e3
    }

    pub fn is_open(&self, day: &Day, slot: usize) -> bool {
        slot < day.slots() && self.window.holds(day.clock(slot))
    }

    pub fn verdict(&self, day: &Day, slot: usize, signal: Signal) -> PermissionDecision {
        let (theta, threshold) = (self.payoff(slot).theta, self.threshold.get(slot));
        match signal.whole() {
            _ if !self.is_open(day, slot) => PermissionDecision::Closed,
            None => PermissionDecision::NoData,
            _ if !self.trigger.fires(signal, theta, threshold.copied()) => {
                PermissionDecision::Quiet
            }
            Some((_, unforecast)) if unforecast <= Wh(0) => PermissionDecision::NoRoom,
            Some((price, unforecast)) => PermissionDecision::Permit { price, unforecast },
        }
    }

    /// Checks a contract that was read from a file, a message or a record.
    pub fn check(&self, day: &Day) -> Result<(), Invalid> {
        let series = |key, values: &[Rate], least: f64| {
            let sound = |rate: &Rate| (least..=limits::RATE).contains(&rate.to_f64());
            if values.len() == day.slots() && values.iter().all(sound) {
                return Ok(());
            }
            let problem = format!("must be from {least} to {} in every slot", limits::RATE);
            Err(Invalid::new(key, problem))
        };
        series("theta", &self.theta, 0.0)?;
        if self.trigger == Trigger::Price || !self.threshold.is_empty() {
            series("threshold", &self.threshold, -limits::RATE)?;
        }
        Payoff::check_scale(self.scale)?;
        let last = day.clock(day.slots() - 1);
        if self.window.wraps() || self.window.to > last {
            let problem = format!(
                "must be after `from` and no later than {last}, so that batteries can charge again before the day ends"
            );
            return Err(Invalid::new("to", problem));
        }
        if u64::from(self.expected) * u64::from(day.slot_minutes()) > 60_000 {
            let most = 1.0 / day.slot_hours();
            let problem = format!("must be at most {most}, which is one in every slot");
            return Err(Invalid::new("permissions_per_hour", problem));
        }
        Ok(())
    }
}

impl Signal {
    /// Returns the price and the unforecast load if both are known. Nothing is bought without both.
    pub fn whole(self) -> Option<(Rate, Wh)> {
        self.price.zip(self.unforecast)
    }
}

impl PermissionDecision {
    pub fn name(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::NoData => "no-data",
            Self::Quiet => "quiet",
            Self::NoRoom => "no-room",
            Self::Permit { .. } => "permit",
        }
    }

    pub fn reason(self) -> &'static str {
        match self {
            Self::Closed => "the slot is outside the window",
            Self::NoData => "a real-time figure is missing or stale",
            Self::Quiet => "the trigger does not fire",
            Self::NoRoom => "the price is high, but the load is not above its forecast",
            Self::Permit { .. } => "the trigger fires",
        }
    }
}

impl Trigger {
    pub const ALL: [Self; 3] = [Self::Load, Self::LoadAndPrice, Self::Price];

    /// Whether the trigger fires on this signal. It never fires if a figure that it needs is
    /// missing.
    pub fn fires(self, signal: Signal, theta: Rate, threshold: Option<Rate>) -> bool {
        let is_over = signal.unforecast.is_some_and(|energy| energy > Wh(0));
        let reaches = |level: Rate| signal.price.is_some_and(|price| price >= level);
        match self {
            Self::Load => is_over,
            Self::LoadAndPrice => is_over && reaches(theta),
            Self::Price => threshold.is_some_and(reaches),
        }
    }

    /// Returns the trigger's name as a community file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Load => "load",
            Self::LoadAndPrice => "load-and-price",
            Self::Price => "price",
        }
    }

    /// Returns the trigger's symbol in the paper.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Load => "π1",
            Self::LoadAndPrice => "π2",
            Self::Price => "π3",
        }
    }
}

impl Selection {
    pub const ALL: [Self; 3] = [Self::Anyone, Self::EachSaves, Self::SaveTogether];

    /// Returns the selection's name as a community file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Anyone => "anyone",
            Self::EachSaves => "each-saves",
            Self::SaveTogether => "save-together",
        }
    }

    /// Returns the selection's letter in the paper.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Anyone => "A",
            Self::EachSaves => "B",
            Self::SaveTogether => "C",
        }
    }
}
