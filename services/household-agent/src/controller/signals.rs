//! Takes what a device reports, and what the member asks of it.

use jiff::Timestamp;
use wattcommons_devices::control::{Override, SensorSample, device_kw, is_plugged};

use super::DeviceController;
use crate::link::ReportedValue;

impl DeviceController {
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
