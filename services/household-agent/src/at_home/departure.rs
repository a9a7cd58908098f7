//! A car's departures, as the member is told of them.

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_devices::Ev;
use wattcommons_language::{date, number, tr};
use wattcommons_model::schema::TimeText;
use wattcommons_model::{Day, HouseholdId};

use crate::AgentStore;

/// A car counts as ready if it lacks less than this.
const ROUNDING_KWH: f64 = 0.05;

#[derive(Serialize, JsonSchema)]
pub struct DepartureView {
    /// The car's id.
    device: String,
    #[schemars(with = "TimeText")]
    leaves: String,
    needs_kwh: f64,
    /// What the plans give it, or what the agent adds to them if it drives the charger.
    expected_kwh: f64,
    pub is_short: bool,
    pub text: String,
}

impl DepartureView {
    /// Lists the departures on `day` and the day after. `name` is what the member calls the car.
    pub fn all(
        memory: &AgentStore,
        (id, device, name): (&HouseholdId, &str, &str),
        car: &Ev,
        day: &Day,
        latest: Date,
    ) -> Result<Vec<Self>> {
        let (zone, is_driven) = (
            Day::zone_named(day.time_zone())?,
            memory.kept(id)?.states.contains_key(device),
        );
        let kwh = |value: f64| number(format_args!("{value:.1}"));
        let views = memory.departures((id, device), car, day, latest)?.into_iter().map(|it| {
            let (needs_kwh, leaves) = (it.stay.needs_kwh, zone.to_datetime(it.stay.until));
            let expected_kwh = if is_driven { it.most_kwh } else { it.planned_kwh }.min(needs_kwh);
            let when = tr!("{car} leaves on {date} at {time}", car = name, date = date(leaves.date(), "%A %-d %B"), time = leaves.strftime("%H:%M"));
            let [lacks_time, is_short, lacks_plan] = [it.most_kwh, expected_kwh, it.planned_kwh].map(|it| it < needs_kwh - ROUNDING_KWH);
            let (has, needs) = (kwh(expected_kwh), kwh(needs_kwh));
            let how = match (is_short, lacks_time, lacks_plan) {
                (true, true, _) => tr!("with only {has} of {needs} kWh, because the charger cannot deliver more than {most} kWh in its hours", has = has, needs = needs, most = kwh(it.most_kwh)),
                (true, ..) => tr!("with only {has} of {needs} kWh, because that stay was planned for other needs. Charge the rest by hand", has = has, needs = needs),
                (.., true) => tr!("with its {needs} kWh. The plan holds {planned}, and the rest is charged just before", needs = needs, planned = kwh(it.planned_kwh)),
                _ => tr!("with its {needs} kWh", needs = needs),
            };
            Self {
                device: device.to_owned(),
                leaves: format!("{:.0}", it.stay.until.display_with_offset(zone.to_offset(it.stay.until))),
                text: format!("{when} {how}."),
                needs_kwh,
                expected_kwh,
                is_short,
            }
        });
        Ok(views.collect())
    }
}
