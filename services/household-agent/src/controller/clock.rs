//! Checks the agent's clock against the times in the operator's messages.

use jiff::{SignedDuration, Timestamp};

use crate::memory::MarketHours;

/// The clocks may differ by this much, which moves little energy between slots.
const TOLERANCE: SignedDuration = SignedDuration::from_mins(5);

pub struct ClockCheck {
    /// The hours of the latest market that the home has heard of.
    known: Option<MarketHours>,
    /// When `known` was last looked up.
    checked: Timestamp,
    /// By how much the latest market's question seemed to come after its deadline.
    late: Option<SignedDuration>,
    /// The least by which the agent's clock is ahead, or behind if it is negative.
    error: Option<SignedDuration>,
}

impl ClockCheck {
    pub fn new(known: Option<MarketHours>, now: Timestamp) -> Self {
        Self {
            known,
            checked: now,
            late: None,
            error: None,
        }
    }

    /// Takes the hours of the latest market. `is_accepted` says that the operator took the home's
    /// answer, which proves that the question was not a late one.
    ///
    /// A new market's question arrived since the last call, and was sent between its opening and
    /// its deadline. An old market only proves that its opening is past.
    pub fn compare(&mut self, hours: MarketHours, is_accepted: bool, now: Timestamp) {
        if self.known.replace(hours) != Some(hours) {
            let late = self.checked.min(now).duration_since(hours.deadline);
            (self.late, self.error) = (Some(late).filter(|it| *it > TOLERANCE), None);
        }
        let early = now.duration_since(hours.opened);
        if early < -TOLERANCE {
            self.error = Some(self.error.map_or(early, |it| it.min(early)));
        } else if is_accepted && self.late.is_some() {
            self.error = self.late.take();
        }
    }

    pub fn looked(&mut self, now: Timestamp) {
        self.checked = now;
    }

    /// Takes a step of the clock. One that makes up for the error ends it.
    pub fn jumped(&mut self, by: SignedDuration) {
        let remains = |error: &SignedDuration| match error.is_negative() {
            true => *error + by < -TOLERANCE,
            false => *error + by > TOLERANCE,
        };
        (self.error, self.late) = (self.error.filter(remains), self.late.filter(remains));
    }

    pub fn error(&self) -> Option<SignedDuration> {
        self.error
    }
}

#[cfg(test)]
mod tests {
    use super::{ClockCheck, MarketHours, SignedDuration, Timestamp};

    fn at(time: &str) -> Timestamp {
        format!("2026-06-01T{time}:00Z").parse().unwrap()
    }

    fn market() -> MarketHours {
        MarketHours {
            date: jiff::civil::date(2026, 6, 2),
            opened: at("12:00"),
            deadline: at("16:00"),
        }
    }

    fn minutes(check: &ClockCheck) -> Option<i64> {
        check.error().map(|it| it.as_mins())
    }

    #[test]
    fn a_slow_clock_stays_wrong_until_it_is_set() {
        let mut check = ClockCheck::new(None, at("05:30"));
        check.compare(market(), false, at("05:30"));
        check.compare(market(), true, at("13:00"));
        check.jumped(SignedDuration::from_mins(1));
        assert_eq!(minutes(&check), Some(-390));
        check.jumped(SignedDuration::from_mins(390));
        check.compare(market(), true, at("19:30"));
        assert_eq!(minutes(&check), None);
    }

    #[test]
    fn a_clock_is_fast_only_if_a_question_after_the_deadline_was_in_time() {
        let mut check = ClockCheck::new(None, at("18:00"));
        check.compare(market(), false, at("18:00"));
        assert_eq!(minutes(&check), None);
        check.compare(market(), true, at("18:01"));
        assert_eq!(minutes(&check), Some(120));
        // The question may have come at any time since the last look, or before the start.
        for (known, started) in [(None, "12:00"), (Some(market()), "18:00")] {
            let mut check = ClockCheck::new(known, at(started));
            check.compare(market(), true, at("18:00"));
            assert_eq!(minutes(&check), None);
        }
    }
}
