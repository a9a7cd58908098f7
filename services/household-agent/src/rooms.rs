//! Logs each learning room's temperatures and energy, and keeps its model up to date from them.

use std::collections::BTreeMap;

use jiff::Timestamp;
use wattcommons_devices::{Device, Home, Mode, Thermal, named};
use wattcommons_forecast::{RoomFit, RoomSample, fit_room};
use wattcommons_journal::{StoreError, Write};
use wattcommons_language::{number, tr};
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::token;

use crate::AgentStore;

const SAMPLE_SECONDS: i64 = 15 * 60;
const DAY_SECONDS: i64 = 24 * 60 * 60;
/// The model follows this many days. Each day's log takes the place of the oldest.
const KEPT_DAYS: i64 = 28;
/// A model that misses the thermometer by more than this is called rough, and by twice this is not used.
const ROUGH_C: f64 = 0.6;

/// The quarter-hour that is being measured in each room, with its latest power and when that was noted.
#[derive(Default)]
pub(crate) struct RoomLog(BTreeMap<String, (RoomSample, f64, Timestamp)>);

impl RoomLog {
    /// Notes a room's indoor and outdoor °C and its device's kW, and returns a quarter-hour once it is whole.
    pub fn note(
        &mut self,
        device: &str,
        known: Option<[f64; 3]>,
        now: Timestamp,
    ) -> Option<RoomSample> {
        let (open, [indoor_c, outdoor_c, kw]) = (self.0.remove(device), known?);
        let counted = open
            .filter(|it| (0..=SAMPLE_SECONDS / 3).contains(&now.duration_since(it.2).as_secs()));
        let counted = counted.map(|(sample, kw, since)| RoomSample {
            kwh: sample.kwh + kw * now.duration_since(since).as_secs_f64() / 3600.0,
            ..sample
        });
        let ended = counted
            .filter(|it| it.at.as_second() / SAMPLE_SECONDS != now.as_second() / SAMPLE_SECONDS);
        let fresh = RoomSample {
            at: now,
            indoor_c,
            outdoor_c,
            kwh: 0.0,
        };
        self.0.insert(
            device.to_owned(),
            (
                counted.filter(|_| ended.is_none()).unwrap_or(fresh),
                kw,
                now,
            ),
        );
        ended.filter(|it| now.duration_since(it.at).as_secs() > SAMPLE_SECONDS * 3 / 4)
    }
}

impl AgentStore {
    pub fn keep_room_sample(
        &self,
        id: &HouseholdId,
        device: &str,
        sample: RoomSample,
    ) -> Result<(), StoreError> {
        let day = |it: &RoomSample| it.at.as_second() / DAY_SECONDS;
        let key = format!("{}{}", room_key(id, device), day(&sample) % KEPT_DAYS);
        let mut samples: Vec<RoomSample> = self.store().get(&key)?.unwrap_or_default();
        samples.retain(|it| day(it) == day(&sample) && it.at < sample.at);
        samples.push(sample);
        self.commit(vec![Write::json(key, &samples)])
    }

    pub(crate) fn room_fit(
        &self,
        id: &HouseholdId,
        device: &str,
    ) -> Result<Option<RoomFit>, StoreError> {
        let mut samples = self
            .store()
            .list::<Vec<RoomSample>>(&room_key(id, device))?
            .concat();
        samples.sort_by_key(|it| it.at);
        let latest = samples.last().map_or(0, |it| it.at.as_second());
        samples.retain(|it| it.at.as_second() > latest - KEPT_DAYS * DAY_SECONDS);
        Ok(fit_room(&samples))
    }

    /// Gives each learning room the model that its log shows, as far as the log tells it.
    pub(crate) fn as_learnt(&self, mut home: Home, day: &Day) -> Result<Home, StoreError> {
        let ids: Vec<String> = named(&home.devices, &home.labels).map(|it| it.0).collect();
        for ((device, label), name) in home.devices.iter_mut().zip(&home.labels).zip(ids) {
            if let (Device::Thermal(unit), true) = (&*device, label.learns)
                && let Some(learnt) = self
                    .room_fit(&home.id, &name)?
                    .and_then(|it| fitted(unit, &it))
                && learnt.check(day).is_ok()
            {
                *device = learnt;
            }
        }
        Ok(home)
    }
}

