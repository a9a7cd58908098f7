//! Made-up forecasts of inflexible load: standby, a morning and an evening peak, and daytime use.

use jiff::civil::Weekday;
use wattcommons_model::{Day, Wh};

use super::Profile;
use super::draw::Draw;
use super::shapes::{bump, hour};

pub(super) fn homes(count: usize, days: &[Day], seed: u64) -> Vec<Profile> {
    let digits = count.to_string().len().max(3);
    (1..=count)
        .map(|number| {
            let id = format!("h{number:0digits$}");
            let habits = Habits::new(Draw::new(seed, &["habits", &id]));
            let energy = days.iter().flat_map(|day| {
                habits.on(
                    day,
                    Draw::new(seed, &["load", &id, &day.date().to_string()]),
                )
            });
            Profile {
                energy: energy.collect(),
                id,
            }
        })
        .collect()
}

struct Habits {
    /// A factor on the home's whole load, drawn so that small flats are common and large houses
    /// rare.
    size: f64,
    standby_kw: f64,
    morning_hour: f64,
    morning_kw: f64,
    evening_hour: f64,
    evening_kw: f64,
    home_on_weekdays: bool,
}

impl Habits {
    fn new(mut draw: Draw) -> Self {
        Self {
            size: draw.triangular(0.35, 0.7, 2.2),
            standby_kw: draw.between(0.09, 0.2),
            morning_hour: draw.triangular(6.0, 7.25, 9.0),
            morning_kw: draw.between(0.25, 0.8),
            evening_hour: draw.triangular(18.0, 19.5, 21.5),
            evening_kw: draw.between(0.55, 1.2),
            home_on_weekdays: draw.chance(0.4),
        }
    }

    fn on(&self, day: &Day, mut draw: Draw) -> Vec<Wh> {
        let weekend = matches!(day.date().weekday(), Weekday::Saturday | Weekday::Sunday);
        let morning = self.morning_hour + draw.between(-0.4, 0.4) + if weekend { 1.5 } else { 0.0 };
        let evening = self.evening_hour + draw.between(-0.6, 0.6);
        let midday = draw.between(12.0, 14.5);
        let midday_kw = if weekend || self.home_on_weekdays {
            draw.between(0.25, 0.6)
        } else {
            draw.between(0.0, 0.08)
        };
        let level = self.size * draw.between(0.88, 1.12);
        (0..day.slots())
            .map(|slot| {
                let hour = hour(day, slot);
                let kw = self.standby_kw
                    + self.morning_kw * bump(hour, morning, 1.75)
                    + midday_kw * bump(hour, midday, 4.5)
                    + self.evening_kw * bump(hour, evening, 3.75);
                let kwh = kw * level * draw.between(0.88, 1.12) * day.slot_hours();
                Wh((kwh * 1e3).round() as i64)
            })
            .collect()
    }
}
