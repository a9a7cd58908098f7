//! What a manager asks for in a call, and the terms that this comes to.

use std::ops::Range;

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_model::{Day, Rate, TimeOfDay, Wh, Window};
use wattcommons_protocol::{CallGoal, CallRule, CallTerms};

/// The parts of a call that do not depend on its day, window or rule.
#[derive(Clone, Copy)]
pub struct CallRequest {
    /// The cut to buy over the window.
    pub reduce: Option<Wh>,
    /// The mean load to share out over the window, in kW. It counts only without `reduce`.
    pub capacity: Option<f64>,
    /// How many minutes before the window homes may start to change their plans.
    pub notice: u32,
    pub least_bidders: u32,
    /// What a kWh is expected to cost a home. The default is a quarter of the reserve price.
    pub expected_cost: Option<Rate>,
}

impl CallRequest {
    pub fn goal(&self, day: &Day, window: &Range<usize>) -> Option<CallGoal> {
        let hours = day.slot_hours() * window.len() as f64;
        let capacity = self.capacity.and_then(|kw| Wh::from_kwh(kw * hours));
        (self.reduce.map(CallGoal::Reduce)).or(capacity.map(CallGoal::Capacity))
    }

    pub fn terms(
        &self,
        day: &Day,
        window: Range<usize>,
        rule: CallRule,
        goal: CallGoal,
        reserve: Rate,
    ) -> CallTerms {
        let notice = (self.notice / day.slot_minutes()) as usize;
        let expected_cost = self.expected_cost.unwrap_or(Rate(reserve.0 / 4));
        CallTerms {
            rule,
            goal,
            from: window.start.saturating_sub(notice),
            window,
            reserve,
            least_bidders: self.least_bidders,
            expected_cost: (rule == CallRule::ExpectedExternality).then_some(expected_cost),
        }
    }
}

/// Returns the slots from the first in `window` to the last, so an hour that a clock change repeats
/// is included twice.
pub fn slots(day: &Day, window: Window) -> Result<Range<usize>> {
    let (Window { from, to }, held) = (window, day.within(window));
    let minutes = day.slot_minutes();
    let on_grid = |clock: TimeOfDay| u32::from(clock.minutes()).is_multiple_of(minutes);
    let ends = (held.iter().position(|it| *it)).zip(held.iter().rposition(|it| *it));
    match ends {
        _ if !on_grid(from) || !on_grid(to) => Err(bad_input(format_args!(
            "--window {from}-{to} cuts a slot in two: start and end it on a multiple of {minutes} minutes"
        ))),
        Some((first, last)) => Ok(first..last + 1),
        None => Err(bad_input(format_args!(
            "--window {from}-{to} is skipped by the change of clocks on {}: choose another",
            day.date()
        ))),
    }
}

/// Formats a range of slots as local times, such as "19:00 to 20:00".
pub fn clock_times(day: &Day, window: &Range<usize>) -> String {
    let end = match window.end == day.slots() {
        true => "24:00".to_owned(),
        false => day.clock(window.end).to_string(),
    };
    format!("{} to {end}", day.clock(window.start))
}