fn fitted(unit: &Thermal, fit: &RoomFit) -> Option<Device> {
    let sign = if unit.mode == Mode::Heat { 1.0 } else { -1.0 };
    let lift = fit
        .lift_c_per_kw
        .map(|it| sign * it)
        .filter(|it| *it > 0.0 && fit.error_c <= 2.0 * ROUGH_C)?;
    let resistance_c_per_kw = lift / unit.cop;
    let time_constant_h = fit
        .time_constant_h
        .unwrap_or(unit.resistance_c_per_kw * unit.capacity_kwh_per_c);
    Some(Device::Thermal(Thermal {
        resistance_c_per_kw,
        capacity_kwh_per_c: time_constant_h / resistance_c_per_kw,
        draw_kw: vec![-fit.free_c / resistance_c_per_kw; unit.draw_kw.len()],
        ..unit.clone()
    }))
}

/// Says in plain words how well a room's model fits, and what its readings cannot tell.
pub fn fit_in_words(fit: Option<&RoomFit>) -> String {
    let Some(fit) = fit else {
        return tr!(
            "There are too few readings to learn from yet. Two days are the least, and three weeks are best."
        );
    };
    let (days, error) = (
        (fit.hours / 24.0).round(),
        number(format_args!("{:.1}", fit.error_c)),
    );
    match (fit.lift_c_per_kw, fit.time_constant_h) {
        _ if fit.error_c > 2.0 * ROUGH_C => tr!(
            "The model fits poorly: over {days} days it misses the thermometer by {error} °C. Something else may heat or cool this room.",
            days = days,
            error = error
        ),
        (None, _) => tr!(
            "These {days} days cannot tell what the device does to the room, because it ran too little or too evenly.",
            days = days
        ),
        (Some(_), None) => tr!(
            "These {days} days tell how much energy the room needs. They cannot tell how fast it warms or cools, because its temperature hardly changed. Let it vary by a degree or two.",
            days = days
        ),
        _ if fit.error_c > ROUGH_C => tr!(
            "The model fits roughly: over {days} days it follows the thermometer to {error} °C.",
            days = days,
            error = error
        ),
        _ => tr!(
            "The model fits well: over {days} days it follows the thermometer to {error} °C.",
            days = days,
            error = error
        ),
    }
}

fn room_key(id: &HouseholdId, device: &str) -> String {
    format!("room/{}/{device}/", token(id.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_of_minutes_gives_the_rooms_model() {
        let (mut log, mut samples, mut indoor, mut kw) =
            (RoomLog::default(), Vec::new(), 20.0_f64, 0.0);
        for minute in 0..14 * 1440 {
            let low = if minute % 1440 < 420 { 17.0 } else { 20.0 };
            let outdoor = 3.0 + 4.0 * (f64::from(minute) / 1500.0).sin();
            kw = if indoor < low || kw > 0.0 && indoor < low + 1.0 {
                2.0
            } else {
                0.0
            };
            // The sensors are away for two hours of each third day.
            let known =
                (minute % 4320 >= 120).then_some([(indoor * 10.0).round() / 10.0, outdoor, kw]);
            samples.extend(log.note(
                "room",
                known,
                Timestamp::from_second(i64::from(minute) * 60).unwrap(),
            ));
            indoor += (3.0 * kw - (indoor - outdoor) / 6.0) / 8.0 / 60.0;
        }
        let fit = fit_room(&samples).unwrap();
        let ratios = [
            fit.time_constant_h.unwrap() / 48.0,
            fit.lift_c_per_kw.unwrap() / 18.0,
        ];
        assert!(ratios.iter().all(|it| (it - 1.0).abs() < 0.1), "{ratios:?}");
    }
}
