//! The devices of a mixed community other than air conditioners, and its prices, sunshine and
//! weather.

use std::fmt::Write as _;

use wattcommons_model::{Day, Wh};

use super::cooling::OUTDOOR_C;
use super::draw::Draw;
use super::shapes::{bump, hour, rounded, time};
use super::{Profile, pick};

/// Adds to each home's devices, and returns the generation of the homes with panels.
pub(super) fn equip(
    homes: &[Profile],
    devices: &mut [Vec<String>],
    days: &[Day],
    seed: u64,
) -> Vec<Profile> {
    type DeviceGenerator = (&'static str, f64, fn(Draw) -> String);
    let kinds: [DeviceGenerator; 3] = [
        ("ev", 0.3, vehicle),
        ("appliance", 0.45, appliance),
        ("water", 0.2, water_heater),
    ];
    for (kind, share, keys) in kinds {
        for index in pick(homes.len(), share, Draw::new(seed, &[kind])) {
            devices[index].push(keys(Draw::new(seed, &[kind, &homes[index].id])));
        }
    }
    let solar = pick(homes.len(), 0.3, Draw::new(seed, &["pv"]));
    for among in pick(solar.len(), 0.4, Draw::new(seed, &["battery"])) {
        let index = solar[among];
        devices[index].push(battery(Draw::new(seed, &["battery", &homes[index].id])));
    }
    let sunshine: Vec<_> = days.iter().map(|day| sunshine(day, seed)).collect();
    solar
        .into_iter()
        .map(|index| panels(&homes[index].id, days, &sunshine, seed))
        .collect()
}

/// Hourly prices: dear in the evening, cheap at night and under the sun.
pub(super) fn prices(days: &[Day], seed: u64) -> String {
    let mut text = String::from("timestamp,price_per_kwh\n");
    for day in days {
        let mut draw = Draw::new(seed, &["price", &day.date().to_string()]);
        let (level, evening) = (draw.between(0.09, 0.11), draw.between(0.08, 0.12));
        let midday = 0.03 * sunshine(day, seed);
        for slot in (0..day.slots()).step_by(4) {
            let hour = hour(day, slot);
            let price = level + 0.04 * bump(hour, 8.0, 3.0) + evening * bump(hour, 19.5, 4.0)
                - midday * bump(hour, 13.0, 4.0)
                + draw.between(-0.003, 0.003);
            let _ = writeln!(text, "{},{price:.4}", day.stamp(slot));
        }
    }
    text
}

/// Hourly temperatures of a hot spell. Nights stay above every comfort band's floor, because
/// an air conditioner cannot heat.
pub(super) fn outdoor(days: &[Day], seed: u64) -> String {
    const NIGHT_C: f64 = 24.0;
    let mut text = String::from("timestamp,temp_c\n");
    for (day, left) in days.iter().zip((0..days.len()).rev()) {
        let rise = (OUTDOOR_C - NIGHT_C) * (0.5 + 0.5 * sunshine(day, seed));
        // The last day also gets a row for its closing midnight, so that its last slots can be
        // interpolated.
        let closing = (left == 0).then_some(day.slots());
        for slot in (0..day.slots()).step_by(4).chain(closing) {
            let outdoor_c = NIGHT_C + rise * bump(hour(day, slot), 15.5, 11.0);
            let _ = writeln!(text, "{},{outdoor_c:.1}", day.stamp(slot));
        }
    }
    text
}

/// Returns a day's sunshine as a fraction of a clear day's. It is the same for every roof.
fn sunshine(day: &Day, seed: u64) -> f64 {
    Draw::new(seed, &["sun", &day.date().to_string()]).triangular(0.5, 1.0, 1.0)
}

fn panels(id: &str, days: &[Day], sunshine: &[f64], seed: u64) -> Profile {
    let mut draw = Draw::new(seed, &["pv", id]);
    let (noon_kw, noon) = (draw.between(1.8, 4.2), draw.between(12.25, 13.75));
    let energy = days.iter().zip(sunshine).flat_map(|(day, sunshine)| {
        (0..day.slots()).map(move |slot| {
            let kw = noon_kw * sunshine * bump(hour(day, slot), noon, 6.75);
            Wh((kw * day.slot_hours() * 1e3).round() as i64)
        })
    });
    Profile {
        id: id.to_owned(),
        energy: energy.collect(),
    }
}

fn vehicle(mut draw: Draw) -> String {
    let power_kw = [3.7, 7.2, 7.2, 11.0][draw.below(4)];
    let energy_kwh = rounded(draw.triangular(4.0, 8.0, 18.0), 10.0);
    let (from, to) = (time(draw.whole(68, 80)), time(draw.whole(25, 32)));
    format!(
        "kind = \"ev\"\npower_kw = {power_kw}\nenergy_kwh = {energy_kwh}\nfrom = {from}\nto = {to}\n"
    )
}

fn appliance(mut draw: Draw) -> String {
    let power_kw = rounded(draw.between(0.6, 1.8), 10.0);
    let minutes = 10 * draw.whole(5, 12);
    let (from, to) = if draw.chance(0.5) {
        (draw.whole(28, 36), draw.whole(64, 76))
    } else {
        (draw.whole(72, 82), 96)
    };
    let (from, to) = (time(from), time(to));
    format!(
        "kind = \"appliance\"\npower_kw = {power_kw}\nminutes = {minutes}\nfrom = {from}\nto = {to}\n"
    )
}

/// Returns a water heater with a tank of 200 to 280 litres. Neither of its two daily draws takes as
/// much heat as its comfort band holds.
fn water_heater(mut draw: Draw) -> String {
    let power_kw = [2.0, 2.5, 3.0][draw.below(3)];
    let capacity = rounded(draw.between(0.23, 0.33), 100.0);
    let initial_c = rounded(draw.between(47.0, 52.0), 10.0);
    let [morning, evening] = [(24, 32), (74, 86)].map(|(earliest, latest)| {
        let start = draw.whole(earliest, latest);
        let (from, to) = (time(start), time(start + draw.whole(2, 3)));
        let value = rounded(draw.between(3.5, 5.5), 10.0);
        format!("{{ from = {from}, to = {to}, value = {value} }}")
    });
    format!(
        "kind = \"thermal\"\n\
         mode = \"heat\"\n\
         power_kw = {power_kw}\n\
         cop = 1\n\
         resistance_c_per_kw = 500\n\
         capacity_kwh_per_c = {capacity}\n\
         initial_c = {initial_c}\n\
         ambient_c = 20\n\
         draw_kw = [{morning}, {evening}]\n\
         comfort = [{{ from = \"00:00\", to = \"24:00\", min_c = 45, max_c = 70 }}]\n"
    )
}

fn battery(mut draw: Draw) -> String {
    let (capacity_kwh, power_kw) = [(5.0, 2.5), (7.5, 3.7), (10.0, 5.0)][draw.below(3)];
    format!(
        "kind = \"battery\"\n\
         capacity_kwh = {capacity_kwh}\n\
         power_kw = {power_kw}\n\
         efficiency = 0.95\n\
         initial_kwh = 1\n\
         min_kwh = 0.5\n"
    )
}
