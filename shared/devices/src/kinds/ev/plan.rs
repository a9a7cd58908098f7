//! An electric car. A day holds the end of last night's stay (the morning), and today's stay or its
//! start (the evening). The table gives what the car charges in each part. On a first day whose two
//! stays differ, the morning takes a full charge, or what fits.
//!
//! | | Morning | Evening |
//! |---|---|---|
//! | First day | The rest of one full charge | At least what tomorrow morning cannot take |
//! | Later days | What last night left | The same, and at most a full charge |

mod charger;
mod underway;

use std::ops::Range;

use wattcommons_model::{Day, Terms, TimeOfDay, Wh, limits};

use super::Ev;
use crate::intake::Intake;
use crate::model::{DeviceModel, FeasiblePlans, Plannable, Resumption};
use crate::solve::{SolveOutcome, SolveTask};
use crate::{CarriedState, Control, UnmetNeed};
use charger::Charger;

/// The model of a car for one day.
#[derive(Clone)]
pub struct Car {
    intake: Intake,
    baseline: Vec<Wh>,
    unit_kwh: f64,
    /// The energy that today's stay needs, if it goes on until tomorrow.
    overnight_kwh: f64,
    /// Whether the car stays over midnight on any date.
    has_nights: bool,
    unmet: Option<UnmetNeed>,
}

impl Plannable for Ev {
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel> {
        Box::new(Car::new(terms, self, handover))
    }

    fn is_continuous(&self) -> bool {
        self.control == Control::Continuous && self.min_power_kw == 0.0
    }

    fn resume(&self, terms: &Terms, at: &Resumption) -> Option<(f64, Box<dyn DeviceModel>)> {
        let lacking_kwh = at.measured?;
        let rest = Car::underway(&terms.day, self, at, lacking_kwh);
        Some((lacking_kwh, Box::new(rest)))
    }

    fn adjustable_stays(&self, day: &Day) -> Vec<Range<usize>> {
        let dusk = self.timetable.parts(self.window, day).evening_start;
        match self.control {
            Control::Continuous => vec![0..dusk, dusk..day.slots()],
            Control::OnOff => Vec::new(),
        }
    }
}

impl Car {
    fn new(terms: &Terms, ev: &Ev, handover: CarriedState) -> Self {
        let (day, charger) = (&terms.day, Charger::new(&terms.day, ev));
        let parts = ev.timetable.parts(ev.window, day);
        let (dusk, slots) = (parts.evening_start, day.slots());
        let (morning_open, evening_open) = parts.open.split_at(dusk);
        let stays = [parts.last_night, parts.tonight];
        let [last_kwh, energy_kwh] = stays.map(|stay| stay.map_or(0.0, |it| ev.needs_kwh(it)));
        let owed_kwh = match handover {
            _ if parts.last_night.is_none() => Some(0.0),
            CarriedState::Ev { owed_kwh } if (0.0..=limits::DEVICE_KWH).contains(&owed_kwh) => {
                Some(owed_kwh)
            }
            _ if parts.last_night == parts.tonight => None,
            _ => Some(last_kwh.min(charger.most_kwh(morning_open))),
        };
        let night = charger.powers(&[evening_open, &parts.tomorrow].concat(), energy_kwh);
        let (evening, tomorrow) = night.split_at(slots - dusk);
        let powers = match owed_kwh {
            Some(owed_kwh) => [&charger.powers(morning_open, owed_kwh), evening].concat(),
            None => charger.powers(&parts.open, energy_kwh),
        };
        let [morning_room, evening_room, next_room] =
            [&powers[..dusk], &powers[dusk..], tomorrow].map(|it| charger.room(it));
        let needed = charger.units(energy_kwh);
        let (least, most) = (
            (needed - next_room).clamp(0, evening_room),
            needed.min(evening_room),
        );
        let is_overnight = !parts.tomorrow.is_empty();
        let missing =
            |kwh: f64, open| Wh(((kwh - charger.most_kwh(open)) * 1e3).round().max(0.0) as i64);
        let (morning, whole_day, missing) = match owed_kwh {
            Some(owed_kwh) => {
                let owed = charger.units(owed_kwh).min(morning_room);
                let today_kwh = if is_overnight { 0.0 } else { energy_kwh };
                let missing = [
                    missing(owed_kwh, morning_open),
                    missing(today_kwh, evening_open),
                ];
                (owed..=owed, owed + least..=owed + most, missing)
            }
            None => {
                let total = needed.min(morning_room + evening_room);
                let morning = total - most..=morning_room.min(total - least);
                (
                    morning,
                    total..=total,
                    [missing(energy_kwh, &parts.open), Wh(0)],
                )
            }
        };
        let least_run = charger.least_run(energy_kwh.max(owed_kwh.unwrap_or(0.0)));
        let mut intake = Intake {
            control: ev.control,
            full: charger.full,
            powers,
            least_run,
            evening_start: dusk,
            morning,
            whole_day,
            barred: 0..0,
            credit_per_wh: owed_kwh.and(parts.deferral_per_wh(terms)).unwrap_or(0.0),
            due_wh: 0,
        };
        if !intake.is_plain() {
            intake =
                charger.within_rules(intake, owed_kwh.filter(|_| is_overnight).map(|_| needed));
        }
        intake.due_wh = (intake.whole_day.end() - intake.morning.end()) * intake.unit();
        let leaves = stays.map(|stay| stay.map_or(ev.window, |it| it.window).to);
        let short_run = (intake.least_run < least_run).then(|| UnmetNeed::ShortRun {
            minutes: intake.least_run as u32 * day.slot_minutes(),
        });
        Self {
            baseline: baseline(&intake, needed),
            intake,
            unit_kwh: charger.unit_kwh,
            overnight_kwh: if is_overnight { energy_kwh } else { 0.0 },
            has_nights: ev.timetable.has_nights(ev.window),
            unmet: unmet_charge(leaves, missing).or(short_run),
        }
    }
}

