//! Takes the devices out of a whole-house meter's day, so that a plan does not count them twice.

use wattcommons_model::Wh;

/// Subtracts `devices` from `readings`. A device may have run at another time than `devices` says, so a
/// meter that never exports is not taken below zero. What could not be taken in its own slot comes off
/// the day's highest slots, but no further than down to its lower quartile.
pub fn without_devices(readings: &mut [Option<Wh>], devices: &[Wh]) {
    let slots = readings.iter_mut().zip(devices);
    let mut slots: Vec<_> = slots
        .filter_map(|(it, device)| Some((&mut it.as_mut()?.0, device.0)))
        .collect();
    let exports = slots.iter().any(|(read, device)| **read < 0.min(*device));
    let mut owed = 0;
    for (read, device) in &mut slots {
        **read -= *device;
        if !exports && **read < 0 {
            owed -= std::mem::take(*read);
        }
    }
    let mut sorted: Vec<i64> = slots
        .iter()
        .map(|(read, _)| **read)
        .filter(|it| *it > 0)
        .collect();
    sorted.sort_unstable();
    let (Some(&(mut low)), Some(&(mut high))) = (sorted.get(sorted.len() / 4), sorted.last())
    else {
        return;
    };
    while low < high {
        let level = low.midpoint(high);
        match sorted.iter().map(|it| (it - level).max(0)).sum::<i64>() > owed {
            true => low = level + 1,
            false => high = level,
        }
    }
    slots
        .into_iter()
        .for_each(|(read, _)| *read = high.min(*read));
}
