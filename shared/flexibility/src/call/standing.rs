//! The plan that a call starts from, and the room that it leaves for the load that homes move.

use std::ops::Range;

use wattcommons_model::{RuleSet, Wh};
use wattcommons_protocol::CallTerms;

#[derive(Clone)]
pub struct PlanBeforeCall<'a> {
    /// The homes that take part. A call identifies each home by its position in this list.
    pub participants: Vec<CallParticipant>,
    /// The community's load, including that of homes that are not in `participants`.
    pub total: &'a [Wh],
    /// The most that the community may import in a slot.
    pub feeder: Option<Wh>,
    /// The windows of the day's earlier trades, whose cuts must not be undone.
    pub sold: Vec<Range<usize>>,
    /// The rule set of the plan's day, which also governs its calls.
    pub rule_set: RuleSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallParticipant {
    /// The home's planned energy in the window.
    pub planned: Wh,
    /// Whether the home can change its plan. Only a flexible home is asked to bid.
    pub flexible: bool,
}

impl CallParticipant {
    pub fn new(terms: &CallTerms, load: &[Wh], flexible: bool) -> Self {
        let planned = load[terms.window.clone()].iter().copied().sum();
        Self { planned, flexible }
    }
}

impl PlanBeforeCall<'_> {
    pub(super) fn room(&self, terms: &CallTerms) -> Vec<Option<Wh>> {
        let room = |(slot, total): (usize, &Wh)| {
            let mut windows = self.sold.iter().chain([&terms.window]);
            match windows.any(|window| window.contains(&slot)) {
                true => Some(Wh(0)),
                false => self.feeder.map(|feeder| (feeder - *total).max(Wh(0))),
            }
        };
        self.total.iter().enumerate().map(room).collect()
    }
}

pub(super) fn fits(change: &[Wh], room: &[Option<Wh>]) -> bool {
    let mut slots = change.iter().zip(room);
    slots.all(|(change, room)| room.is_none_or(|room| *change <= room))
}

/// Subtracts the rises in a change of load from each slot's room. A fall frees no room, since the
/// home that makes it may yet be dropped from the call.
pub(super) fn take(change: &[Wh], room: &mut [Option<Wh>]) {
    for (change, room) in change.iter().zip(room) {
        *room = room.map(|room| room - (*change).max(Wh(0)));
    }
}