impl DeviceModel for Car {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.baseline.clone()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        self.intake.range(slot)
    }

    fn is_flexible(&self) -> bool {
        self.intake.is_flexible()
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        self.intake.check(plan)
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        Some(self.intake.shape())
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        self.intake.solve_for(self, task)
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.intake.own_cost(plan)
    }

    fn shortfall(&self, _day: &Day, _plan: &[Wh]) -> Option<UnmetNeed> {
        self.unmet.clone()
    }

    fn for_replanning(&self, plan: &[Wh]) -> Option<Box<dyn DeviceModel>> {
        let mut held = self.clone();
        let intake = &mut held.intake;
        let (morning, whole_day) = (
            intake.units(&plan[..intake.evening_start]),
            intake.units(plan),
        );
        (intake.morning, intake.whole_day) = (morning..=morning, whole_day..=whole_day);
        Some(Box::new(held))
    }

    fn handover(&self, plan: &[Wh]) -> CarriedState {
        if !self.has_nights {
            return CarriedState::Fresh;
        }
        let evening = plan.get(self.intake.evening_start..).unwrap_or_default();
        let charged_kwh = self.intake.units(evening) as f64 * self.unit_kwh;
        CarriedState::Ev {
            owed_kwh: (self.overnight_kwh - charged_kwh).max(0.0),
        }
    }
}

/// Charges at once, and holds one charge of `needed` units a day, as the car would without a market.
/// A full evening on top of what last night's plan put off would count that energy twice, and
/// overstate the saving.
fn baseline(intake: &Intake, needed: i64) -> Vec<Wh> {
    let (morning, end) = (*intake.morning.start(), *intake.whole_day.end());
    let whole_day = needed.clamp(*intake.whole_day.start(), end);
    if !intake.is_plain() {
        let one_charge = Intake {
            whole_day: whole_day..=end,
            ..intake.clone()
        };
        let plan = one_charge.at_once().or_else(|| intake.at_once());
        return plan.unwrap_or_else(|| intake.powers.iter().map(|it| Wh(it.1)).collect());
    }
    let mut left = [morning, whole_day - morning];
    let fill = |(slot, (_, most)): (usize, &(i64, i64))| {
        let left = &mut left[usize::from(slot >= intake.evening_start)];
        let energy = Wh((*left * intake.unit()).min(*most));
        *left -= intake.units(&[energy]);
        energy
    };
    intake.powers.iter().enumerate().map(fill).collect()
}

/// Reports what the morning's stay and the evening's cannot deliver, by the first that falls short.
fn unmet_charge(leaves: [TimeOfDay; 2], missing: [Wh; 2]) -> Option<UnmetNeed> {
    Some(UnmetNeed::Charge {
        by: leaves[missing.iter().position(|it| it.0 > 0)?],
        missing: missing[0] + missing[1],
    })
}
