//! Takes what a device reports, and what the member asks of it.

use jiff::Timestamp;
use wattcommons_devices::control::{Override, SensorSample, device_kw, is_plugged};

use super::DeviceController;
use crate::link::ReportedValue;

/// The time over which the outdoor mean forgets, in hours.
const OUTDOOR_HOURS: f64 = 24.0;

impl DeviceController {
    pub(super) fn hear_outdoor(
        &mut self,
        payload: &[u8],
        now: Timestamp,
    ) -> Result<(), &'static str> {
        let value = str::from_utf8(payload)
            .ok()
            .and_then(|it| it.trim().parse().ok());
        let value: f64 = value
            .filter(|it| (-60.0..=60.0).contains(it))
            .ok_or("send °C, from -60 to 60")?;
        let mean = self.kept.outdoor.map_or(value, |(last, mean)| {
            let hours = now.duration_since(last.at).as_secs_f64().max(0.0) / 3600.0;
            value + (mean - value) * (-hours / OUTDOOR_HOURS).exp()
        });
        self.kept.outdoor = Some((SensorSample { value, at: now }, mean));
        Ok(())
    }

    /// Logs each room that learns, while its temperature, the weather and its device's power are all known.
    pub fn log_rooms(&mut self, now: Timestamp) -> anyhow::Result<()> {
        let learning = self.units.iter().filter(|(_, it)| {
            self.equipment
                .labels
                .get(it.position)
                .is_some_and(|it| it.learns)
        });
        for (name, _) in learning {
            let fresh =
                |it: Option<SensorSample>| it.filter(|it| it.is_fresh(now)).map(|it| it.value);
            let forecast = || {
                self.memory
                    .weather(&self.id, self.day.date())
                    .ok()?
                    .outdoor_c?
                    .get(self.day.slot_at(now)?)
                    .copied()
            };
            let known = || {
                let outdoor_c = fresh(self.kept.outdoor.map(|it| it.0)).or_else(forecast)?;
                Some([
                    fresh(self.kept.samples.get(name).copied())?,
                    outdoor_c,
                    self.kept.states.get(name)?.drawn_kw()?,
                ])
            };
            if let Some(sample) = self.rooms.note(name, known(), now) {
                self.memory.keep_room_sample(&self.id, name, sample)?;
            }
        }
        Ok(())
    }

    pub(super) fn hear_device(
        &mut self,
        value: &ReportedValue,
        now: Timestamp,
    ) -> Result<(), &'static str> {
        let (name, payload) = (&value.device, &value.text);
        let unit = self.units.get(name);
        let unit = unit.ok_or("the home's file has no such device")?;
        let device = unit.device.controls();
        let state = self.kept.states.entry(name.clone()).or_default();
        match &*value.signal {
            "override" if value.is_replayed => {
                return Err("a retained override would never end: send it without retain");
            }
            "override" => (state.member, self.saved) = (Override::parse(payload, now)?, None),
            "power" => {
                let kw = device_kw(payload, device)?;
                // A retained power says nothing of the present.
                if !value.is_replayed {
                    state.power = Some(SensorSample { value: kw, at: now });
                }
            }
            "plugged" if device.has_plug() => {
                let plugged = is_plugged(payload)?;
                if std::mem::replace(&mut state.plugged, plugged) != plugged {
                    self.saved = None;
                }
            }
            signal if device.sensor().is_some_and(|it| it.name() == signal) => {
                let sample = SensorSample::parse(payload, device, now)?;
                // A retained value that was heard since the start is skipped, or each reconnection
                // would make a dead sensor's last value look fresh.
                let is_first = self.heard.insert(name.clone());
                let known = self.kept.samples.get(name).filter(|_| !is_first);
                if !(value.is_replayed && known.is_some_and(|it| it.value == sample.value)) {
                    self.kept.samples.insert(name.clone(), sample);
                }
            }
            _ => return Err("the device has no such sensor"),
        }
        Ok(())
    }
}
