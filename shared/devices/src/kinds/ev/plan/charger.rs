//! What a car's charger can deliver in the slots of a stay.

use wattcommons_model::Day;

use crate::intake::Intake;
use crate::model::whole_wh;
use crate::{Control, Ev};

/// Charge is counted in units, which are slots for an on/off charger and watt-hours for a continuous
/// one. `open` is each slot's share in which the car is plugged in.
pub struct Charger {
    control: Control,
    /// The energy of a whole slot at full power.
    pub full: i64,
    /// The unrounded watt-hours of a whole slot at the least power.
    least: f64,
    slot_kwh: f64,
    pub unit_kwh: f64,
    min_on_slots: usize,
}

impl Charger {
    pub fn new(day: &Day, ev: &Ev) -> Self {
        let slot_kwh = ev.power_kw * day.slot_hours();
        Self {
            control: ev.control,
            full: whole_wh(slot_kwh),
            least: ev.min_power_kw * day.slot_hours() * 1e3,
            slot_kwh,
            unit_kwh: match ev.control {
                Control::OnOff => slot_kwh,
                Control::Continuous => 1e-3,
            },
            min_on_slots: ev.min_on_minutes.div_ceil(day.slot_minutes()) as usize,
        }
    }

    /// The fewest units that deliver this energy.
    pub fn units(&self, kwh: f64) -> i64 {
        (kwh / self.unit_kwh * (1.0 - 1e-15) - 1e-9).ceil() as i64
    }

    pub fn room(&self, powers: &[(i64, i64)]) -> i64 {
        let units = |(_, most): &(i64, i64)| match self.control {
            Control::OnOff => i64::from(*most > 0),
            Control::Continuous => *most,
        };
        powers.iter().map(units).sum()
    }

    pub fn most_kwh(&self, open: &[f64]) -> f64 {
        let kwh = |share: &f64| match self.control {
            Control::OnOff => self.slot_kwh * share,
            Control::Continuous => whole_wh(self.slot_kwh * share) as f64 / 1e3,
        };
        open.iter().map(kwh).sum()
    }

    /// Returns each slot's least and most energy while charging, in a stay that needs `kwh`.
    ///
    /// The slot in which the car leaves gives only its share. For an on/off charger it still counts
    /// as a unit, so it is used only if it holds the end of the charge, or if the others are too few.
    pub fn powers(&self, open: &[f64], kwh: f64) -> Vec<(i64, i64)> {
        let (needed, whole) = (
            self.units(kwh),
            open.iter().filter(|it| **it == 1.0).count(),
        );
        let last_kwh = kwh - (needed - 1) as f64 * self.slot_kwh;
        let powers = |share: &f64| {
            let most = whole_wh(self.slot_kwh * share);
            let is_useful = || {
                *share == 1.0 || needed > whole as i64 || last_kwh <= self.slot_kwh * share + 1e-9
            };
            match self.control {
                Control::OnOff if is_useful() => (most, most),
                Control::OnOff => (0, 0),
                Control::Continuous => (most.min((self.least * share - 1e-6).ceil() as i64), most),
            }
        };
        open.iter().map(powers).collect()
    }

    /// Returns the fewest slots of a run. No run need be longer than the whole charge at full power.
    pub fn least_run(&self, kwh: f64) -> usize {
        let slots = (kwh / self.slot_kwh - 1e-9).ceil() as usize;
        self.min_on_slots.min(slots).max(1)
    }

    /// Eases the amounts of `asked` until some plan keeps the least power and the least run. Amounts
    /// are rounded up, and only a stay that is too short shortens the run.
    ///
    /// `overnight` is the units of a stay that goes on until tomorrow. Where it can, the evening then
    /// leaves either nothing or enough for a run.
    pub fn within_rules(&self, asked: Intake, overnight: Option<i64>) -> Intake {
        let parts = asked.powers.split_at(asked.evening_start);
        let whole = |part: &[(i64, i64)]| part.iter().filter(|it| it.1 == self.full).count();
        let mut runs = vec![asked.least_run, whole(parts.0), whole(parts.1), 1];
        runs.retain(|run| (1..=asked.least_run).contains(run));
        runs.sort_unstable_by(|a, b| b.cmp(a));
        let eased = runs.into_iter().find_map(|least_run| {
            let intake = Intake {
                least_run,
                ..asked.clone()
            };
            let intake = with_morning_rounded_up(intake)?;
            let least_units = match self.control {
                Control::OnOff => least_run as i64,
                Control::Continuous => least_run as i64 * (self.least - 1e-6).ceil() as i64,
            };
            let charged = overnight.map(|needed| (intake.morning.end() + needed, needed));
            let barred =
                charged.map_or(0..0, |(all, needed)| all - least_units.min(needed) + 1..all);
            let careful = Intake {
                barred,
                ..intake.clone()
            };
            with_day_rounded_up(careful).or_else(|| with_day_rounded_up(intake))
        });
        eased.unwrap_or(asked)
    }
}

fn with_morning_rounded_up(mut intake: Intake) -> Option<Intake> {
    let mut alone = intake.clone();
    alone.powers[intake.evening_start..].fill((0, 0));
    alone.morning = *intake.morning.start()..=intake.room(0..intake.evening_start);
    alone.whole_day = alone.morning.clone();
    let least = alone.units(&alone.at_once()?);
    if let more @ 1.. = least - intake.morning.end() {
        intake.morning = least..=least;
        intake.whole_day = intake.whole_day.start() + more..=intake.whole_day.end() + more;
    }
    Some(intake)
}

fn with_day_rounded_up(mut intake: Intake) -> Option<Intake> {
    if intake.at_once().is_none() {
        intake.whole_day = *intake.whole_day.start()..=intake.room(0..intake.powers.len());
        let least = intake.units(&intake.at_once()?);
        intake.whole_day = least..=least;
    }
    Some(intake)
}
