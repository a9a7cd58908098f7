//! A car part-way through a stay, which is planned onwards from what it still lacks.

use wattcommons_model::{Day, Wh};

use super::charger::Charger;
use super::{Car, baseline};
use crate::Ev;
use crate::intake::Intake;
use crate::kinds::ev::control::SLACK_HOURS;
use crate::model::Resumption;

impl Car {
    /// Returns a model of the slots from `at` on. A stay that goes on until tomorrow keeps its planned
    /// energy if it can, because tomorrow may be planned already.
    pub(super) fn underway(day: &Day, ev: &Ev, at: &Resumption, lacking_kwh: f64) -> Self {
        let (charger, parts) = (Charger::new(day, ev), ev.timetable.parts(ev.window, day));
        let dusk = parts.evening_start.saturating_sub(at.slot);
        let (morning_open, evening_open) = parts.open[at.slot..].split_at(dusk);
        let planned = at.standing[at.slot..].split_at(dusk);
        let planned = [planned.0, planned.1].map(|it| it.iter().copied().sum::<Wh>().kwh());
        let [morning_kwh, mut evening_kwh] = match dusk {
            0 => [0.0, lacking_kwh],
            _ => [
                lacking_kwh,
                parts.tonight.map_or(0.0, |it| ev.needs_kwh(it)),
            ],
        };
        if !parts.tomorrow.is_empty() {
            let due_kwh = evening_kwh - charger.most_kwh(&parts.tomorrow);
            evening_kwh = planned[1].max(due_kwh).min(evening_kwh);
        }
        // Switching times are never exact, and a plan rounds the need up to whole slots and runs.
        let slack_kwh = SLACK_HOURS * ev.power_kw;
        let rounding_kwh = ev.least_kw() * (day.slot_hours() + f64::from(ev.min_on_minutes) / 60.0);
        let settled = |kwh: f64, planned: f64| {
            let is_near =
                (-slack_kwh..slack_kwh.max(rounding_kwh - slack_kwh)).contains(&(planned - kwh));
            if is_near && kwh > 0.0 { planned } else { kwh }
        };
        let amounts = [
            settled(morning_kwh, planned[0]),
            settled(evening_kwh, planned[1]),
        ];
        let mut powers = [
            charger.powers(morning_open, amounts[0]),
            charger.powers(evening_open, amounts[1]),
        ];
        let units = [0, 1].map(|it| charger.units(amounts[it]).min(charger.room(&powers[it])));
        let present = usize::from(dusk == 0);
        if at.is_late {
            let stay = &mut powers[present];
            let enough = (0..stay.len()).find(|end| charger.room(&stay[..*end]) >= units[present]);
            stay.iter_mut()
                .skip(enough.unwrap_or(usize::MAX))
                .for_each(|it| *it = (0, 0));
        }
        let all = units[0] + units[1];
        let mut intake = Intake {
            control: ev.control,
            full: charger.full,
            powers: powers.concat(),
            least_run: charger.least_run(amounts[present]),
            evening_start: dusk,
            morning: units[0]..=units[0],
            whole_day: all..=all,
            barred: 0..0,
            credit_per_wh: 0.0,
            due_wh: 0,
        };
        if !intake.is_plain() {
            intake = charger.within_rules(intake, None);
        }
        Self {
            baseline: baseline(&intake, all),
            intake,
            unit_kwh: charger.unit_kwh,
            overnight_kwh: 0.0,
            has_nights: false,
            unmet: None,
        }
    }
}
