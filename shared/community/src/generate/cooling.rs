//! Air conditioners, drawn as in section 6.1 of Marques's thesis on scheduling games.

use std::ops::Range;

use wattcommons_model::Day;

use super::draw::Draw;
use super::shapes::{QUARTERS, rounded, time};
use super::{Profile, pick};

/// The highest outdoor temperature on any generated day. Every air conditioner is sized for it.
pub(super) const OUTDOOR_C: f64 = 35.0;

const SHARE: f64 = 0.35;
const HOUR: usize = 4;

/// The devices of each home: one air conditioner, or nothing.
pub(super) fn air_conditioners(homes: &[Profile], first: &Day, seed: u64) -> Vec<Vec<String>> {
    let mut devices = vec![Vec::new(); homes.len()];
    for index in pick(homes.len(), SHARE, Draw::new(seed, &["cooled"])) {
        let home = &homes[index];
        let unit = AirConditioner::new(Draw::new(seed, &["cooling", &home.id]));
        devices[index].push(unit.keys(occupied(home, first)));
    }
    devices
}

struct AirConditioner {
    power_kw: f64,
    cop: f64,
    resistance: f64,
    capacity: f64,
    initial_c: f64,
    min_c: f64,
    max_c: f64,
}

impl AirConditioner {
    fn new(mut draw: Draw) -> Self {
        let min_c = draw.whole(18, 22) as f64;
        let max_c = min_c + draw.whole(2, 4) as f64;
        let resistance = rounded(draw.between(5.0, 8.0), 10.0);
        let cop = rounded(draw.between(3.0, 3.2), 100.0);
        let power_kw = rounded(draw.triangular(1.5, 3.0, 3.5), 10.0);
        // The heat capacity is drawn so that a quarter-hour's run cools the room by 0.5 to 1 °C.
        let net_kw = cop * power_kw - (OUTDOOR_C - max_c) / resistance;
        let capacity = draw.between(net_kw / 4.0, net_kw / 2.0);
        // A slot of running and a slot of resting must end less than the band's width apart, or
        // both choices could leave the band.
        let least = cop * power_kw / 4.0 / (0.75 * (max_c - min_c));
        Self {
            power_kw,
            cop,
            resistance,
            capacity: rounded(capacity.max(least).clamp(0.5, 4.2), 100.0),
            initial_c: rounded(draw.between(min_c, max_c), 10.0),
            min_c,
            max_c,
        }
    }

    /// How long a room that was left to reach the outdoor temperature takes to cool.
    fn quarters_to_cool(&self) -> usize {
        let step = |room_c: &f64| {
            let kw = (OUTDOOR_C - room_c) / self.resistance - self.cop * self.power_kw;
            Some(room_c + kw / 4.0 / self.capacity)
        };
        std::iter::successors(Some(OUTDOOR_C), step)
            .take(QUARTERS)
            .take_while(|room_c| *room_c > self.max_c)
            .count()
    }

    fn keys(&self, mut occupied: [bool; QUARTERS]) -> String {
        // A day's plan does not look past midnight. Where the next morning leaves too little time
        // to cool down, even with an hour lost to a clock change, the day must end cool.
        let needed = (self.quarters_to_cool() + HOUR).min(QUARTERS);
        if occupied[..needed].contains(&true) {
            occupied[QUARTERS - HOUR..].fill(true);
        }
        let Self {
            power_kw,
            cop,
            resistance,
            capacity,
            initial_c,
            min_c,
            max_c,
        } = self;
        let bands: String = runs(&occupied, true)
            .into_iter()
            .map(|stay| {
                let (from, to) = (time(stay.start), time(stay.end));
                format!("  {{ from = {from}, to = {to}, min_c = {min_c}, max_c = {max_c} }},\n")
            })
            .collect();
        format!(
            "kind = \"thermal\"\n\
             mode = \"cool\"\n\
             power_kw = {power_kw}\n\
             cop = {cop}\n\
             resistance_c_per_kw = {resistance}\n\
             capacity_kwh_per_c = {capacity}\n\
             initial_c = {initial_c}\n\
             comfort = [\n{bands}]\n"
        )
    }
}

/// Guesses when someone is at home: when the load exceeds its minimum by 30% of its mean. Stays and
/// absences of under an hour are ignored.
fn occupied(home: &Profile, day: &Day) -> [bool; QUARTERS] {
    let load = &home.energy[..day.slots()];
    let least = load.iter().min().map_or(0.0, |energy| energy.kwh());
    let mean = load.iter().map(|energy| energy.kwh()).sum::<f64>() / load.len() as f64;
    let mut occupied = [false; QUARTERS];
    for (slot, energy) in load.iter().enumerate() {
        occupied[usize::from(day.clock(slot).minutes()) / 15] = energy.kwh() >= least + 0.3 * mean;
    }
    for state in [false, true] {
        for run in runs(&occupied, state) {
            if run.len() < HOUR {
                occupied[run].fill(!state);
            }
        }
    }
    if !occupied.contains(&true) {
        // A flat load shows no pattern, so take the evening.
        occupied[18 * HOUR..23 * HOUR].fill(true);
    }
    occupied
}

fn runs(occupied: &[bool], state: bool) -> Vec<Range<usize>> {
    let mut end = 0;
    occupied
        .chunk_by(|a, b| a == b)
        .filter_map(|run| {
            end += run.len();
            (run[0] == state).then_some(end - run.len()..end)
        })
        .collect()
}
